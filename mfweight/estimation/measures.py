"""A measure is one statistic of one variable: a weighted total, or a ratio of two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide


@dataclass(frozen=True)
class Interval:
    """Per estimate. NaN stands for undefined."""

    estimate: Floats
    se: Floats
    low: Floats
    high: Floats
    # Where the interval is too short for a reason of its own.
    doubtful: Bools | None = None


def symmetric(estimate: Floats, se: Floats, t: Floats) -> Interval:
    return Interval(estimate, se, estimate - t * se, estimate + t * se)


def logit_scale(estimate: Floats, se: Floats, t: Floats) -> Interval:
    """The interval is made for log(p/(1 − p)). At p = 0 or 1 it is that point."""
    inside = (estimate > 1e-14) & (estimate < 1 - 1e-14)
    p = np.where(inside, estimate, np.nan)
    odds, stretch = p / (1 - p), np.exp(np.minimum(t * divide(se, p * (1 - p)), 300))
    ends = odds / (odds + stretch), odds * stretch / (1 + odds * stretch)
    point = np.where((np.abs(estimate - 0.5) < 0.5 + 1e-14) & (se >= 0), estimate, np.nan)
    return Interval(estimate, se, np.where(inside, ends[0], point), np.where(inside, ends[1], point))


@dataclass(frozen=True)
class Measure:
    """`values` gives the numerator per observation, 0 outside `valid`.

    A ratio's denominator is `over`, or else the count of valid observations. Proportions have no values:
    each observation's `category` is one of the `levels`, or -1.
    """

    statistic: str
    variable: str | None
    values: Callable[[], Floats] | None
    valid: Bools | None = None
    is_ratio: bool = False
    over: Floats | None = None
    category: Ints | None = None
    levels: Sequence[str | None] = (None,)
    quantile: float | None = None
    # From the total or ratio, its standard error and the t quantile to what is reported.
    interval: Callable[[Floats, Floats, Floats], Interval] = symmetric
    # For a statistic that is no ratio of totals: its value under other weights.
    recompute: Callable[[Floats], Floats] | None = None
    # Another measure, whose variance is used where it is the larger.
    twin: "Measure | None" = None

    @property
    def denominator(self) -> Floats | Bools | None:
        return self.valid if self.over is None else self.over

    @property
    def is_proportion(self) -> bool:
        """Whether it is the share of a level, or the mean of a 0/1 variable."""
        if self.statistic == "mean":
            return bool(np.isin(self.numerator(), (0, 1)).all())
        return self.category is not None

    def numerator(self, level: int = 0) -> Floats:
        return self.values() if self.values else np.asarray(self.category == level, dtype=np.float64)
