"""Estimates, standard errors and intervals for every measure and group."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfweight import limits
from mfweight.arrays import (
    Bools,
    Floats,
    Ints,
    apportion,
    counts,
    cross,
    divide,
    first_rows,
    in_threads,
    sums,
)
from mfweight.errors import DataError, listing
from mfweight.estimation.measures import Interval, Measure
from mfweight.estimation.replication import Replicated, Replicator
from mfweight.estimation.statistics import measures
from mfweight.estimation.weighted import Weighted
from mfweight.survey.study import Study
from mfweight.variance.linearised import Linearised
from mfweight.variance.student import satterthwaite, t_quantile

# Below this many rows with a value, intervals rest on an approximation that cannot be relied on.
FEW_ROWS = 10


@dataclass(frozen=True)
class _Sums:
    """One measure's total or ratio by group, with its analytic variance by frame."""

    estimate: Floats
    by_frame: Floats
    simple_variance: Floats
    rows: Ints


@dataclass(frozen=True)
class Estimates:
    """One measure's results by group."""

    measure: Measure
    interval: Interval
    by_frame: Floats
    df: Floats
    deff: Floats
    rows: Ints
    monte_carlo_error: Floats | None


def compute(weighted: Weighted, study: Study) -> list[Estimates]:
    return _Engine(weighted, study).run()


class _Engine:
    def __init__(self, weighted: Weighted, study: Study) -> None:
        recipe = weighted.recipe
        self.weighted, self.study, self.context = weighted, study, recipe.context
        self.groups = len(study.group_labels)
        # One more group takes the observations outside the subpopulation, if there are any.
        self.slots = max(self.groups, int(study.group.max()) + 1)
        # numpy widens narrower indices anew on every use.
        self.group = study.group.astype(np.intp, copy=False)
        self.weight = study.per_observation(recipe.weight)
        self.unit_weight = self.weight if recipe.first is None else study.per_observation(recipe.unit_weight)
        self.size, self.rows = self._sum(self.weight), counts(self.group, self.slots)
        self.measures = measures(study, self.context.options, self.weight, self.context.log)
        if len(self.measures) * self.groups > limits.ESTIMATES:
            message = f"{len(self.measures) * self.groups} estimates, and the limit is {limits.ESTIMATES}."
            raise DataError(
                "too_many_groups", message, "Ask for fewer groups, levels or variables at a time."
            )
        # Replicates of one frame at a time give their own split among the frames.
        splits = weighted.replicates and all(block.frame is not None for block in weighted.replicates.blocks)
        survey = self.context.survey
        self.linearised = (
            None
            if splits
            else Linearised(
                weighted.form, recipe.corrections(), survey.size, study.unit, study.group, self.slots
            )
        )

    def _sum(self, values: Floats) -> Floats:
        return sums(self.group, values, self.slots)

    def _residuals(self, measure: Measure, values: Floats, ratio: Floats) -> Floats:
        fitted = ratio.take(self.group)
        if measure.denominator is not None:
            fitted *= measure.denominator
        return np.subtract(values, fitted, out=fitted)

    def _sums(self, measure: Measure) -> _Sums:
        values, valid, group = measure.values(), measure.valid, self.group
        weighted = self.weight * values
        total = self._sum(weighted)
        size = self.size if valid is None else self._sum(self.weight * valid)
        rows = self.rows if valid is None else counts(group[valid], self.slots)
        bottom = size if measure.over is None else self._sum(self.weight * measure.over)
        ratio = divide(total, bottom)
        if measure.is_ratio:
            values = self._residuals(measure, values, ratio)
        if measure.is_ratio or self.unit_weight is not self.weight:
            weighted = self.unit_weight * values
        by_frame = np.zeros((len(self.weighted.form.df), self.slots))
        if self.linearised:
            by_frame = self.weighted.form.by_frame(self.linearised.by_term(weighted))
        if self.unit_weight is not self.weight:
            weighted = self.weight * values
        squares = self._sum(np.multiply(weighted, values, out=weighted))
        if not measure.is_ratio:
            # Subtracting the mean's part saves a pass, unless it would leave too few digits.
            raw, squares = squares, squares - total * ratio
            if (np.abs(squares) < 1e-4 * np.abs(raw)).any():
                squares = self._sum(self.weight * self._residuals(measure, values, ratio) ** 2)
        # What a simple random sample of as many rows, without replacement, would give.
        simple = divide((size - rows) * squares, rows - 1.0)
        if measure.is_ratio:
            total = np.where(bottom == 0, np.nan, ratio)
            by_frame, simple = divide(by_frame, bottom**2, np.nan), divide(simple, bottom**2)
        own = slice(0, self.groups)
        return _Sums(total[own], by_frame[:, own], simple[own], rows[own])

    def run(self) -> list[Estimates]:
        options = self.context.options
        found = in_threads(self._sums, self.measures, len(self.weight))
        replicated = None
        if self.weighted.replicates:
            replicator = Replicator(self.weighted, self.study, options.interval == "percentile")
            replicated = replicator.run(self.measures, np.array([own.estimate for own in found]))
            if lost := np.count_nonzero(replicated.undefined):
                self.context.log.warn(
                    "group_vanishes",
                    f"For {lost} estimates the group has no weight in some replicates (up to "
                    f"{replicated.undefined.max():.0f}). "
                    "The other replicates stand for those, and the standard errors may be too small.",
                )
        results = [self._finish(index, own, replicated) for index, own in enumerate(found)]
        self._warn_of_few_rows(results)
        return results

    def _finish(self, index: int, found: _Sums, replicated: Replicated | None) -> Estimates:
        measure, options, by_frame = self.measures[index], self.context.options, found.by_frame
        if replicated and replicated.by_frame is not None:
            by_frame = replicated.by_frame[:, index]
        elif replicated:
            by_frame = apportion(replicated.variance[index], by_frame)
        variance = self._checked(measure, found, by_frame.sum(axis=0))
        df = self.weighted.capped(satterthwaite(np.nan_to_num(by_frame), self.weighted.df))
        interval = measure.interval(
            found.estimate, np.sqrt(variance), t_quantile(0.5 + options.confidence / 2, df)
        )
        if replicated and replicated.values is not None and len(replicated.values):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "All-NaN slice")
                ends = np.nanquantile(
                    replicated.values[:, index],
                    [0.5 - options.confidence / 2, 0.5 + options.confidence / 2],
                    axis=0,
                )
            low, high = np.where(np.isnan(variance), np.nan, ends)
            interval = replace(interval, low=low, high=high)
        # A standard error that is all rounding has no design effect, and links are no sample of elements.
        comparable = (found.simple_variance > 1e-26 * found.estimate**2) & (self.study.unit is None)
        deff = divide(variance, found.simple_variance * comparable, np.nan)
        noise = None
        if replicated and options.variance_method == "bootstrap":
            noise = interval.se * divide(np.sqrt(replicated.noise[index]), 2 * variance)
        by_frame = apportion(interval.se**2, by_frame)
        return Estimates(
            measure, interval, by_frame, np.where(np.isnan(variance), np.nan, df), deff, found.rows, noise
        )

    def _checked(self, measure: Measure, found: _Sums, variance: Floats) -> Floats:
        """NaN where the number would mislead."""
        log, name = self.context.log, _name(measure)
        rounding = (1e-11 * np.abs(found.estimate)) ** 2
        if (negative := variance < -np.maximum(rounding, 1e-9 * np.abs(found.simple_variance))).any():
            log.warn(
                "negative_variance",
                f"The unbiased variance estimate of {name} is negative in {negative.sum()} groups, so there "
                "is no standard error.",
            )
        variance = np.where(negative | np.isnan(found.estimate), np.nan, np.maximum(variance, 0))
        if undefined := np.count_nonzero(np.isnan(found.estimate)):
            log.warn(
                "undefined_estimate",
                f"{name[0].upper()}{name[1:]} is undefined in {undefined} groups, where its denominator is "
                "0.",
            )
        if (
            measure.is_ratio
            and (suspect := variance <= np.maximum(rounding, 1e-18 * np.abs(found.simple_variance))).any()
        ):
            lone = suspect & self._in_one_psu(measure.valid)
            if lone.any():
                log.warn(
                    "single_psu_group",
                    f"{lone.sum()} groups lie within a single PSU, so {name} has no standard error there.",
                )
            variance = np.where(lone, np.nan, variance)
        return np.asarray(variance)

    def _in_one_psu(self, valid: Bools | None) -> Bools:
        """Groups whose weight all comes from one PSU that was not certain to be drawn."""
        survey, study = self.context.survey, self.study
        inside = np.flatnonzero((self.weight != 0) if valid is None else valid & (self.weight != 0))
        row = inside if study.unit is None else study.unit[inside]
        psu = np.concatenate([sample.design.unit for sample in survey.frames])
        pair, pairs = cross(study.group[inside], survey.frame[row], psu[row])
        psus = counts(study.group[inside][first_rows(pair, pairs)], self.slots)
        sampled = sums(study.group[inside], survey.design_weight[row] > 1, self.slots) > 0
        return np.asarray((psus == 1) & sampled)[: self.groups]

    def _warn_of_few_rows(self, results: list[Estimates]) -> None:
        few = np.logical_or.reduce([result.rows < FEW_ROWS for result in results])
        if few.any():
            labels = (
                ", ".join(self.study.group_labels[g].values()) or "the whole sample"
                for g in np.flatnonzero(few)
            )
            self.context.log.warn(
                "few_rows", f"Under {FEW_ROWS} rows stand behind estimates for: {listing(labels)}."
            )


def _name(measure: Measure) -> str:
    return f"the {measure.statistic}" + (f" of '{measure.variable}'" if measure.variable else "")


def plain(values: Floats) -> list[float | None]:
    """Floats for JSON: None where undefined, and no negative zero."""
    return np.where(np.isfinite(values), values + 0.0, None).tolist()  # type: ignore[call-overload,no-any-return]


def estimate_rows(results: list[Estimates], study: Study, frames: list[str]) -> list[dict[str, Any]]:
    rows = []
    for result in results:
        measure, interval = result.measure, result.interval
        columns = {
            "estimate": interval.estimate,
            "se": interval.se,
            "variance": interval.se**2,
            "cv": divide(interval.se, np.abs(interval.estimate), np.nan),
            "ci_low": interval.low,
            "ci_high": interval.high,
            "df": result.df,
            "deff": result.deff,
        }
        if result.monte_carlo_error is not None:
            columns["se_mc_error"] = result.monte_carlo_error
        listed = {name: plain(values) for name, values in columns.items()}
        by_frame = [plain(values) for values in result.by_frame]
        named = {
            "variable": measure.variable,
            "statistic": measure.statistic,
            "level": measure.level,
            "quantile": measure.quantile,
        }
        rows += [
            named
            | {"group": dict(labels)}
            | {name: values[group] for name, values in listed.items()}
            | {
                "n": int(result.rows[group]),
                "variance_by_frame": {name: own[group] for name, own in zip(frames, by_frame, strict=True)},
            }
            for group, labels in enumerate(study.group_labels)
        ]
    return rows
