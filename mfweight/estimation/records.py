"""Estimates as the report's records."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mfweight.estimation.intervals import Interval
from mfweight.estimation.results import Estimates
from mfweight.numerics.arrays import Floats, divide
from mfweight.report import Estimate


def plain(values: Floats) -> list[float | None]:
    """Floats for the report: None where undefined, and no negative zero."""
    return np.where(np.isfinite(values), values + 0.0, None).tolist()  # type: ignore[call-overload,no-any-return]


def estimate_records(results: Sequence[Estimates]) -> list[Estimate]:
    return [record for result in results for record in records_of(result)]


def figures_by_estimate(columns: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """From a column for each field to the fields of each record."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(plain, columns.values()), strict=True)]


class Marks(NamedTuple):
    """In a banner: each group's letter, and for each estimate the letters of the groups that it exceeds."""

    letters: list[str]
    exceeds: list[str]


def interval_columns(interval: Interval) -> dict[str, Floats]:
    """The figures that estimates and differences have alike, by their fields."""
    return {
        "estimate": interval.estimate,
        "se": interval.se,
        "variance": interval.se**2,
        "cv": divide(interval.se, np.abs(interval.estimate), np.nan),
        "ci_low": interval.low,
        "ci_high": interval.high,
    }


def records_of(result: Estimates, banner: bool = False, marks: Marks | None = None) -> Iterator[Estimate]:
    """A record for each estimate, level after level."""
    statistic, interval, levels = result.statistic, result.interval, len(result.statistic.levels)
    columns = interval_columns(interval) | {"df": result.df, "deff": result.deff}
    if result.noise is not None:
        columns["se_mc_error"] = result.noise
    if banner:
        columns["effective_n"] = statistic.per_estimate(statistic.base.effective_size)
        columns["weighted_n"] = statistic.per_estimate(statistic.base.size)
    figures, rows = figures_by_estimate(columns), result.rows.tolist()
    by_source = figures_by_estimate(
        dict(zip(result.groups.weighting.form.sources, result.by_source, strict=True))
    )
    for place, level in enumerate(statistic.levels):
        for group, labels in enumerate(result.groups.grouping.labels):
            index = group * levels + place
            yield Estimate(
                variable=statistic.variable_name,
                statistic=statistic.name,
                level=level,
                quantile=statistic.quantile,
                group=labels,
                n=rows[index],
                net=True if statistic.item and statistic.item.is_net else None,
                variance_by_frame=by_source[index],
                letter=marks.letters[group] if marks else None,
                exceeds=marks.exceeds[index] if marks else None,
                suppressed=None if result.suppressed is None else bool(result.suppressed[index]),
                suppression_reason=(result.reasons[index] or None) if result.reasons else None,
                **figures[index],
            )
