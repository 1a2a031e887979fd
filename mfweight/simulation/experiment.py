"""From the settings of a study to its report."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mfweight.notices import Log
from mfweight.report import MethodRuns, RunDetails, Score, SimulatedSetting, Simulation
from mfweight.simulation.sampling import Sampler
from mfweight.simulation.scenario import Setting, Study
from mfweight.simulation.scores import scores
from mfweight.simulation.trials import Method, Outcomes, exact_variance, methods_of, run_trials, true_value
from mfweight.version import __version__

_RUNS_PER_TASK = 100
# Starting processes takes about as long as this many estimates.
_WORTH_PROCESSES = 1500


def run_study(study: Study, settings: Sequence[Setting], jobs: int, log: Log) -> Simulation:
    """Run every setting of a study, and score the methods."""
    plans = [(sampler, methods_of(sampler)) for sampler in (Sampler(setting, log) for setting in settings)]
    described: list[SimulatedSetting] = []
    results: list[Score] = []
    for (sampler, methods), outcomes in zip(plans, _run_all(plans, jobs, log), strict=True):
        described.append(_describe(sampler, methods, outcomes, log))
        results += _results(sampler, methods, outcomes)
    files = {source.file: source for sampler, _ in plans if (source := sampler.population.source)}
    return Simulation(
        command="simulate",
        title=str(study.scenario.get("title", "")),
        settings=described,
        results=results,
        summaries=study.summarise(described, results),
        run=RunDetails(
            version=__version__,
            seed=settings[0].seed,
            options={"runs": settings[0].runs},
            inputs=list(files.values()),
        ),
    )


def _run_all(plans: list[tuple[Sampler, list[Method]]], jobs: int, log: Log) -> Iterator[list[Outcomes]]:
    """Run the settings' trials, on several processes if there are jobs for them."""
    from joblib import Parallel, delayed, parallel_config

    tasks = [
        (sampler, methods, range(start, min(start + _RUNS_PER_TASK, sampler.setting.runs)))
        for sampler, methods in plans
        for start in range(0, sampler.setting.runs, _RUNS_PER_TASK)
    ]
    work = sum(
        len(runs) * sum(1 if m.variance == "analytic" else 10 for m in methods) for _, methods, runs in tasks
    )
    with parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = Parallel(
            n_jobs=jobs if work > _WORTH_PROCESSES else 1, return_as="generator", max_nbytes=None
        )
        finished = parallel(delayed(run_trials)(*task) for task in tasks)
        parts: list[list[Outcomes]] = []
        for done, ((sampler, _, runs), outcomes) in enumerate(zip(tasks, finished, strict=True), 1):
            log.progress("Simulating", done, len(tasks))
            parts.append(outcomes)
            if runs.stop == sampler.setting.runs:
                yield [_joined(of_method) for of_method in zip(*parts, strict=True)]
                parts = []


def _joined(parts: Sequence[Outcomes]) -> Outcomes:
    return Outcomes(
        np.concatenate([part.values for part in parts]),
        sum((part.chosen for part in parts), Counter()),
        sum((part.warnings for part in parts), Counter()),
        next((part.failure for part in parts if part.failure), ""),
    )


def _describe(
    sampler: Sampler, methods: list[Method], outcomes: list[Outcomes], log: Log
) -> SimulatedSetting:
    """What the report says of one setting and of its methods' runs."""
    setting, remarks, details = sampler.setting, {}, []
    for method, outcome in zip(methods, outcomes, strict=True):
        label = method.estimator + (f" {method.variance}" if len(setting.variances) > 1 else "")
        failed, said = setting.runs - outcome.chosen.total(), []
        if method.estimator == "auto" and outcome.chosen:
            said.append(
                "chose "
                + ", ".join(f"{name} {count} times" for name, count in sorted(outcome.chosen.items()))
                + "."
            )
        if failed:
            said.append(f"refused {failed} samples: {outcome.failure}")
        if 0 < failed < setting.runs:
            log.warn(
                "runs_refused",
                f"In '{setting.name}', {label} refused {failed} of {setting.runs} samples, which its "
                "figures leave out.",
            )
        if said:
            remarks[label] = " ".join(said)
        details.append(
            MethodRuns(
                estimator=method.estimator,
                variance_method=method.variance,
                chosen=dict(sorted(outcome.chosen.items())),
                warnings=dict(sorted(outcome.warnings.items())),
            )
        )
    pi = np.concatenate([design.pi for design in sampler.designs])
    return SimulatedSetting(
        name=setting.name,
        runs=setting.runs,
        units=len(sampler.population.y),
        rows={
            name: float(design.pi.sum()) for name, design in zip(setting.frames, sampler.designs, strict=True)
        },
        probabilities_under_1_percent=float((pi < 0.01).mean()),
        methods=details,
        remarks=remarks,
    )


def _results(sampler: Sampler, methods: list[Method], outcomes: list[Outcomes]) -> Iterator[Score]:
    for method, outcome in zip(methods, outcomes, strict=True):
        for index, statistic in enumerate(sampler.setting.statistics if outcome.chosen else ()):
            truth = true_value(sampler, statistic)
            yield Score(
                setting=sampler.setting.name,
                estimator=method.estimator,
                variance_method=method.variance,
                measure=statistic,
                true_value=truth,
                runs=outcome.chosen.total(),
                refused=sampler.setting.runs - outcome.chosen.total(),
                **scores(outcome.values[:, index], truth, exact_variance(sampler, method, statistic)),
            )
