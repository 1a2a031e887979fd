"""Cells that are too unreliable to show."""

from dataclasses import replace

import numpy as np

from mfweight.estimation.intervals import effective_size, korn_graubard
from mfweight.estimation.results import Estimates
from mfweight.numerics.arrays import Bools, divide
from mfweight.settings.stages import TableSettings

_NCHS_SIZE = 30
_NCHS_DF = 8


def suppress(result: Estimates, settings: TableSettings) -> Estimates:
    """Mark the cells to hide, each with its reason.

    `nchs` follows Vital and Health Statistics 2(175), 2017, which is about proportions.
    """
    interval, rows = result.interval, result.rows
    least = max(settings.min_rows or 0, _NCHS_SIZE if settings.suppress else 0)
    hidden: dict[str, Bools] = {f"under {least} rows": rows < least}
    review: dict[str, Bools] = {}
    if settings.max_cv or settings.suppress:
        hidden["no standard error"] = np.isnan(interval.se)
    if settings.max_cv:
        cv = divide(interval.se, np.abs(interval.estimate), np.inf)
        hidden[f"CV over {settings.max_cv:g}"] = cv > settings.max_cv
    if settings.suppress and result.statistic.is_proportion:
        ends = korn_graubard(interval, rows, result.df, 0.95)
        width = ends.high - ends.low
        hidden |= {
            f"effective size under {_NCHS_SIZE}": effective_size(interval, rows) < _NCHS_SIZE,
            "interval 0.30 wide or more": width >= 0.3,
            "interval wider than 0.05 and 130% of the estimate": (width > 0.05)
            & (width > 1.3 * interval.estimate)
            & ~result.no_cases,
        }
        review = {
            "review: no events, or nothing but events": result.no_cases,
            f"review: under {_NCHS_DF} degrees of freedom": result.df < _NCHS_DF,
            "review: its complement is unreliable": (width > 0.05) & (width > 1.3 * (1 - interval.estimate)),
        }
    rules = hidden | review
    reasons = np.select(list(rules.values()), list(rules), "").tolist()
    return replace(result, suppressed=np.logical_or.reduce(list(hidden.values())), reasons=reasons)
