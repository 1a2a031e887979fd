"""Calibration and trimming: the steps that follow the estimator."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mfweight.arrays import (
    Bools,
    Floats,
    Ints,
    Matrix,
    cross,
    dense,
    divide,
    first_rows,
    pseudo_inverse,
    scale_rows,
    sparse,
    sums,
)
from mfweight.errors import DataError, UsageError
from mfweight.options import Options
from mfweight.survey.targets import Target, Targets
from mfweight.variance.linearised import Correction
from mfweight.weighting.cells import Parcels
from mfweight.weighting.solver import TOLERANCE, Problem, Solution, gram, solve, target_sizes


def row_patterns(targets: Targets, rows: int, trims: bool) -> Ints:
    """Rows with one code get one calibration ratio."""
    if trims or targets.agreements or any(values is not None for _, values in targets.entries):
        return np.arange(rows, dtype=np.int32)
    return cross(*(index + 1 for index, _ in targets.entries))[0]


def _matrix(entries: list[tuple[Ints, Floats | None]], rows: Ints, width: int) -> Matrix:
    own = [(index[rows], np.ones(len(rows)) if values is None else values[rows]) for index, values in entries]
    filled = [np.flatnonzero(index >= 0).astype(np.int32) for index, _ in own]
    none = np.zeros(0, dtype=np.int32)
    return sparse(
        np.concatenate([np.zeros(0), *(values[kept] for (_, values), kept in zip(own, filled, strict=True))]),
        np.concatenate([none, *filled]),
        np.concatenate([none, *(index[kept] for (index, _), kept in zip(own, filled, strict=True))]),
        (len(rows), width),
    )


class Calibration:
    """Solves on the distinct patterns of the targets' variables. The first call is the full sample's."""

    def __init__(self, targets: Targets, options: Options, parcels: Parcels, pattern: Ints) -> None:
        self.targets, self.options, self.parcels, self.pattern_of_row = targets, options, parcels, pattern
        self.distance = options.calibration_distance
        self.pattern = pattern[parcels.row]
        self.patterns = int(pattern.max()) + 1
        self._row = first_rows(pattern, self.patterns)
        self._columns = _matrix(targets.entries, self._row, len(targets.targets))
        self._totals = np.array([target.total for target in targets.targets])
        self._full: dict[str, tuple[Problem, Floats, Solution, Floats]] = {}

    @cached_property
    def _agreement_columns(self) -> Matrix:
        return _matrix(self.targets.agreements, self._row, len(self._totals))

    def _by_pattern(self, by_parcel: Floats) -> Floats:
        return sums(self.pattern, by_parcel, self.patterns)

    def _problem(self, weight: Floats, own_weight: Floats) -> Problem:
        columns = self._columns
        if self.targets.agreements:
            own = self._by_pattern(own_weight)
            if ((weight == 0) & (own != 0) & (np.diff(self._agreement_columns.indptr) > 0)).any():
                message = (
                    "--agree-on compares the frames in each overlap, and this estimator gives one of them "
                    "no share."
                )
                raise DataError("calibration_failed", message, "Use --estimator sm, pm or ess.")
            columns = columns + scale_rows(self._agreement_columns, divide(own, weight))
        return Problem(columns, self._totals, self.distance, self.options.bounds)

    def calibrate(self, by_parcel: Floats, own_weight: Floats) -> Floats:
        """Each parcel's ratio of new to old weight.

        `own_weight` is its weight before the frames were combined.
        """
        weight = self._by_pattern(by_parcel)
        return self._solve("calibration", self._problem(weight, own_weight), weight)

    def trim(
        self, by_parcel: Floats, own_weight: Floats, factor: Floats | None, limits: tuple[float, float]
    ) -> Floats:
        """The same calibration with every weight held within the limits; parcels are single rows here.

        Without targets, the sum of the weights is kept. A replicate's limits grow with its factors.
        """
        weight = self._by_pattern(by_parcel)
        if self.targets.targets:
            problem = self._problem(weight, own_weight)
        else:
            problem = Problem(np.ones((len(weight), 1)), np.array([weight.sum()]), "raking")
        unit = divide(1.0 if factor is None else self._by_pattern(factor), weight, 1.0)
        ends = limits[0] * np.where(unit == 0, 1, unit), limits[1] * np.where(unit == 0, 1, unit)
        low, high = np.minimum(*ends), np.maximum(*ends)
        if (bounds := problem.bounds) and (((low > bounds[1]) | (high < bounds[0])) & (weight != 0)).any():
            message = "some weights cannot lie within both --bounds and the trimming limits."
            raise DataError("bounds_not_met", message, "Widen one of them.")
        return self._solve("trimming", replace(problem, low=low, high=high), weight)

    def _solve(self, step: str, problem: Problem, weight: Floats) -> Floats:
        if step in self._full:
            _, _, start, sizes = self._full[step]
            solution = solve(problem, weight, start, sizes)
        else:
            sizes = target_sizes(problem, weight)
            if step == "calibration":
                self._check_possible(problem, weight, sizes)
            solution = solve(problem, weight, None, sizes)
            self._full[step] = problem, weight, solution, sizes
        if not solution.converged:
            raise self._failure(step, problem, solution)
        return solution.ratio[self.pattern]

    def _check_possible(self, problem: Problem, weight: Floats, sizes: Floats) -> None:
        """Refuse targets that no weights at all could meet."""
        reach = abs(problem.columns).T @ np.abs(weight)
        for target, total in zip(self.targets.targets, reach, strict=True):
            if total == 0 and target.total != 0:
                message = f"no row with a weight counts towards {target}, whose target is {target.total:g}."
                raise DataError("target_without_rows", message, "Merge levels, or drop the target.")
        linear = solve(Problem(problem.columns, problem.totals, "linear"), np.abs(weight), None, sizes)
        if linear.error > 10 * TOLERANCE:
            message = f"the targets contradict each other in this sample: {self._miss(problem, linear)}"
            raise DataError("targets_conflict", message, "Check that sizes, overlaps and margins add up.")

    def _miss(self, problem: Problem, solution: Solution) -> str:
        worst = int(np.abs(solution.gap).argmax())
        total, reached = problem.totals[worst], (problem.columns.T @ solution.weights)[worst]
        name = str(self.targets.targets[worst]) if self.targets.targets else "the sum of the weights"
        relative = f" ({reached / total - 1:+.3%})" if total else ""
        return (
            f"{name} reaches {reached:.10g} against a target of {total:.10g}, off by "
            f"{reached - total:+.6g}{relative}."
        )

    def _failure(self, step: str, problem: Problem, solution: Solution) -> DataError:
        miss = self._miss(problem, solution)
        if step == "trimming":
            return DataError(
                "bounds_not_met",
                f"the targets cannot be kept under trimming: {miss}",
                "Loosen --trim or --trim-below.",
            )
        if problem.bounds:
            return DataError(
                "bounds_not_met",
                f"the targets cannot be met within --bounds: {miss}",
                "Widen the bounds, or merge levels.",
            )
        hint = "Check the targets and their units, merge sparse levels, or try --distance linear."
        return DataError("no_convergence", f"calibration does not converge: {miss}", hint)

    def report(self) -> dict[str, Any]:
        problem, weight, solution, _ = self._full["calibration"]
        final = self._full.get("trimming", self._full["calibration"])[2]
        before, after = problem.columns.T @ weight, problem.columns.T @ final.weights
        ratios = final.ratio[weight != 0]
        return {
            "distance": self.distance,
            "bounds": list(problem.bounds) if problem.bounds else None,
            "iterations": solution.iterations,
            "ratio_min": float(ratios.min()),
            "ratio_max": float(ratios.max()),
            "targets": [
                _describe(*entry)
                for entry in zip(self.targets.targets, before.tolist(), after.tolist(), strict=True)
            ],
        }

    def correction(self, before: Floats, final: Floats, free: Bools) -> Correction:
        """Regress on the targets' variables with the weights before, and weigh the residuals by the final
        ones.

        Only the `free` rows, which trimming does not hold, enter the regression. Trimming without targets
        keeps Σd, which is itself an estimate.
        """
        from scipy.sparse import csr_array

        columns = next(iter(self._full.values()))[0].columns
        inverse = pseudo_inverse(gram(columns, sums(self.pattern_of_row, before * free, self.patterns)))
        by_row = csr_array(columns)[self.pattern_of_row]
        undo = divide(before * free, final)

        def coefficients(values: Matrix) -> Floats:
            return np.asarray(inverse @ dense(by_row.T @ scale_rows(values, undo)))

        return Correction(scale_rows(by_row, final if self.targets.targets else final - before), coefficients)


def _describe(target: Target, before: float, after: float) -> dict[str, Any]:
    named = {"name": str(target), "kind": target.kind, "variable": target.variable, "level": target.level}
    return named | {"frame": target.frame, "target": target.total, "before": before, "after": after}


def trimming_limits(options: Options, weights: Floats) -> tuple[float, float]:
    """`5x` is five times the median of the positive weights."""
    median = float(np.median(weights[weights > 0]))

    def limit(text: str | None, otherwise: float) -> float:
        return otherwise if text is None else float(text[:-1]) * median if text.endswith("x") else float(text)

    low, high = limit(options.trim_below, -np.inf), limit(options.trim, np.inf)
    if low >= high:
        raise UsageError(
            "bad_option", f"--trim-below ({low:g}) is not below --trim ({high:g}).", "Correct one."
        )
    return low, high
