"""Calibration's equations, set up on as few rows as they allow, for the full sample or a replicate."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.numerics.newton import TOLERANCE, Problem, Solution, solve, target_sizes
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.targets import Targets
from mfweight.weighting.cells import Cells

Limits = tuple[float, float]
# A ratio under this may mean that the targets were met by taking the weight from a whole margin.
_VANISHED = 1e-3


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The full sample or a replicate, with an entry for each pattern of the targets' variables."""

    weight: Floats
    # The weights before the frames were combined, where some targets are on those.
    unshared: Floats | None = None
    # In a replicate: the resampling factors, which limits on the weights grow with, and the targets' shifts.
    factor: Floats | None = None
    shift: Floats | None = None


class Calibrated(NamedTuple):
    # Per pattern.
    factor: Floats
    # The rows that got one factor, where households are to.
    household: Ints | None
    solution: Solution


class Equations:
    """Rows with the same pattern of the targets' variables get one factor, and so does a household."""

    def __init__(
        self, targets: Targets, settings: CalibrationSettings, household: Ints | None, patterns: Cells
    ) -> None:
        self._targets, self._settings, self._household = targets, settings, household
        self._columns = targets.columns.take(patterns.first)
        self._excluded = None if targets.excluded is None else targets.excluded[patterns.first]
        self._totals = np.array([target.total for target in targets.targets])
        self._is_sum, self._is_subgroup = targets.of_kind("sum"), targets.of_kind("subgroup")
        # What each target's miss is measured against. The full sample sets it for every replicate.
        self._sizes: Floats | None = None

    def completed(self, columns: Coded, sample: Sample) -> Coded:
        """Add the parts of the targets' variables that depend on the weights."""
        weight = sample.weight
        if self._is_subgroup.any():
            columns = columns.less(np.where(self._is_subgroup, columns.totals(weight) / weight.sum(), 0.0))
        if sample.unshared is not None:
            agreements = Coded(self._targets.agreements, columns.rows, columns.width)
            lost = weight == 0 if self._excluded is None else (weight == 0) & ~self._excluded
            if agreements.totals(lost * sample.unshared, absolute=True).any():
                message = (
                    "--agree-on compares the frames in each overlap, and this estimator gives one of them "
                    "no share."
                )
                raise DataError("calibration_failed", message, "Use --estimator sm, pm or rate.")
            columns = columns.plus(agreements.scaled(divide(sample.unshared, weight)))
        return columns

    def solve(
        self, sample: Sample, limits: Limits | None = None, start: Solution | None = None
    ) -> Calibrated:
        """The factors that meet the targets, with every weight inside the `limits`."""
        weight, columns, totals = sample.weight, self.completed(self._columns, sample), self._totals
        if self._is_sum.any():
            totals = np.where(self._is_sum, columns.totals(weight), totals)
        problem = Problem(
            columns,
            totals if sample.shift is None else totals + sample.shift,
            self._settings.method,
            self._settings.bounds,
        )
        if self._sizes is None:
            self._sizes = target_sizes(problem, weight)
        if self._excluded is not None:
            weight = np.where(self._excluded, 0.0, weight)
        if limits:
            problem = _limited(problem, weight, sample.factor, limits)
        if self._household is None:
            household, solution = None, self._solved(problem, weight, start)
            factor = solution.ratio
        else:
            household = _within_limits(problem, weight, self._household)
            solution = self._solved(*_by_household(problem, weight, household), start)
            factor = solution.ratio[household]
        if self._excluded is not None:
            factor = np.where(self._excluded, 0.0, factor)
        return Calibrated(factor, household, solution)

    def _solved(self, problem: Problem, weight: Floats, start: Solution | None) -> Solution:
        if start is None and problem.low is None:
            self._check_possible(problem, weight)
        solution = solve(problem, weight, start, self._sizes)
        if not solution.converged or solution.ratio.min() < _VANISHED:
            self._check_shares_have_rows(problem, weight)
        if solution.converged:
            return solution
        miss = self._miss(problem, solution)
        if problem.low is not None:
            message = f"the targets cannot be kept under trimming: {miss}"
            raise DataError("bounds_not_met", message, "Loosen --trim or --trim-below.", option="trim")
        if problem.bounds:
            message = f"the targets cannot be met within --bounds: {miss}"
            raise DataError("bounds_not_met", message, "Widen the bounds, or merge levels.")
        hint = "Check the targets and their units, merge sparse levels, or try --distance linear."
        raise DataError("no_convergence", f"calibration does not converge: {miss}", hint)

    def _check_possible(self, problem: Problem, weight: Floats) -> None:
        """Refuse targets that no weights at all could meet."""
        self._check_shares_have_rows(problem, weight)
        reach = problem.columns.totals(weight, absolute=True)
        for target, total in zip(self._targets.targets, reach, strict=True):
            if total == 0 and target.total != 0:
                message = f"no row with a weight counts towards {target}, whose target is {target.total:g}."
                raise DataError("target_without_rows", message, "Merge levels, or drop the target.")
        linear = solve(Problem(problem.columns, problem.totals, "linear"), np.abs(weight), None, self._sizes)
        if linear.error > 10 * TOLERANCE:
            message = f"the targets contradict each other in this sample: {self._miss(problem, linear)}"
            raise DataError("targets_conflict", message, "Check that sizes, overlaps and margins add up.")

    def _check_shares_have_rows(self, problem: Problem, weight: Floats) -> None:
        """Refuse a share of a level without rows, which only taking all weight from its margin would meet."""
        if not any(target.share for target in self._targets.targets):
            return
        # Without rows of the level, every term of Σ w (I − share) is negative.
        signed, reach = problem.columns.totals(np.abs(weight)), problem.columns.totals(weight, absolute=True)
        for target, all_negative in zip(self._targets.targets, signed < -reach * (1 - 1e-12), strict=True):
            if target.share and all_negative:
                message = f"no row with a weight counts towards {target}, whose target is {target.share:g}."
                raise DataError("target_without_rows", message, "Merge levels, or drop the target.")

    def _miss(self, problem: Problem, solution: Solution) -> str:
        assert self._sizes is not None
        worst = int(np.abs(solution.gap).argmax())
        total = problem.totals[worst]
        reached = total + solution.gap[worst] * self._sizes[worst]
        relative = f" ({reached / total - 1:+.3%})" if total else ""
        return (
            f"{self._targets.targets[worst]} reaches {reached:.10g} against a target of {total:.10g}, off by "
            f"{reached - total:+.6g}{relative}."
        )


def _limited(problem: Problem, weight: Floats, factor: Floats | None, limits: Limits) -> Problem:
    """Turn limits on the weights into limits on each row's calibration ratio.

    In a replicate, a row's limits grow with its resampling factor.
    """
    empty = weight == 0
    ratio_per_weight = divide(1.0 if factor is None else factor, weight, otherwise=1.0)
    low, high = limits[0] * ratio_per_weight, limits[1] * ratio_per_weight
    if ratio_per_weight.min() < 0:
        low, high = np.minimum(low, high), np.maximum(low, high)
    if (bounds := problem.bounds) and (((low > bounds[1]) | (high < bounds[0])) & ~empty).any():
        message = "some weights cannot lie within both --bounds and the trimming limits."
        raise DataError("bounds_not_met", message, "Widen one of them.", option="trim")
    return replace(problem, low=low, high=high)


def _by_household(problem: Problem, weight: Floats, household: Ints) -> tuple[Problem, Floats]:
    """The same problem for one factor per household, whose variables are its rows' weighted means."""
    count = int(household.max()) + 1
    size = sums(household, weight, count)
    means = Coded.of(problem.columns.grouped(household, count, divide(weight, size[household])))
    if problem.low is None or problem.high is None:
        return replace(problem, columns=means), size
    low, high = _tightest(problem.low, problem.high, weight, household)
    return replace(problem, columns=means, low=low, high=high), size


def _tightest(low: Floats, high: Floats, weight: Floats, household: Ints) -> tuple[Floats, Floats]:
    """Each household's limits on its factor, such that every row keeps its own."""
    count, used = int(household.max()) + 1, weight != 0
    highest_low, lowest_high = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(highest_low, household[used], low[used])
    np.minimum.at(lowest_high, household[used], high[used])
    return highest_low, lowest_high


def _within_limits(problem: Problem, weight: Floats, household: Ints) -> Ints:
    """The households, with those taken row by row whose weights differ too much for one factor to fit."""
    if problem.low is None or problem.high is None:
        return household
    low, high = _tightest(problem.low, problem.high, weight, household)
    apart = (low > high)[household]
    return np.where(apart, len(low) + np.cumsum(apart) - 1, household)
