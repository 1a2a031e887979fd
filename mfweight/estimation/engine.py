"""Estimates, standard errors and intervals for every statistic and group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError
from mfweight.estimation.degrees_of_freedom import BY_STRATA, degrees_of_freedom
from mfweight.estimation.groups import Groups
from mfweight.estimation.intervals import (
    Interval,
    at_extremes,
    reach_without_cases,
    replicate_percentiles,
    skewed,
)
from mfweight.estimation.replication import replicate
from mfweight.estimation.results import Estimates, Estimation, Variances
from mfweight.estimation.statistics.statistic import Statistic
from mfweight.estimation.statistics.table import requested_statistics
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, apportion, divide
from mfweight.numerics.threads import in_threads
from mfweight.settings.stages import IntervalSettings, StatisticSettings, TableSettings
from mfweight.survey.observations import Observations
from mfweight.variance.skewness import ThirdMoments, row_skewness
from mfweight.variance.strata import concentration, has_small_strata
from mfweight.weighting.weighted import Weighting

# A t interval from this many rows is in doubt only if the variable's skewness is over 35.
_ROWS_AGAINST_ANY_SKEW = 20_000
_RARE = 0.1


def estimate(
    weighting: Weighting,
    observations: Observations,
    statistics: StatisticSettings,
    intervals: IntervalSettings,
    log: Log,
    comparisons: TableSettings | None = None,
) -> Estimation:
    """Each requested statistic in each grouping, with what any `comparisons` of the groups will need."""
    requested = [
        statistic
        for grouping in observations.groupings
        for statistic in requested_statistics(Groups(weighting, grouping), observations, statistics)
    ]
    testing, subtracting = (
        bool(comparisons and comparisons.test),
        bool(comparisons and comparisons.difference),
    )
    _check_size(requested, testing)
    if intervals.interval == "skewed":
        _check_skewed(weighting, [statistic for statistic in requested if statistic.takes_skewed_interval])
    smooth = [statistic.basis for statistic in requested]
    smooth += [statistic.rival for statistic in requested if statistic.rival]
    joints = {statistic: joint for statistic in requested if testing and (joint := statistic.joint_table)}
    smooth += joints.values()
    variances = dict(zip(smooth, _analytic(weighting, smooth, intervals), strict=True))
    resampled, failures = {}, list[str]()
    if weighting.replicates:
        by_percentiles = requested if intervals.interval == "percentile" else []
        needed = list(dict.fromkeys([*smooth, *by_percentiles]))
        keep = testing or subtracting or bool(by_percentiles)
        replicated, failures = replicate(weighting.resampling, needed, keep, log)
        for statistic, analytic in variances.items():
            by_source = weighting.by_source(replicated[statistic].by_set, analytic.by_source)
            variances[statistic] = replace(analytic, by_source=by_source, replicated=replicated[statistic])
        resampled = {
            statistic: statistic.estimate + replicated[statistic].deviations for statistic in by_percentiles
        }
    results = [
        replace(
            _finish(statistic, variances, resampled.get(statistic), intervals),
            joint=variances[joints[statistic]] if statistic in joints else None,
        )
        for statistic in requested
    ]
    return Estimation(estimates=results, failures=failures)


def _check_size(statistics: Sequence[Statistic], testing: bool) -> None:
    sizes = [statistic.groups.count * len(statistic.levels) for statistic in statistics]
    if sum(sizes) > limits.ESTIMATES:
        message = f"{sum(sizes)} estimates, and the limit is {limits.ESTIMATES}."
        raise DataError("too_many_groups", message, "Ask for fewer groups, levels or variables at a time.")
    if testing and max(sizes) > limits.TESTED_CELLS:
        message = f"a test of {max(sizes)} cells, and the limit is {limits.TESTED_CELLS}."
        largest = statistics[sizes.index(max(sizes))]
        raise DataError("too_many_groups", message, "Merge groups or levels.", column=largest.variable_name)


def _check_skewed(weighting: Weighting, statistics: Sequence[Statistic]) -> None:
    """Refuse --interval skewed where it has nothing to do, and where it failed in simulation."""
    if not statistics:
        message = "--interval skewed is for totals, means and ratios, and the run has none."
        raise UsageError("option_not_used", message, "Leave it out, or add --stat mean.")
    for statistic in statistics if weighting.estimator.name == "crossfit" else ():
        values = statistic.variable.numbers()[weighting.answering]
        if np.isin(values, (0, 1)).all() and values.mean() < _RARE:
            message = "under crossfit, no interval covers well for so rare a 0/1 variable."
            raise DataError(
                "estimator_not_applicable", message, "Use --estimator rate.", column=statistic.variable_name
            )


def _analytic(
    weighting: Weighting, statistics: Sequence[Statistic], settings: IntervalSettings
) -> list[Variances]:
    """The linearised variances. They are left at 0 where replicates will give each source's."""
    by_strata = settings.df == BY_STRATA
    supplied = weighting.replicates and weighting.replicates.given
    looks_at_strata = (by_strata or (not settings.df and has_small_strata(weighting.form))) and not supplied
    moments = (
        ThirdMoments(weighting.survey, weighting.linearisation) if settings.interval == "skewed" else None
    )

    def linearise(statistic: Statistic) -> Variances:
        influence, count = statistic.influence(), len(statistic.estimate)
        scores, squared_divisor = influence.scores(), statistic.per_estimate(influence.divisor**2)
        by_source = np.zeros((len(weighting.df), count))
        if not weighting.splits_by_source:
            by_source = weighting.linearisation.variances(scores, statistic.groups.form)[:, :count]
        third_moment, rough_skewness, rows = None, None, statistic.base.rows
        if statistic.takes_skewed_interval and moments:
            third_moment = divide(moments.of(scores, count), influence.divisor**3)
        elif statistic.takes_skewed_interval and rows.min() < _ROWS_AGAINST_ANY_SKEW and not supplied:
            rough_skewness = row_skewness(scores, rows)
        return Variances(
            third_moment=third_moment,
            rough_skewness=rough_skewness,
            statistic=statistic,
            by_source=divide(by_source, squared_divisor, np.nan),
            squares=divide(influence.squares(statistic.valid), squared_divisor),
            concentration=concentration(weighting.linearisation, statistic.groups.form, scores, by_strata)
            if looks_at_strata
            else None,
        )

    # The first statistic fills the caches that the others share.
    return [linearise(statistics[0]), *in_threads(linearise, statistics[1:], len(weighting.observed))]


def _simple_variance(variances: Variances, settings: IntervalSettings) -> Floats:
    """What a simple random sample of as many rows would give, by default without replacement."""
    statistic = variances.statistic
    size, rows = statistic.base.size, statistic.base.rows
    with_replacement = statistic.groups.weighting.is_unscaled or settings.deff == "wr"
    unsampled = size if with_replacement else size - rows
    return np.asarray(statistic.per_estimate(divide(unsampled, rows - 1.0)) * variances.squares)


def _finish(
    statistic: Statistic,
    all_variances: Mapping[Statistic, Variances],
    resampled: Floats | None,
    settings: IntervalSettings,
) -> Estimates:
    """From variances to what is reported: degrees of freedom, intervals and design effects."""
    variances, weighting = all_variances[statistic.basis], statistic.groups.weighting
    by_source, basis, freedom = variances.by_source, statistic.basis.estimate, statistic.base.freedom
    if statistic.rival:
        rival = all_variances[statistic.rival].by_source
        by_source = np.where(rival.sum(axis=0) > by_source.sum(axis=0), rival, by_source)
    variance, simple = by_source.sum(axis=0), _simple_variance(variances, settings)
    negative = variance < -np.maximum((1e-11 * np.abs(basis)) ** 2, 1e-9 * np.abs(simple))
    single_psu = statistic.per_estimate(freedom.single_psu) & (not statistic.is_total)
    variance = np.where(negative | single_psu | np.isnan(basis), np.nan, np.maximum(variance, 0))

    df = degrees_of_freedom(weighting, settings, statistic.per_estimate(freedom.df), by_source)
    if settings.df and variances.concentration:
        df = np.minimum(df, variances.concentration.pooled_df[: len(df)])
    interval = statistic.interval(np.sqrt(variance), df, settings)
    if variances.third_moment is not None and statistic.takes_skewed_interval:
        is_binary = bool(np.isin(statistic.variable.numbers(), (0, 1)).all())
        interval = skewed(
            interval, divide(variances.third_moment, interval.se**3), is_binary, settings.confidence
        )
    if resampled is not None and len(resampled):
        interval = interval.with_ends(*replicate_percentiles(resampled, settings.confidence))
    interval, no_cases = _at_extremes(statistic, interval, settings.confidence)

    # A standard error that is all rounding has no design effect, and links are no sample of elements.
    comparable = (simple > 1e-26 * basis**2) & (weighting.survey.links is None)
    noise = None
    if variances.replicated and weighting.replicates and weighting.replicates.is_bootstrap:
        noise = interval.se * divide(np.sqrt(variances.replicated.noise), 2 * variance)
    return Estimates(
        statistic=statistic,
        variances=variances,
        joint=None,
        interval=interval,
        by_source=apportion(interval.se**2, by_source),
        df=np.where(np.isnan(variance), np.nan, df),
        deff=np.where(comparable, divide(variance, simple, np.nan), np.nan),
        noise=noise,
        resampled=resampled,
        no_cases=no_cases,
        negative=negative,
        single_psu=single_psu,
    )


def _at_extremes(statistic: Statistic, interval: Interval, confidence: float) -> tuple[Interval, Bools]:
    """Without a case the standard error is 0, but a 0/1 variable has Korn and Graubard's interval for n rows.

    Also gives the estimates that have no case, or nothing but cases.
    """
    extremes, base = statistic.extremes(), statistic.base
    if extremes is None:
        return interval, np.zeros(len(interval.se), dtype=np.bool_)
    sampled = statistic.per_estimate(base.freedom.sampled)
    no_case, only_cases = extremes.no_case & sampled, extremes.only_cases & sampled
    reach = (
        reach_without_cases(base.rows, confidence) if extremes.is_binary else np.full(len(base.rows), np.nan)
    )
    reach = statistic.per_estimate(reach * base.size if statistic.is_total else reach)
    return at_extremes(interval, no_case, only_cases, reach), no_case | only_cases
