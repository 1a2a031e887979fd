"""Run the product's own estimators on simulated surveys."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfweight.checks.subject import Subject
from mfweight.checks.table import run_checks
from mfweight.errors import DataError, UsageError
from mfweight.estimation.engine import estimate
from mfweight.estimation.results import Estimation
from mfweight.estimation.unblended import unblended_estimates
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.run import Settings, make_settings
from mfweight.settings.stages import EstimatorSettings
from mfweight.simulation.comparisons import COMPARISONS, compare_groups, true_comparison
from mfweight.simulation.modelled import benchmark_means, blend, covariate, match
from mfweight.simulation.population import need
from mfweight.simulation.sampling import Sampler
from mfweight.simulation.scenario import Setting
from mfweight.survey.model import Survey
from mfweight.survey.observations import Grouping, Observations, Variable
from mfweight.survey.targets import Errors, Scope, Target, Targets
from mfweight.targets.reader import TargetReader
from mfweight.targets.subgroups import keep_free_shares
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.estimators.choice import choose
from mfweight.weighting.estimators.clustering import CLUSTERED, USUAL_CORRELATION
from mfweight.weighting.estimators.table import find_estimator, obstacle
from mfweight.weighting.steps.opt_in import WithoutOptIn
from mfweight.weighting.steps.step import Step
from mfweight.weighting.weigh import weigh
from mfweight.weighting.weighted import Weighting

_OPTION_OF = {"combined": "scheme", "separate": "scheme", "skewed": "interval"}


@dataclass(frozen=True)
class Method:
    estimator: str
    variance: str
    # The run that a user would make.
    settings: Settings


@dataclass
class Outcomes:
    """One method's results: runs × statistics × (estimate, variance, low, high, warned), NaN where a run
    failed.
    """

    values: Floats
    chosen: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)
    failure: str = ""


def _check_models(setting: Setting) -> None:
    alone = setting.opt_in and setting.opt_in.alone
    others = setting.shared_psu or setting.household_size or setting.unknown or setting.misclassified
    for wrong, message in (
        (
            setting.propensity and len(setting.response) < 2,
            "'propensity' needs two or more 'response' rates.",
        ),
        (
            setting.benchmark and not alone and setting.calibrate != ("classes",),
            "'benchmark' gives the targets 'classes', and no others.",
        ),
        (
            alone and (setting.calibrate or setting.response or not setting.benchmark),
            "an opt-in sample alone needs 'benchmark', without 'calibrate' or 'response'.",
        ),
        (
            setting.opt_in and (others or "frames" in setting.calibrate),
            "'opt_in' cannot go with shared PSUs, households, frame sizes, or unknown or wrong frames.",
        ),
    ):
        if wrong:
            raise UsageError("bad_scenario", message, "Change one of these keys.")


def methods_of(sampler: Sampler) -> list[Method]:
    """A variance is a method's name, which `skewed`, or a scheme and a kind of draws, may follow."""
    setting, methods = sampler.setting, []
    sizes = {name: len(design.units) for name, design in zip(setting.frames, sampler.designs, strict=True)}
    if setting.corrected and not setting.misclassified:
        raise UsageError(
            "bad_scenario", "'corrected' needs 'misclassified'.", "Add the rate of wrong answers."
        )
    if {"ratio", "slope"} & set(setting.statistics) or "x" in setting.calibrate:
        need(sampler.population.x, "x", "a ratio, a slope or a calibration to x")
    _check_models(setting)
    if setting.replicates and setting.variances == ("analytic",):
        raise UsageError(
            "option_not_used", "'replicates' needs the bootstrap or the jackknife.", "Leave it out."
        )
    for name in setting.estimators:
        for variance in setting.variances:
            (method, *details), plain = variance.split(), name.removesuffix(CLUSTERED)
            values = {
                "estimator": plain,
                "cluster_correlation": None if plain == name else USUAL_CORRELATION,
                "variance": method,
                "stat": [statistic for statistic in setting.statistics if statistic not in COMPARISONS]
                or None,
                "interval": setting.interval,
                "trim": setting.trim,
            }
            values |= {_OPTION_OF.get(word, "draws"): word for word in details}
            extra = {
                "over": "x" if "ratio" in setting.statistics else None,
                "replicates": setting.replicates if method != "analytic" else None,
            }
            sized = "frames" in setting.calibrate or (
                plain != "auto" and find_estimator(plain, EstimatorSettings()).needs_sizes
            )
            methods.append(
                Method(
                    name,
                    variance,
                    make_settings("estimate", values | extra | {"frame_size": sizes if sized else None}),
                )
            )
    return methods


def _observations(sampler: Sampler, survey: Survey, units: Ints) -> Observations:
    population = sampler.population
    over = None if population.x is None else Variable.of("x", population.x[units])
    variable = Variable.of(
        "y", population.y[units], None, (~sampler.high[units]).astype(np.int32), ["high", "low"]
    )
    return Observations(
        [variable], [Grouping((~(sampler.inside[units] & survey.responded)).astype(np.int32))], over
    )


def _targets(sampler: Sampler, adjusted: Adjusted, settings: Settings, units: Ints) -> Targets:
    """The population's true values of what the setting calibrates to."""
    survey = adjusted.survey
    targets, x = (
        TargetReader(survey, None, adjusted.weight, settings.targets, 0, Log()).read(None),
        sampler.population.x,
    )
    if "classes" in sampler.setting.calibrate:
        sizes = np.bincount(sampler.classes).astype(np.float64)
        if rows := sampler.setting.benchmark:
            rng = np.random.default_rng(settings.variance.seed)
            means, root = benchmark_means(np.eye(len(sizes))[sampler.classes], rows, rng)
            sizes, targets.benchmark_df = means * sizes.sum(), rows - 1
            targets.errors.append((slice(0, len(sizes)), Errors(root=root)))
        targets.add_levels(
            [Target("margin", "class", str(code), Scope(), size) for code, size in enumerate(sizes.tolist())],
            sampler.classes[units],
        )
    if "x" in sampler.setting.calibrate and x is not None:
        targets.add(Target("total", "x", None, Scope(), float(x.sum())), survey.responded, x[units])
    if "subgroup" in sampler.setting.calibrate:
        # The classes' shares within a subgroup that goes with y, and whose size is not known. Every third
        # unit joins it, so that each class has rows where y is rare.
        subgroup = sampler.high | (np.arange(len(sampler.high)) % 3 == 0)
        members, scope = subgroup[units] & survey.responded, Scope(where="subgroup")
        shares = np.bincount(sampler.classes[subgroup]) / np.count_nonzero(subgroup)
        targets.add_shares(
            [
                Target("share", "class", str(code), scope, 0.0, p, members)
                for code, p in enumerate(shares.tolist())
            ],
            np.where(members, sampler.classes[units], -1),
        )
        if not targets.fix_the_scale:
            targets.keep_sum()
        keep_free_shares(targets, {scope: members}, adjusted.weight)
    return targets


def _opt_in_steps(sampler: Sampler, adjusted: Adjusted, units: Ints, settings: Settings) -> list[Step]:
    setting = sampler.setting
    if not setting.opt_in:
        return []
    x = covariate(sampler.population)
    if setting.opt_in.alone and setting.benchmark:
        step = match(adjusted, x, units, setting.benchmark, np.random.default_rng(settings.variance.seed))
        return [replace(step, with_leverage=settings.variance.method == "analytic")]
    return [blend(adjusted, x[units])]


def _trial(
    sampler: Sampler, adjusted: Adjusted, units: Ints, settings: Settings, log: Log
) -> tuple[str, dict[str, tuple[float | None, ...]]]:
    """The estimator used on one sample, and by statistic its estimate, standard error and interval."""
    survey = adjusted.survey
    if sizes := settings.targets.frame_size:
        survey = replace(
            survey, frames=tuple(replace(sample, known_size=sizes[sample.name]) for sample in survey.frames)
        )
        adjusted = replace(adjusted, survey=survey)
    observations = _observations(sampler, survey, units)
    estimator, _ = choose(adjusted.overlaps, settings.estimator, settings.calibration.method)
    estimator = estimator.seeing_clusters(survey, adjusted.weight, settings.estimator.cluster_correlation)
    shares = estimator.shares(survey, settings.estimator) if estimator.shares else None
    targets, objective = _targets(sampler, adjusted, settings, units), lambda: observations.variables

    def estimated(of_opt_in: Sequence[Step]) -> tuple[Weighting, Estimation]:
        weighting = weigh(
            adjusted,
            estimator,
            shares,
            objective,
            targets,
            settings.calibration,
            settings.variance,
            None,
            of_opt_in,
        )
        return weighting, estimate(weighting, observations, settings.statistics, settings.intervals, log)

    weighting, estimation = estimated(_opt_in_steps(sampler, adjusted, units, settings))
    if survey.has_opt_in and len(survey.frames) > 1:
        alone = estimated([WithoutOptIn(survey.opted_in)])[1].estimates
        estimation = replace(estimation, unblended=list(unblended_estimates(estimation.estimates, alone)))
    subject = Subject(
        adjusted=adjusted,
        weighting=weighting,
        objective=objective,
        observations=observations,
        estimation=estimation,
    )
    run_checks(subject, log)
    figures: dict[str, tuple[float | None, ...]] = {
        result.statistic.name: (
            result.interval.estimate[0],
            result.interval.se[0],
            result.interval.low[0],
            result.interval.high[0],
        )
        for result in estimation.estimates
    }
    return estimator.name, figures | compare_groups(sampler, subject, units, settings.intervals, log)


def run_trials(sampler: Sampler, methods: list[Method], runs: range) -> list[Outcomes]:
    """Each run has its own seed, so results do not depend on how runs are shared out."""
    statistics = sampler.setting.statistics
    by_method = [Outcomes(np.full((len(runs), len(statistics), 5), np.nan)) for _ in methods]
    for index, run in enumerate(runs):
        rng = np.random.default_rng([sampler.setting.seed, 1, run])
        try:
            adjusted, units = sampler.draw(rng)
        except DataError as error:
            for outcomes in by_method:
                outcomes.failure = outcomes.failure or error.message
            continue
        seed = int(rng.integers(2**53))
        for method, outcomes in zip(methods, by_method, strict=True):
            settings, log = (
                replace(method.settings, variance=replace(method.settings.variance, seed=seed)),
                Log(),
            )
            try:
                name, figures = _trial(sampler, adjusted, units, settings, log)
            except DataError as error:
                outcomes.failure = outcomes.failure or error.message
                continue
            outcomes.chosen[name] += 1
            outcomes.warnings.update({code for code, _ in log.warnings})
            for place, statistic in enumerate(statistics):
                value, se, low, high = np.array(figures[statistic], dtype=np.float64)
                outcomes.values[index, place] = value, se**2, low, high, bool(log.warnings)
    return by_method


def true_value(sampler: Sampler, statistic: str) -> float:
    y, x = sampler.population.y[sampler.inside], sampler.population.x
    if statistic in COMPARISONS:
        return true_comparison(sampler, statistic)
    over = 1.0 if x is None else float(x[sampler.inside].sum())
    return float(
        {
            "total": y.sum(),
            "size": len(y),
            "mean": y.mean(),
            "ratio": y.sum() / over if over else np.nan,
            "proportion": sampler.high[sampler.inside].mean(),
            "quantile": np.quantile(y, 0.5, method="inverted_cdf"),
        }[statistic]
    )


def exact_variance(sampler: Sampler, method: Method, statistic: str) -> float | None:
    """Singh and Mecatti (2011) eq. 5, for a total under shares that do not depend on the sample."""
    setting = sampler.setting
    if setting.calibrate or setting.trim or setting.group:
        return None
    if statistic not in ("total", "size") or sampler.census is None:
        return None
    if method.estimator == "auto" or method.estimator.endswith(CLUSTERED):
        return None
    estimator = find_estimator(method.estimator, method.settings.estimator)
    survey, units = sampler.census

    if estimator.shares is None or estimator.needs_id or estimator.raked or obstacle(estimator, survey):
        return None
    values = estimator.shares(survey, method.settings.estimator).alpha * (
        sampler.population.y[units] if statistic == "total" else 1.0
    )
    parts = [
        design.variance(values[span]) for design, span in zip(sampler.designs, survey.spans, strict=True)
    ]
    return None if None in parts else sum(part or 0.0 for part in parts)
