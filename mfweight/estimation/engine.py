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
    divide,
    in_threads,
    sums,
)
from mfweight.errors import DataError, UsageError, listing
from mfweight.estimation.measures import Interval, Measure
from mfweight.estimation.replication import Replicated, Replicator
from mfweight.estimation.statistics import measures
from mfweight.estimation.weighted import Weighted
from mfweight.survey.roles import per_frame
from mfweight.survey.study import Study
from mfweight.values import ALL
from mfweight.variance.freedom import Freedom, count_freedom, rank_freedom
from mfweight.variance.linearised import Linearised
from mfweight.variance.strata import FEW_DF, Concentration, StratumVariances, has_small_strata
from mfweight.variance.student import satterthwaite, t_quantile

# Below this many rows with a value, intervals rest on an approximation that cannot be relied on.
FEW_ROWS = 10
_MOST_SUSPECTS = 20


@dataclass(frozen=True)
class _Sums:
    """One measure's total or ratio by group, with its analytic variance by frame."""

    estimate: Floats
    by_frame: Floats
    simple_variance: Floats
    rows: Ints
    size: Floats
    concentration: Concentration | None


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
    # Groups with nothing but zeros, or for a 0/1 variable nothing but ones.
    no_cases: Bools
    # Set where the design has strata of few PSUs.
    concentration: Concentration | None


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
        survey, given = self.context.survey, self.context.options.df
        self._is_supplied = bool(weighted.replicates and weighted.replicates.given)
        if "strata" in given.values() and (self._is_supplied or given != {ALL: "strata"}):
            message = (
                "--df strata stands alone, and needs the design's strata rather than supplied replicates."
            )
            raise UsageError("bad_option", message, "Give a number, or leave it out.")
        self._wants_strata = given.get(ALL) == "strata" or (
            not given and not self._is_supplied and has_small_strata(weighted.form)
        )
        if self._wants_strata:
            form = weighted.form if study.unit is None else weighted.form.on(study.unit)
            self._strata = StratumVariances(form, study.group, self.slots)
            self._whole_strata = StratumVariances(weighted.form, np.zeros(survey.size, np.int32), 1)
        self._freedoms: dict[int, Freedom] = {}
        self.linearised = (
            None
            if splits and not self._wants_strata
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
        concentration = self._concentration(weighted) if self._wants_strata else None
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
        return _Sums(total[own], by_frame[:, own], simple[own], rows[own], size[own], concentration)

    def _concentration(self, weighted: Floats) -> Concentration:
        """The weighting steps' residuals are formed only for groups whose own values look concentrated."""
        assert self.linearised is not None
        found = self._strata.concentration(weighted)
        df, share, own_df = (values[: self.groups] for values in (found.df, found.share, found.own_df))
        if self.linearised.corrections:
            suspects = np.argsort(df)[: 1 + min(int((df < FEW_DF).sum()), _MOST_SUSPECTS)]
            groups = range(self.groups) if self.context.options.df else suspects.tolist()
            df[:] = np.inf
            for group, values in zip(groups, self.linearised.residuals(weighted, groups), strict=True):
                exact = self._whole_strata.concentration(values)
                df[group], share[group], own_df[group] = exact.df[0], exact.share[0], exact.own_df[0]
        return Concentration(df, share, own_df)

    def _freedom(self, valid: Bools | None) -> Freedom:
        if id(valid) not in self._freedoms:
            counted = self.unit_weight != 0 if valid is None else valid & (self.unit_weight != 0)
            group = self.study.group if counted.all() else np.where(counted, self.study.group, self.groups)
            form, replicates = self.weighted.form, self.weighted.replicates
            self._freedoms[id(valid)] = (
                rank_freedom(replicates.given, self.study.unit, group, self.groups)
                if replicates and replicates.given
                else count_freedom(form.stages, len(form.df), self.study.unit, group, self.groups)
            )
        return self._freedoms[id(valid)]

    def _df(self, found: _Sums, freedom: Freedom, by_frame: Floats) -> Floats:
        given = self.context.options.df
        each = np.fmin(freedom.df, self.weighted.df[:, None])
        if set(given) == {ALL} and given[ALL] != "strata":
            return np.full(self.groups, float(given[ALL]))
        for frame, value in enumerate(per_frame(given, self.context.survey.names, "--df")):
            if value not in (None, "strata"):
                each[frame] = float(value or 0)
        df = self.weighted.capped(satterthwaite(np.nan_to_num(by_frame), each))
        return np.minimum(df, found.concentration.df) if given and found.concentration else df

    def run(self) -> list[Estimates]:
        options = self.context.options
        twins = {index: measure.twin for index, measure in enumerate(self.measures) if measure.twin}
        every = [*self.measures, *twins.values()]
        found = in_threads(self._sums, every, len(self.weight))
        replicated = None
        if self.weighted.replicates:
            replicator = Replicator(self.weighted, self.study, options.interval == "percentile")
            replicated = replicator.run(every, np.array([own.estimate for own in found]))
            if lost := np.count_nonzero(replicated.undefined):
                self.context.log.warn(
                    "group_vanishes",
                    f"For {lost} estimates the group has no weight in some replicates (up to "
                    f"{replicated.undefined.max():.0f}). "
                    "The other replicates stand for those, and the standard errors may be too small.",
                )
        parts = [self._by_frame(index, own, replicated) for index, own in enumerate(found)]
        for twin, index in enumerate(twins, len(self.measures)):
            parts[index] = np.where(
                parts[twin].sum(axis=0) > parts[index].sum(axis=0), parts[twin], parts[index]
            )
        results = [self._finish(i, found[i], parts[i], replicated) for i in range(len(self.measures))]
        self._warn_of_few_rows(results)
        return results

    def _by_frame(self, index: int, found: _Sums, replicated: Replicated | None) -> Floats:
        if replicated and replicated.by_frame is not None:
            return replicated.by_frame[:, index]
        return apportion(replicated.variance[index], found.by_frame) if replicated else found.by_frame

    def _finish(self, index: int, found: _Sums, by_frame: Floats, replicated: Replicated | None) -> Estimates:
        measure, options = self.measures[index], self.context.options
        freedom = self._freedom(measure.valid)
        variance = self._checked(measure, found, by_frame.sum(axis=0))
        df = self._df(found, freedom, by_frame)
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
        interval, no_cases = self._at_bounds(measure, found, interval, freedom.sampled)
        # A standard error that is all rounding has no design effect, and links are no sample of elements.
        comparable = (found.simple_variance > 1e-26 * found.estimate**2) & (self.study.unit is None)
        deff = divide(variance, found.simple_variance * comparable, np.nan)
        noise = None
        if replicated and options.variance_method == "bootstrap":
            noise = interval.se * divide(np.sqrt(replicated.noise[index]), 2 * variance)
        by_frame = apportion(interval.se**2, by_frame)
        df = np.where(np.isnan(variance), np.nan, df)
        return Estimates(
            measure, interval, by_frame, df, deff, found.rows, noise, no_cases, found.concentration
        )

    def _at_bounds(
        self, measure: Measure, found: _Sums, interval: Interval, sampled: Bools
    ) -> tuple[Interval, Bools]:
        """Without a case the standard error is 0, but the interval is Korn and Graubard's for n rows."""
        scale = 1.0 if measure.is_ratio else found.size
        none = (np.abs(found.estimate) <= 1e-14 * scale) & sampled
        every = (np.abs(found.estimate - 1) <= 1e-14) & sampled & (measure.is_ratio and measure.over is None)
        if measure.statistic in ("size", "quantile") or not (none | every).any():
            return interval, none & False
        values = measure.values()
        none &= self._sum(np.abs(self.weight * values))[: self.groups] == 0
        binary = measure.over is None and bool(((values == 0) | (values == 1)).all())
        every &= binary
        tail = (1 - self.context.options.confidence) / 2
        reach = (1 - tail ** (1 / np.maximum(found.rows, 1))) * scale if binary else np.nan
        reach = np.where(np.isnan(interval.se), np.nan, reach)
        low = np.where(none, 0 * reach, np.where(every, 1 - reach, interval.low))
        high = np.where(none, reach, np.where(every, 1 + 0 * reach, interval.high))
        return replace(interval, low=low, high=high), none | every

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
        if measure.is_ratio and (lone := self._freedom(measure.valid).single_psu).any():
            log.warn(
                "single_psu_group",
                f"{lone.sum()} groups lie within a single PSU, so {name} has no standard error there.",
            )
            variance = np.where(lone, np.nan, variance)
        return np.asarray(variance)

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
