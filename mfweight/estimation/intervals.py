"""Degrees of freedom and intervals."""

import warnings
from dataclasses import replace

import numpy as np

from mfweight.arrays import Bools, Floats
from mfweight.errors import UsageError
from mfweight.estimation.measures import Interval, Measure
from mfweight.estimation.totals import Groups, Totals
from mfweight.settings.convert import ALL
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.roles import per_frame
from mfweight.variance.student import satterthwaite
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
    for frame, value in enumerate(per_frame(given, weighting.survey.names, "--df")):
        if value is not None and value != "strata":
            each[frame] = float(value)
    return weighting.capped(satterthwaite(np.nan_to_num(variances), each))


def design_df(weighting: Weighting, settings: IntervalSettings) -> float:
    """One figure for the whole design: the frames' sum, or what the user gave."""
    given = {} if settings.df == BY_STRATA else settings.df
    if set(given) == {ALL}:
        return float(given[ALL])
    each = zip(per_frame(given, weighting.survey.names, "--df"), weighting.df, strict=True)
    return float(weighting.capped(np.array(sum(float(value or own) for value, own in each))))


def percentiles(interval: Interval, values: Floats, confidence: float) -> Interval:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        ends = np.nanquantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=0)
    low, high = np.where(np.isnan(interval.se), np.nan, ends)
    return replace(interval, low=low, high=high)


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
