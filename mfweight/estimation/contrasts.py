"""Differences between groups, with the covariance that calibration and shared PSUs create."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mfweight import limits
from mfweight.estimation.comparison_df import GroupPrecision
from mfweight.estimation.degrees_of_freedom import degrees_of_freedom
from mfweight.estimation.intervals import Interval, replicate_percentiles, symmetric
from mfweight.estimation.records import figures_by_estimate, interval_columns
from mfweight.estimation.references import Reference
from mfweight.estimation.results import Estimates, Variances
from mfweight.numerics.arrays import Bools, Floats, Ints, apportion, divide
from mfweight.numerics.distributions import f_tail
from mfweight.report import Difference
from mfweight.settings.stages import IntervalSettings


def covariance(variances: Variances, group: int | None = None) -> Floats:
    """The covariance of all of a statistic's estimates with those of one group, or with each other."""
    statistic = variances.statistic
    levels, count = len(statistic.levels), len(statistic.estimate)
    wanted = slice(0, count) if group is None else slice(group * levels, (group + 1) * levels)
    if variances.replicated:
        return variances.replicated.roots.T @ variances.replicated.roots[:, wanted]
    influence = statistic.influence()
    left = influence.scores()
    right = left if group is None else left.of_group(group)
    of_sums = statistic.groups.weighting.linearisation.covariance(left.coded, right.coded).sum(axis=0)
    of_scores = left.reduce(right.reduce(of_sums).T).T[:count, :count]
    divisor = statistic.per_estimate(influence.divisor)
    return divide(of_scores, np.outer(divisor, divisor[wanted]), np.nan)


def reported_covariance(result: Estimates, group: int | None = None) -> Floats:
    """The same on the scale of the reported standard errors, which need not be that of the basis."""
    se = result.interval.se
    stretch = divide(se, np.sqrt(np.abs(result.variances.by_source.sum(axis=0))), 1.0)
    stretch = np.where(np.isnan(se), np.nan, stretch)
    of_group = stretch if group is None else stretch.reshape(result.shape)[group]
    return np.asarray(covariance(result.variances, group) * np.outer(stretch, of_group))


def overall_df(result: Estimates, settings: IntervalSettings) -> float:
    """The degrees of freedom of all of a statistic's rows together."""
    counted = result.groups.whole.base(result.statistic.valid).freedom.df
    by_source = np.nansum(result.variances.by_source, axis=1, keepdims=True)
    return float(degrees_of_freedom(result.groups.weighting, settings, counted, by_source)[0])


@dataclass(frozen=True)
class Contrast:
    """Groups × levels: each group less one of them."""

    estimate: Floats
    se: Floats
    df: Floats

    # Where a t test applies: both groups were asked, and neither is without a case.
    testable: Bools

    @property
    def p_value(self) -> Floats:
        nothing_to_test = (self.se == 0) & (np.abs(self.estimate) < 1e-12)
        t = np.where(self.testable & ~nothing_to_test, divide(self.estimate, self.se, np.inf), np.nan)
        return f_tail(t**2, 1, self.df)


def contrast(result: Estimates, group: int, with_group: Floats, overall: float) -> Contrast:
    """Each group less this one. `with_group` is the covariance of every estimate with the group's."""
    shape = result.shape
    estimate, variance = result.interval.estimate.reshape(shape), result.interval.se.reshape(shape) ** 2
    shared = np.einsum("gll->gl", with_group.reshape(*shape, shape[1]))
    # Without a case the standard error is 0, which a t test cannot use.
    usable = ((result.rows > 0) & ~result.no_cases).reshape(shape)
    return Contrast(
        estimate=estimate - estimate[group],
        se=np.sqrt(np.maximum(variance + variance[group] - 2 * shared, 0)),
        df=GroupPrecision(variance, result.df.reshape(shape), overall).difference_df(group),
        testable=usable & usable[group],
    )


def _from_own_intervals(interval: Interval, other: Ints) -> Floats:
    """The ends of each estimate less its `other`, from the two estimates' own intervals (Newcombe 1998)."""
    below, above = interval.estimate - interval.low, interval.high - interval.estimate
    difference = interval.estimate - interval.estimate[other]
    return np.array([difference - np.hypot(below, above[other]), difference + np.hypot(above, below[other])])


def _difference_interval(result: Estimates, compared: Contrast, other: Ints, confidence: float) -> Interval:
    """Each estimate less its `other`, with a t or percentile interval where a t test applies."""
    interval = symmetric(compared.estimate.ravel(), compared.se.ravel(), compared.df.ravel(), confidence)
    if result.resampled is not None and len(result.resampled):
        interval = interval.with_ends(
            *replicate_percentiles(result.resampled - result.resampled[:, other], confidence)
        )
    low, high = np.where(
        compared.testable.ravel(), [interval.low, interval.high], _from_own_intervals(result.interval, other)
    )
    asked = (result.rows > 0) & (result.rows[other] > 0)
    estimate, se, low, high = np.where(asked, [interval.estimate, interval.se, low, high], np.nan)
    return Interval(estimate=estimate, se=se, low=low, high=high)


def differences(
    result: Estimates, references: Sequence[Reference], settings: IntervalSettings
) -> Iterator[Difference]:
    """A record for each group less its reference."""
    levels, whole = result.shape[1], None
    if len(references) > 2 and len(result.df) <= limits.TESTED_CELLS:
        # One pass over the rows then serves all references.
        whole = reported_covariance(result).reshape(len(result.df), -1, levels)
    for reference in references:
        group = reference.group
        with_group = reported_covariance(result, group) if whole is None else whole[:, group]
        compared = contrast(result, group, with_group, overall_df(result, settings))
        yield from _records(result, reference, compared, settings)


def _records(
    result: Estimates, reference: Reference, compared: Contrast, settings: IntervalSettings
) -> Iterator[Difference]:
    statistic, labels, (groups, levels) = result.statistic, result.groups.grouping.labels, result.shape
    group = reference.group
    other = group * levels + np.arange(groups * levels) % levels
    interval, rows = _difference_interval(result, compared, other, settings.confidence), result.rows
    figures = figures_by_estimate(
        interval_columns(interval) | {"df": compared.df.ravel(), "p_value": compared.p_value.ravel()}
    )
    parts = apportion(interval.se**2, result.by_source + result.by_source[:, other])
    by_source = figures_by_estimate(dict(zip(result.groups.weighting.form.sources, parts, strict=True)))
    for level, minuend in product(range(levels), reference.others):
        if minuend == group:
            continue
        index = minuend * levels + level
        hidden = None if result.suppressed is None else bool(result.suppressed[[index, other[index]]].any())
        yield Difference(
            variable=statistic.variable_name,
            statistic=statistic.name,
            level=statistic.levels[level],
            quantile=statistic.quantile,
            group=labels[minuend],
            against=labels[group],
            within=list(reference.within) or None,
            deff=None,
            net=True if statistic.item and statistic.item.is_net else None,
            n=int(rows[index] + rows[other[index]]),
            variance_by_frame=by_source[index],
            suppressed=hidden,
            suppression_reason="one of its groups is suppressed" if hidden else None,
            **figures[index],
        )
