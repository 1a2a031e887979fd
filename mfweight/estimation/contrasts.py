"""Differences between groups, with the covariance that calibration and shared PSUs create."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.errors import DataError, suggest
from mfweight.estimation.comparison_df import GroupPrecision
from mfweight.estimation.engine import Estimates, Variances
from mfweight.estimation.intervals import degrees_of_freedom, replicate_percentiles
from mfweight.estimation.measures import Interval
from mfweight.estimation.records import plain
from mfweight.estimation.totals import Groups
from mfweight.files.names import name_key
from mfweight.numerics.arrays import Bools, Floats, Ints, apportion, divide
from mfweight.numerics.distributions import f_tail, t_quantile
from mfweight.report import Difference
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Grouping


def covariance(source: Variances, group: int | None = None) -> Floats:
    """Of all of a measure's totals or ratios with those of one group, or with each other."""
    levels, count = len(source.measure.levels), len(source.totals.estimate)
    wanted = slice(0, count) if group is None else slice(group * levels, (group + 1) * levels)
    if source.replicated:
        return source.replicated.roots.T @ source.replicated.roots[:, wanted]
    left = right = source.groups.totals(source.measure)[1]
    if group is not None:
        share = None if left.share is None else left.share[[group]]
        right = replace(
            left, values=left.values * (left.group == group), group=0 * left.group, groups=1, share=share
        )
    found = source.groups.weighting.linearisation.covariance(left.coded, right.coded).sum(axis=0)
    found = left.reduce(right.reduce(found).T).T[:count, :count]
    return divide(found, np.outer(source.totals.divisor, source.totals.divisor[wanted]), np.nan)


def reported_covariance(result: Estimates, group: int | None = None) -> Floats:
    """The same on the scale of the reported standard errors, which for a quantile is not that of its
    share.
    """
    stretch = (
        divide(result.interval.se, np.sqrt(np.abs(result.source.by_frame.sum(axis=0))), 1.0)
        + 0 * result.interval.se
    )
    own = stretch if group is None else stretch.reshape(result.source.groups.count, -1)[group]
    return np.asarray(covariance(result.source, group) * np.outer(stretch, own))


def overall_df(source: Variances, settings: IntervalSettings) -> float:
    """The degrees of freedom of all of a measure's rows together."""
    weighting = source.groups.weighting
    counted = Groups(weighting, source.groups.grouping.whole()).freedom(source.measure.valid).df
    return float(
        degrees_of_freedom(weighting, settings, counted, np.nansum(source.by_frame, axis=1, keepdims=True))[0]
    )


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
    shape = result.source.groups.count, len(result.measure.levels)
    estimate, variance = result.interval.estimate.reshape(shape), result.interval.se.reshape(shape) ** 2
    shared = np.einsum("gll->gl", with_group.reshape(*shape, shape[1]))
    # Without a case the standard error is 0, which a t test cannot use.
    usable = ((result.source.totals.rows > 0) & ~result.no_cases).reshape(shape)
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


def reference_groups(groupings: Sequence[Grouping], wanted: Sequence[str]) -> list[tuple[Grouping, int]]:
    """A group goes by its label or its code, by COLUMN=LABEL, or when crossed by its labels with commas."""
    known: dict[str, list[tuple[Grouping, int]]] = {}
    for grouping in (own for own in groupings if own.labels[0]):
        for group, (labels, codes) in enumerate(zip(grouping.labels, grouping.codes, strict=True)):
            for values in (list(labels.values()), codes):
                for parts in (
                    values,
                    [f"{column}={own}" for column, own in zip(labels, values, strict=True)],
                ):
                    known.setdefault(",".join(parts), []).append((grouping, group))
    found: dict[tuple[int, int], tuple[Grouping, int]] = {}
    for label in wanted:
        key = name_key(label).replace(", ", ",")
        matches = known.get(label) or [
            own
            for name, groups in known.items()
            if name_key(name).replace(", ", ",") == key
            for own in groups
        ]
        if not matches:
            raise DataError(
                "unknown_group", f"--difference: there is no group '{label}'.", suggest(label, known)
            )
        found |= {(id(grouping), group): (grouping, group) for grouping, group in matches}
    return list(found.values())


def differences(result: Estimates, group: int, settings: IntervalSettings) -> Iterator[Difference]:
    measure, groups, levels = result.measure, result.source.groups, len(result.measure.levels)
    found = contrast(result, group, reported_covariance(result, group), overall_df(result.source, settings))
    estimate, se, df = found.estimate.ravel(), found.se.ravel(), found.df.ravel()
    reach, other = (
        se * t_quantile(0.5 + settings.confidence / 2, df),
        group * levels + np.arange(len(se)) % levels,
    )
    ends = np.array([estimate - reach, estimate + reach])
    if (
        settings.interval == "percentile"
        and (replicated := result.source.replicated)
        and len(replicated.deviations)
    ):
        moved = (
            replicated.deviations - replicated.deviations[:, other] + (0 if measure.recompute else estimate)
        )
        ends = replicate_percentiles(moved, settings.confidence) + 0 * se
    rows = result.source.totals.rows
    ends = np.where(found.testable.ravel(), ends, _from_own_intervals(result.interval, other))
    asked = (rows > 0) & (rows[other] > 0)
    estimate, se, ends = (np.where(asked, figure, np.nan) for figure in (estimate, se, ends))
    columns = {
        "estimate": estimate,
        "se": se,
        "variance": se**2,
        "cv": divide(se, np.abs(estimate), np.nan),
        "ci_low": ends[0],
        "ci_high": ends[1],
        "df": df,
        "p_value": found.p_value.ravel(),
    }
    figures = list(zip(*map(plain, columns.values()), strict=True))
    by_frame = list(
        zip(*map(plain, apportion(se**2, result.by_frame + result.by_frame[:, other])), strict=True)
    )
    for index in sorted(
        (own for own in range(len(se)) if own // levels != group), key=lambda own: own % levels
    ):
        hidden = None if result.suppressed is None else bool(result.suppressed[[index, other[index]]].any())
        yield Difference(
            variable=measure.variable,
            statistic=measure.statistic,
            level=measure.levels[index % levels],
            quantile=measure.quantile,
            group=groups.grouping.labels[index // levels],
            against=groups.grouping.labels[group],
            deff=None,
            n=int(rows[index] + rows[other[index]]),
            variance_by_frame=dict(zip(groups.weighting.survey.names, by_frame[index], strict=True)),
            suppressed=hidden,
            suppression_reason="one of its groups is suppressed" if hidden else None,
            **dict(zip(columns, figures[index], strict=True)),
        )
