"""Estimates, standard errors and intervals for every measure and group."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfweight import limits
from mfweight.errors import DataError
from mfweight.estimation.intervals import (
    BY_STRATA,
    OF_PROPORTIONS,
    at_bounds,
    degrees_of_freedom,
    replicate_percentiles,
)
from mfweight.estimation.measures import Interval, Measure
from mfweight.estimation.replicate_tables import Request
from mfweight.estimation.replication import Replicated, replicate
from mfweight.estimation.statistics import measures
from mfweight.estimation.totals import Groups, Totals
from mfweight.estimation.trimmed import Shift
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints, apportion, divide
from mfweight.numerics.distributions import t_quantile
from mfweight.numerics.threads import in_threads
from mfweight.report import Test
from mfweight.settings.stages import IntervalSettings, StatisticSettings
from mfweight.survey.observations import Grouping, Observations
from mfweight.variance.strata import Concentration, concentration, has_small_strata
from mfweight.weighting.weigh import Weighting


@dataclass(frozen=True)
class Variances:
    """One measure's totals with their variance by frame, before any interval."""

    groups: Groups
    measure: Measure
    totals: Totals
    by_frame: Floats
    # Set where the design has strata of few PSUs.
    concentration: Concentration | None
    replicated: Replicated | None = None
    # The larger variance of a quantile's twin, where there is one.
    widened: Floats | None = None

    def per_estimate(self, by_group: Floats | Bools) -> Floats:
        return np.asarray(np.repeat(by_group, len(self.measure.levels), axis=-1))


@dataclass(frozen=True)
class Estimates:
    """One measure's results by group and level, the levels of a group side by side."""

    source: Variances
    interval: Interval
    by_frame: Floats
    df: Floats
    deff: Floats
    # The Monte Carlo error of a bootstrap's standard errors.
    noise: Floats | None
    # Estimates without a case, with a negative variance, and within one PSU.
    no_cases: Bools
    negative: Bools
    single_psu: Bools
    # Under a rule for small cells: which are hidden, and why they are hidden or marked for review.
    suppressed: Bools | None = None
    reasons: Sequence[str] = ()

    @property
    def measure(self) -> Measure:
        return self.source.measure


@dataclass(frozen=True)
class Levels:
    """The groups of rows that a model's term compares, and what stands behind each."""

    names: Sequence[str]
    rows: Ints
    single_psu: Bools
    no_cases: Bools


@dataclass(frozen=True)
class Estimation:
    estimates: Sequence[Estimates] = ()
    # Why each failed replicate failed.
    failures: Sequence[str] = ()
    # The measures asked for beside the estimates.
    extra: Sequence[Variances] = ()
    tests: Sequence[Test] = ()
    # The groups that the others of their grouping are compared with.
    references: Sequence[tuple[Grouping, int]] = ()
    # Of a model's coefficients, by name.
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    # The groups of rows that a model compares.
    levels: Sequence[Levels] = ()


def estimate(
    weighting: Weighting,
    observations: Observations,
    statistics: StatisticSettings,
    intervals: IntervalSettings,
    log: Log,
    also: Callable[[Groups, Measure], list[tuple[Groups, Measure]]] | None = None,
) -> Estimation:
    """`also` gives further measures that comparisons need; with it, each replicate's estimates are kept."""
    wanted = [
        (groups, measure)
        for groups in (Groups(weighting, grouping) for grouping in observations.groupings)
        for measure in measures(observations, groups.grouping, statistics, groups.weight)
    ]
    if (count := sum(groups.count * len(measure.levels) for groups, measure in wanted)) > limits.ESTIMATES:
        message = f"{count} estimates, and the limit is {limits.ESTIMATES}."
        raise DataError("too_many_groups", message, "Ask for fewer groups, levels or variables at a time.")
    twins = {index: (groups, measure.twin) for index, (groups, measure) in enumerate(wanted) if measure.twin}
    extra = [own for item in wanted for own in also(*item)] if also else []
    found, failures = variances(weighting, [*wanted, *twins.values(), *extra], intervals, bool(also), log)
    for index, twin in zip(twins, found[len(wanted) :], strict=False):
        own = found[index].by_frame
        found[index] = replace(
            found[index], widened=np.where(twin.by_frame.sum(axis=0) > own.sum(axis=0), twin.by_frame, own)
        )
    return Estimation(
        [_finish(own, intervals) for own in found[: len(wanted)]], failures, found[len(wanted) + len(twins) :]
    )


def variances(
    weighting: Weighting,
    wanted: Sequence[tuple[Groups, Measure]],
    settings: IntervalSettings,
    keep: bool,
    log: Log,
) -> tuple[list[Variances], list[str]]:
    """With `keep`, each replicate's estimates are kept too."""
    replicates = weighting.replicates
    splits = weighting.splits_by_frame
    by_strata = settings.df == BY_STRATA
    strata = (by_strata or (not settings.df and has_small_strata(weighting.form))) and not (
        replicates and replicates.given
    )

    def analytic(item: tuple[Groups, Measure]) -> Variances:
        groups, measure = item
        totals, scores = groups.totals(measure)
        own, concentrated = slice(0, len(totals.estimate)), None
        by_frame = np.zeros((len(weighting.df), own.stop))
        if not splits:
            by_frame = weighting.linearisation.variances(scores, groups.form)[:, own]
        if strata:
            every = concentration(weighting.linearisation, groups.form, scores, by_strata)
            concentrated = Concentration(every.df[own], every.share[own], every.own_df[own])
        return Variances(groups, measure, totals, divide(by_frame, totals.divisor**2, np.nan), concentrated)

    # The first measure fills the caches that the others share.
    found = [analytic(wanted[0]), *in_threads(analytic, wanted[1:], len(weighting.observed))]
    if not replicates:
        return found, []
    requests = [Request(own.groups, own.measure, own.totals.estimate) for own in found]
    percentile = settings.interval == "percentile"
    results, failures = replicate(weighting, requests, keep or percentile, percentile, log)
    for index, (own, result) in enumerate(zip(found, results, strict=True)):
        by_frame = weighting.by_frame(result.by_block, own.by_frame)
        found[index] = replace(own, by_frame=by_frame, replicated=result)
    return found, failures


def _finish(source: Variances, settings: IntervalSettings) -> Estimates:
    groups, measure, totals, replicated = source.groups, source.measure, source.totals, source.replicated
    weighting, freedom = groups.weighting, groups.freedom(measure.valid)
    # What a simple random sample of as many rows, without replacement, would give.
    unsampled = totals.size if weighting.is_unscaled or settings.deff == "wr" else totals.size - totals.rows
    simple = divide(unsampled * totals.squares, (totals.rows - 1.0) * totals.divisor**2)
    by_frame = source.by_frame if source.widened is None else source.widened
    variance = by_frame.sum(axis=0)
    negative = variance < -np.maximum((1e-11 * np.abs(totals.estimate)) ** 2, 1e-9 * np.abs(simple))
    single_psu = (source.per_estimate(freedom.single_psu) > 0) & measure.is_ratio
    variance = np.where(negative | single_psu | np.isnan(totals.estimate), np.nan, np.maximum(variance, 0))
    df = degrees_of_freedom(weighting, settings, source.per_estimate(freedom.df), by_frame)
    if settings.df and source.concentration:
        df = np.minimum(df, source.concentration.df)
    interval = measure.interval(
        totals.estimate, np.sqrt(variance), t_quantile(0.5 + settings.confidence / 2, df)
    )
    if measure.category is not None and settings.interval in OF_PROPORTIONS:
        interval = OF_PROPORTIONS[settings.interval](interval, totals.rows, df, settings.confidence)
    if settings.interval == "percentile" and replicated and len(replicated.deviations):
        values = replicated.deviations + (0 if measure.recompute else totals.estimate)
        low, high = replicate_percentiles(values, settings.confidence) + 0 * interval.se
        interval = replace(interval, low=low, high=high)
    sampled = source.per_estimate(freedom.sampled) > 0
    interval, no_cases = at_bounds(groups, measure, totals, interval, sampled, settings.confidence)
    # A standard error that is all rounding has no design effect, and links are no sample of elements.
    comparable = (simple > 1e-26 * totals.estimate**2) & (weighting.survey.links is None)
    noise = None
    if replicated and weighting.replicates and weighting.replicates.is_bootstrap:
        noise = interval.se * divide(np.sqrt(replicated.noise), 2 * variance)
    return Estimates(
        source,
        interval,
        apportion(interval.se**2, by_frame),
        np.where(np.isnan(variance), np.nan, df),
        divide(variance, simple * comparable, np.nan),
        noise,
        no_cases,
        negative,
        single_psu,
    )
