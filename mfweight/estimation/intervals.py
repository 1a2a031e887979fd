"""Degrees of freedom and intervals."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import special

from mfweight.errors import UsageError
from mfweight.estimation.measures import Interval, Measure, symmetric
from mfweight.estimation.totals import Groups, Totals
from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.numerics.distributions import satterthwaite, t_quantile
from mfweight.settings.convert import ALL
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.names import per_frame
from mfweight.weighting.weigh import Weighting

BY_STRATA = {ALL: "strata"}


def degrees_of_freedom(
    weighting: Weighting, settings: IntervalSettings, counted: Floats, variances: Floats
) -> Floats:
    """From frames × estimates counts (NaN for the frame's whole design) and variances."""
    given = settings.df
    if "strata" in given.values() and (
        given != BY_STRATA or (weighting.replicates and weighting.replicates.given)
    ):
        message = "--df strata stands alone, and needs the design's strata rather than supplied replicates."
        raise UsageError("bad_option", message, "Give a number, or leave it out.")
    if set(given) == {ALL} and given != BY_STRATA:
        return np.full(variances.shape[1], float(given[ALL]))
    each = np.fmin(counted, weighting.df[:, None])
    if weighting.survey.shared:
        if set(given) - {ALL}:
            raise UsageError(
                "bad_option", "under --shared-psu the frames have one --df.", "Give it without a frame."
            )
        return weighting.capped(each[0])
    for frame, value in enumerate(per_frame(given, weighting.survey.names, "--df")):
        if value is not None and value != "strata":
            each[frame] = float(value)
    # Without a variance to go by, the frames that hold rows of the estimate count in full.
    parts, holding = np.nan_to_num(variances), ~np.isnan(counted)
    of_rows = np.where(holding | ~holding.any(axis=0), each, 0).sum(axis=0)
    return weighting.capped(np.where((parts > 0).any(axis=0), satterthwaite(parts, each), of_rows))


def design_df(weighting: Weighting, settings: IntervalSettings) -> float:
    """One figure for the whole design: the frames' sum, or what the user gave."""
    given = {} if settings.df == BY_STRATA else settings.df
    if set(given) == {ALL} or weighting.survey.shared:
        return float(given.get(ALL, weighting.df[0]))
    each = zip(per_frame(given, weighting.survey.names, "--df"), weighting.df, strict=True)
    return float(weighting.capped(np.array(sum(float(value or own) for value, own in each))))


def effective_size(interval: Interval, rows: Ints) -> Floats:
    """p(1 − p)/v, or the number of rows where that is undefined."""
    p = interval.estimate
    return np.where(
        (interval.se > 0) & (p > 0) & (p < 1), divide(p * (1 - p), interval.se**2), rows + 0 * interval.se
    )


def korn_graubard(interval: Interval, rows: Ints, df: Floats, confidence: float) -> Interval:
    """Korn and Graubard (1998): Clopper and Pearson's at the effective size times (t_{n−1}/t_df)², at
    most n.
    """
    tail, p = (1 - confidence) / 2, np.clip(interval.estimate, 0, 1)
    shrink = (t_quantile(1 - tail, np.maximum(rows - 1.0, 1)) / t_quantile(1 - tail, df)) ** 2
    size = np.minimum(effective_size(interval, rows) * np.where((p > 0) & (p < 1), shrink, 1), rows)
    low = np.where(p > 0, special.betaincinv(size * p, size * (1 - p) + 1, tail), 0 * size)
    high = np.where(p < 1, special.betaincinv(size * p + 1, size * (1 - p), 1 - tail), 1 + 0 * size)
    return _unless_exact(interval, low, high)


def _wilson(interval: Interval, rows: Ints, df: Floats, confidence: float) -> Interval:
    """Wilson (1927) at the effective size, with t in place of z."""
    p, step = (
        np.clip(interval.estimate, 0, 1),
        divide(t_quantile(0.5 + confidence / 2, df) ** 2, effective_size(interval, rows)),
    )
    reach = np.sqrt(step * (p * (1 - p) + step / 4))
    return _unless_exact(interval, (p + step / 2 - reach) / (1 + step), (p + step / 2 + reach) / (1 + step))


def _unless_exact(interval: Interval, low: Floats, high: Floats) -> Interval:
    """A proportion that calibration or a census fixes is its own interval."""
    p = interval.estimate
    exact = (interval.se < 1e-9) & (p > 0) & (p < 1)
    return replace(interval, low=np.where(exact, p, low), high=np.where(exact, p, high))


def _wald(interval: Interval, rows: Ints, df: Floats, confidence: float) -> Interval:
    return symmetric(interval.estimate, interval.se, t_quantile(0.5 + confidence / 2, df))


OF_PROPORTIONS = {"korn-graubard": korn_graubard, "wilson": _wilson, "wald": _wald}


def replicate_percentiles(values: Floats, confidence: float) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.asarray(np.nanquantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=0))


def at_bounds(
    groups: Groups, measure: Measure, totals: Totals, interval: Interval, sampled: Bools, confidence: float
) -> tuple[Interval, Bools]:
    """Without a case the standard error is 0, but a 0/1 variable has Korn and Graubard's interval for n rows.

    Also gives the estimates that have no case, or nothing but cases.
    """
    scale = 1.0 if measure.is_ratio else totals.size
    none = (np.abs(totals.estimate) <= 1e-14 * scale) & sampled
    every = (np.abs(totals.estimate - 1) <= 1e-14) & sampled & (measure.is_ratio and measure.over is None)
    if measure.statistic in ("size", "quantile") or not (none | every).any():
        return interval, none & False
    binary = True
    if measure.category is None:
        values = measure.numerator()
        none &= groups.sum(np.abs(groups.weight * values))[: groups.count] == 0
        binary = measure.over is None and bool(((values == 0) | (values == 1)).all())
        every &= binary
    reach = (1 - ((1 - confidence) / 2) ** (1 / np.maximum(totals.rows, 1))) * scale if binary else np.nan
    reach = np.where(np.isnan(interval.se), np.nan, reach)
    low = np.where(none, 0 * reach, np.where(every, 1 - reach, interval.low))
    high = np.where(none, reach, np.where(every, 1 + 0 * reach, interval.high))
    return replace(interval, low=low, high=high), none | every
