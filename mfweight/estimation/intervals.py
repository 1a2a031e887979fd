"""Confidence intervals."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.numerics.distributions import t_quantile
from mfweight.settings.stages import IntervalSettings


@dataclass(frozen=True, kw_only=True)
class Interval:
    """Per estimate. NaN stands for undefined."""

    estimate: Floats
    se: Floats
    low: Floats
    high: Floats
    # Where the interval is too short for a reason of its own.
    doubtful: Bools | None = None

    def with_ends(self, low: Floats, high: Floats) -> "Interval":
        """Other ends, for the estimates that have a standard error."""
        undefined = np.isnan(self.se)
        return replace(self, low=np.where(undefined, np.nan, low), high=np.where(undefined, np.nan, high))


def symmetric(estimate: Floats, se: Floats, df: Floats, confidence: float) -> Interval:
    reach = t_quantile(0.5 + confidence / 2, df) * se
    return Interval(estimate=estimate, se=se, low=estimate - reach, high=estimate + reach)


def skewed(interval: Interval, skewness: Floats, is_binary: bool, confidence: float) -> Interval:
    """Stretch a symmetric interval towards the long tail, for estimates whose `skewness` is M/SE³.

    The long side lets the variance grow with the true value, as in Andersson (2004, Ecology 85:3166). The
    constants were tuned by simulation.
    """
    size, reach = np.minimum(np.abs(skewness), 1), interval.high - interval.estimate
    u = (0.5 if is_binary else 0.75) * size * special.ndtri(0.5 + confidence / 2)
    long, short = reach * (u + np.hypot(1, u)), reach / (1 + np.minimum(size / 2, 0.1))
    below, above = np.where(skewness >= 0, [short, long], [long, short])
    return interval.with_ends(interval.estimate - below, interval.estimate + above)


def replicate_percentiles(values: Floats, confidence: float) -> Floats:
    """The two ends, from replicates × estimates values."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.asarray(np.nanquantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=0))


def proportion_interval(
    estimate: Floats, se: Floats, rows: Ints, df: Floats, settings: IntervalSettings
) -> Interval:
    """The kind that the settings name, and by default the one on the logit scale."""
    wald = symmetric(estimate, se, df, settings.confidence)
    if settings.interval == "wald":
        return wald
    if settings.interval == "korn-graubard":
        return korn_graubard(wald, rows, df, settings.confidence)
    if settings.interval == "wilson":
        return _wilson(wald, rows, df, settings.confidence)
    return _logit(wald, df, settings.confidence)


def _logit(interval: Interval, df: Floats, confidence: float) -> Interval:
    """The t interval for log(p/(1 − p)). At p = 0 or 1 it is that point, and beyond them undefined."""
    estimate, t = interval.estimate, t_quantile(0.5 + confidence / 2, df)
    inside = (estimate > 1e-14) & (estimate < 1 - 1e-14)
    p = np.where(inside, estimate, np.nan)
    odds, stretch = p / (1 - p), np.exp(np.minimum(t * divide(interval.se, p * (1 - p)), 300))
    point = np.where(np.abs(estimate - 0.5) < 0.5 + 1e-14, estimate, np.nan)
    return interval.with_ends(
        np.where(inside, odds / (odds + stretch), point),
        np.where(inside, odds * stretch / (1 + odds * stretch), point),
    )


def effective_size(interval: Interval, rows: Ints) -> Floats:
    """p(1 − p)/v, or the number of rows where that is undefined. NaN without a standard error."""
    p = interval.estimate
    size = np.where((interval.se > 0) & (p > 0) & (p < 1), divide(p * (1 - p), interval.se**2), rows)
    return np.where(np.isnan(interval.se), np.nan, size)


def korn_graubard(interval: Interval, rows: Ints, df: Floats, confidence: float) -> Interval:
    """Korn and Graubard (1998): Clopper and Pearson's at the effective size × (t_{n−1}/t_df)², at most n."""
    tail, p = (1 - confidence) / 2, np.clip(interval.estimate, 0, 1)
    shrink = (t_quantile(1 - tail, np.maximum(rows - 1.0, 1)) / t_quantile(1 - tail, df)) ** 2
    size = np.minimum(effective_size(interval, rows) * np.where((p > 0) & (p < 1), shrink, 1), rows)
    low = np.where(p > 0, special.betaincinv(size * p, size * (1 - p) + 1, tail), 0.0)
    high = np.where(p < 1, special.betaincinv(size * p + 1, size * (1 - p), 1 - tail), 1.0)
    return _unless_exact(interval, low, high)


def _wilson(interval: Interval, rows: Ints, df: Floats, confidence: float) -> Interval:
    """Wilson (1927) at the effective size, with t in place of z."""
    p = np.clip(interval.estimate, 0, 1)
    step = divide(t_quantile(0.5 + confidence / 2, df) ** 2, effective_size(interval, rows))
    reach = np.sqrt(step * (p * (1 - p) + step / 4))
    return _unless_exact(interval, (p + step / 2 - reach) / (1 + step), (p + step / 2 + reach) / (1 + step))


def _unless_exact(interval: Interval, low: Floats, high: Floats) -> Interval:
    """A proportion that calibration or a census fixes is its own interval."""
    p = interval.estimate
    exact = (interval.se < 1e-9) & (p > 0) & (p < 1)
    return interval.with_ends(np.where(exact, p, low), np.where(exact, p, high))


def at_extremes(interval: Interval, no_case: Bools, only_cases: Bools, reach: Floats) -> Interval:
    """Intervals that `reach` this far up from 0 where there is no case, and down from 1 with only cases."""
    low = np.select([no_case, only_cases], [np.where(np.isnan(reach), np.nan, 0.0), 1 - reach], interval.low)
    high = np.select([no_case, only_cases], [reach, 1.0], interval.high)
    return interval.with_ends(low, high)


def reach_without_cases(rows: Ints, confidence: float) -> Floats:
    """The upper end of Korn and Graubard's interval for a proportion of 0 in so many rows."""
    return np.asarray(1 - ((1 - confidence) / 2) ** (1 / np.maximum(rows, 1)))
