"""Estimates as the report's records."""

from collections.abc import Iterator, Sequence

import numpy as np

from mfweight.estimation.engine import Estimates
from mfweight.numerics.arrays import Floats, divide
from mfweight.report import Estimate


def plain(values: Floats) -> list[float | None]:
    """Floats for the report: None where undefined, and no negative zero."""
    return np.where(np.isfinite(values), values + 0.0, None).tolist()  # type: ignore[call-overload,no-any-return]


def estimate_records(results: Sequence[Estimates]) -> list[Estimate]:
    return [record for result in results for record in records_of(result)]


def records_of(
    result: Estimates, banner: bool = False, marks: tuple[list[str], list[str]] | None = None
) -> Iterator[Estimate]:
    """`marks` holds each group's letter, and the letters that each estimate exceeds."""
    measure, interval, groups = result.measure, result.interval, result.source.groups
    columns = {
        "estimate": interval.estimate,
        "se": interval.se,
        "variance": interval.se**2,
        "cv": divide(interval.se, np.abs(interval.estimate), np.nan),
        "ci_low": interval.low,
        "ci_high": interval.high,
        "df": result.df,
        "deff": result.deff,
    } | ({} if result.noise is None else {"se_mc_error": result.noise})
    if banner:
        columns["effective_n"] = result.source.per_estimate(groups.effective_size(measure.valid))
    figures = list(zip(*map(plain, columns.values()), strict=True))
    by_frame, frames = list(zip(*map(plain, result.by_frame), strict=True)), groups.weighting.survey.names
    rows = result.source.totals.rows.tolist()
    for place, level in enumerate(measure.levels):
        for index, labels in zip(
            range(place, len(rows), len(measure.levels)), groups.grouping.labels, strict=True
        ):
            yield Estimate(
                variable=measure.variable,
                statistic=measure.statistic,
                level=level,
                quantile=measure.quantile,
                group=labels,
                n=rows[index],
                variance_by_frame=dict(zip(frames, by_frame[index], strict=True)),
                letter=marks[0][index // len(measure.levels)] if marks else None,
                exceeds=marks[1][index] if marks else None,
                suppressed=None if result.suppressed is None else bool(result.suppressed[index]),
                suppression_reason=(result.reasons[index] or None) if result.reasons else None,
                **dict(zip(columns, figures[index], strict=True)),
            )
