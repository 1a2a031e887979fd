"""Run the product's own estimators on simulated surveys."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from mfweight.arrays import Floats, Ints, cross, first_rows
from mfweight.checks.subject import Subject
from mfweight.checks.table import run_checks
from mfweight.errors import DataError, UsageError
from mfweight.estimation.engine import compute
from mfweight.estimation.run import check_names
from mfweight.estimation.weighted import weigh
from mfweight.notices import Log
from mfweight.options import Options, make_options
from mfweight.simulation.population import need
from mfweight.simulation.sampling import Sampler
from mfweight.survey.model import Survey
from mfweight.survey.study import Study, Variable
from mfweight.survey.target_reader import TargetReader
from mfweight.survey.targets import Target, Targets
from mfweight.weighting.choice import choose
from mfweight.weighting.context import Context
from mfweight.weighting.diagnostics import warn_of_overlaps, warn_of_weights
from mfweight.weighting.estimators import find_estimator, obstacle
from mfweight.weighting.nonresponse import ResponseClasses


@dataclass(frozen=True)
class Method:
    estimator: str
    variance: str
    options: Options


@dataclass
class Outcomes:
    """One method's results: runs × statistics × (estimate, variance, low, high, warned), NaN where a run
    failed.
    """

    values: Floats
    chosen: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)
    failure: str = ""


def methods_of(sampler: Sampler) -> list[Method]:
    """A variance is a method's name, which for the bootstrap a scheme and a kind of draws may follow."""
    setting, methods = sampler.setting, []
    sizes = {name: len(design.units) for name, design in zip(setting.frames, sampler.designs, strict=True)}
    if "ratio" in setting.statistics or "x" in setting.calibrate:
        need(sampler.population.x, "x", "a ratio or a calibration to x")
    if setting.replicates and setting.variances == ("analytic",):
        raise UsageError(
            "option_not_used", "'replicates' needs the bootstrap or the jackknife.", "Leave it out."
        )
    for name in setting.estimators:
        for variance in setting.variances:
            method, *details = variance.split()
            values = {
                "estimator": name,
                "variance": method,
                "stat": setting.statistics,
                "lonely_psu": "adjust",
                "trim": setting.trim,
                "respondent": "respondent" if setting.response else None,
            }
            values |= {"scheme" if word in ("combined", "separate") else "draws": word for word in details}
            extra = {
                "over": "x" if "ratio" in setting.statistics else None,
                "replicates": setting.replicates if method != "analytic" else None,
            }
            options = make_options("estimate", values | extra)
            check_names(options)
            if "frames" in setting.calibrate or (
                name != "auto" and find_estimator(name, options).needs_sizes
            ):
                options = replace(options, frame_size={frame: float(size) for frame, size in sizes.items()})
            methods.append(Method(name, variance, options))
    return methods


def _context(sampler: Sampler, survey: Survey, units: Ints, options: Options) -> tuple[Context, Study]:
    population = sampler.population
    over = None if population.x is None else Variable("x", population.x[units])
    levels = ["high"] if "proportion" in options.stat else []
    variable = Variable("y", population.y[units], None, (~sampler.high[units]).astype(np.int32), levels)
    study = Study([variable], (~(sampler.inside[units] & survey.responded)).astype(np.int32), over=over)
    return Context(survey, options, Log(), lambda: (study, study.variables), True), study


def _targets(sampler: Sampler, context: Context, units: Ints) -> Targets:
    survey, x = context.survey, sampler.population.x
    targets = TargetReader(survey, None, context.options, context.log).read(None)
    for code, size in enumerate(
        np.bincount(sampler.classes) if "classes" in sampler.setting.calibrate else ()
    ):
        targets.add(Target("margin", "class", str(code), None, float(size)), sampler.classes[units] == code)
    if "x" in sampler.setting.calibrate and x is not None:
        targets.add(Target("total", "x", None, None, float(x.sum())), survey.responded, x[units])
    return targets


def _classes(sampler: Sampler, survey: Survey, units: Ints) -> ResponseClasses | None:
    if not sampler.setting.response:
        return None
    code, size = cross(survey.frame, sampler.classes[units])
    first = first_rows(code, size)
    return ResponseClasses(
        survey,
        code,
        [(survey.names[survey.frame[row]], {"class": str(sampler.classes[units[row]])}) for row in first],
    )


def run_trials(sampler: Sampler, methods: list[Method], runs: range) -> list[Outcomes]:
    """Each run has its own seed, so results do not depend on how runs are shared out."""
    statistics = sampler.setting.statistics
    found = [Outcomes(np.full((len(runs), len(statistics), 5), np.nan)) for _ in methods]
    for index, run in enumerate(runs):
        rng = np.random.default_rng([sampler.setting.seed, 1, run])
        survey, units = sampler.draw(rng)
        context, study = _context(sampler, survey, units, methods[0].options)
        seed = int(rng.integers(2**53))
        for method, outcomes in zip(methods, found, strict=True):
            context = context.variant(replace(method.options, seed=seed), Log())
            try:
                estimator, _ = choose(context)
                targets = _targets(sampler, context, units)
                weighted = weigh(
                    context,
                    estimator,
                    estimator.shares(context) if estimator.shares else None,
                    targets,
                    _classes(sampler, survey, units),
                )
                results = compute(weighted, study)
            except DataError as error:
                outcomes.failure = outcomes.failure or error.message
                continue
            warn_of_overlaps(context, weighted.recipe)
            warn_of_weights(weighted.recipe)
            run_checks(Subject(context, None, weighted.recipe, study, results))
            outcomes.chosen[estimator.name] += 1
            outcomes.warnings.update({warning["code"] for warning in context.log.warnings})
            for result in results:
                own = result.interval
                outcomes.values[index, statistics.index(result.measure.statistic)] = (
                    own.estimate[0],
                    own.se[0] ** 2,
                    own.low[0],
                    own.high[0],
                    bool(context.log.warnings),
                )
    return found


def true_value(sampler: Sampler, statistic: str) -> float:
    y, x = sampler.population.y[sampler.inside], sampler.population.x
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
    if statistic not in ("total", "size") or method.estimator == "auto" or sampler.census is None:
        return None
    estimator = find_estimator(method.estimator, method.options)
    survey, units = sampler.census
    context, _ = _context(sampler, survey, units, method.options)
    if estimator.shares is None or estimator.needs_id or estimator.raked or obstacle(estimator, context):
        return None
    values = estimator.shares(context).alpha * (sampler.population.y[units] if statistic == "total" else 1.0)
    parts = [
        design.variance(values[span]) for design, span in zip(sampler.designs, survey.spans, strict=True)
    ]
    return None if None in parts else sum(part or 0.0 for part in parts)
