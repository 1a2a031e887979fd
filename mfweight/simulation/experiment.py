"""The `simulate` command: from a scenario to its report."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mfweight.arrays import cores
from mfweight.config import read_toml
from mfweight.errors import UsageError, listing
from mfweight.estimation.describe import envelope
from mfweight.estimation.result import Result
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.simulation.sampling import Sampler
from mfweight.simulation.scenario import Row, Study, settings_of
from mfweight.simulation.scores import scores
from mfweight.simulation.studies import STUDIES
from mfweight.simulation.trials import Method, Outcomes, exact_variance, methods_of, run_trials, true_value

_RUNS_PER_TASK = 100
# Starting processes takes about as long as this many estimates.
_WORTH_PROCESSES = 1500


class Experiment:
    def __init__(self, source: Any, options: Options) -> None:
        self.options = options
        self.study, paths = _find_study(source, options)
        self.settings = settings_of(self.study.scenario, _overrides(options))
        self.paths = [*paths, *(s.population.file for s in self.settings if s.population.file)]

    def run(self, log: Log) -> Result:
        study, settings, options = self.study, self.settings, self.options
        plans = [
            (sampler, methods_of(sampler)) for sampler in (Sampler(setting, log) for setting in settings)
        ]
        described: list[Row] = []
        results: list[Row] = []
        for (sampler, methods), outcomes in zip(
            plans, _run_all(plans, options.jobs or cores(), log), strict=True
        ):
            described.append(_describe(sampler, methods, outcomes, log))
            results += _results(sampler, methods, outcomes)
        # Published tables need the study's own estimators, statistics and samples.
        whole = not set(_overrides(options)) - {"runs", "seed"}
        body = {
            "title": str(study.scenario.get("title", "")),
            "settings": described,
            "results": results,
            "summaries": study.summarise(described, results) if whole else [],
        }
        files = {
            sampler.setting.population.file: sampler.population.source
            for sampler, _ in plans
            if sampler.population.source
        }
        run = {
            "seed": settings[0].seed,
            "options": {"runs": settings[0].runs},
            "inputs": list(files.values()),
        }
        return Result(envelope("simulate", body, run, log))


def _find_study(source: Any, options: Options) -> tuple[Study, list[str]]:
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0][1] if isinstance(source[0], tuple) else source[0]
    if isinstance(source, Mapping):
        return Study(dict(source)), []
    hint = f"Give a TOML scenario, a population file with --sample FRAME=N, or one of {listing(STUDIES, 10)}."
    if not isinstance(source, str | os.PathLike):
        raise UsageError("no_input", "simulate takes one scenario.", hint)
    path = os.fspath(source)
    if path in STUDIES:
        return STUDIES[path](), []
    if not path.lower().endswith(".toml"):
        if not options.sample:
            raise UsageError(
                "no_input", f"'{path}' is no shipped study, and a population file needs --sample.", hint
            )
        return Study({"population": {"file": path}}), [path]
    scenario = read_toml(path)
    changes = scenario.get("settings")
    for table in (scenario, *(changes if isinstance(changes, list) else ())):
        population = table.get("population") if isinstance(table, dict) else None
        if isinstance(population, dict) and isinstance(population.get("file"), str):
            population["file"] = os.path.join(os.path.dirname(path), population["file"])
    return Study(scenario), [path]


def _overrides(options: Options) -> dict[str, Any]:
    if len(options.y) > 1:
        raise UsageError("bad_option", "simulate studies one variable at a time.", "Give -y once.")
    columns = options.col | ({"y": options.y[0]} if options.y else {})
    values = {
        "runs": options.runs,
        "seed": options.seed,
        "estimators": options.estimator.split(",") if options.estimator else None,
        "variances": options.variance_method if options.variance or options.replicates else None,
        "replicates": options.replicates,
        "statistics": options.stat or None,
        "frames": {name: {"n": size} for name, size in options.sample.items()} or None,
        "population": {"columns": columns} if columns else None,
    }
    return {key: value for key, value in values.items() if value is not None}


def _run_all(plans: list[tuple[Sampler, list[Method]]], jobs: int, log: Log) -> Iterator[list[Outcomes]]:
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
                yield [_joined(own) for own in zip(*parts, strict=True)]
                parts = []


def _joined(parts: Sequence[Outcomes]) -> Outcomes:
    return Outcomes(
        np.concatenate([part.values for part in parts]),
        sum((part.chosen for part in parts), Counter()),
        sum((part.warnings for part in parts), Counter()),
        next((part.failure for part in parts if part.failure), ""),
    )


def _describe(sampler: Sampler, methods: list[Method], outcomes: list[Outcomes], log: Log) -> Row:
    setting, remarks, details = sampler.setting, {}, []
    for method, own in zip(methods, outcomes, strict=True):
        label = method.estimator + (f" {method.variance}" if len(setting.variances) > 1 else "")
        failed, said = setting.runs - own.chosen.total(), []
        if method.estimator == "auto" and own.chosen:
            said.append(
                "chose "
                + ", ".join(f"{name} {count} times" for name, count in sorted(own.chosen.items()))
                + "."
            )
        if failed:
            said.append(f"refused {failed} samples: {own.failure}")
        if 0 < failed < setting.runs:
            log.warn(
                "runs_refused",
                f"In '{setting.name}', {label} refused {failed} of {setting.runs} samples, which its "
                "figures leave out.",
            )
        if said:
            remarks[label] = " ".join(said)
        details.append(
            {
                "estimator": method.estimator,
                "variance_method": method.variance,
                "chosen": dict(sorted(own.chosen.items())),
                "warnings": dict(sorted(own.warnings.items())),
            }
        )
    pi = np.concatenate([design.pi for design in sampler.designs])
    return {
        "name": setting.name,
        "runs": setting.runs,
        "units": len(sampler.population.y),
        "rows": {
            name: float(design.pi.sum()) for name, design in zip(setting.frames, sampler.designs, strict=True)
        },
        "probabilities_under_1_percent": float((pi < 0.01).mean()),
        "methods": details,
        "remarks": remarks,
    }


def _results(sampler: Sampler, methods: list[Method], outcomes: list[Outcomes]) -> Iterator[Row]:
    for method, own in zip(methods, outcomes, strict=True):
        for index, statistic in enumerate(sampler.setting.statistics if own.chosen else ()):
            truth = true_value(sampler, statistic)
            named = {
                "setting": sampler.setting.name,
                "estimator": method.estimator,
                "variance_method": method.variance,
                "measure": statistic,
            }
            counted = {
                "true_value": truth,
                "runs": own.chosen.total(),
                "refused": sampler.setting.runs - own.chosen.total(),
            }
            yield (
                named
                | counted
                | scores(own.values[:, index], truth, exact_variance(sampler, method, statistic))
            )
