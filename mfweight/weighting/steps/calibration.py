"""Calibration and trimming. Trimming is calibration with some weights held at their limit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np

from mfweight.arrays import Floats, Ints, counts, divide
from mfweight.errors import DataError, UsageError
from mfweight.matrices import Block, Coded, Inverse
from mfweight.report import CalibrationSummary, TargetOutcome, TrimmingSummary
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.weighting.steps.household import HouseholdMean
from mfweight.weighting.steps.solver import TOLERANCE, Problem, Solution, gram, solve, target_sizes
from mfweight.weighting.steps.step import Cells, Fitted, Replicate, Step, Weights

Limits = tuple[float, float]


def calibration_steps(targets: Targets, settings: CalibrationSettings, unscaled: bool) -> list[Step]:
    """`unscaled` weights are first brought near the population's size, so that bounds have a meaning."""
    steps: list[Step] = [] if targets.household is None else [HouseholdMean(targets.household)]
    if unscaled and targets.population_size:
        steps.append(_Expansion(targets.population_size))
    trimming = [_trimming(targets.rows, settings)] if settings.trims else []
    if not targets.targets:
        return steps + trimming
    if settings.trim_when == "within":
        return [*steps, Calibration("calibration", targets, settings)]
    calibration = Calibration("calibration", targets, replace(settings, trim=None, trim_below=None))
    return (
        [*steps, *trimming, calibration]
        if settings.trim_when == "before"
        else [*steps, calibration, *trimming]
    )


@dataclass
class _Expansion(Step):
    """The calibration that follows fixes the size, so the constant has no variance of its own."""

    size: float
    name = "expansion"

    def fit(self, before: Weights) -> Fitted:
        return Fitted(known=np.broadcast_to(self.size / before.by_row.sum(), len(before.base)))


def _trimming(rows: int, settings: CalibrationSettings) -> Step:
    (targets := Targets(rows)).keep_sum()
    return Calibration("trimming", targets, replace(settings, distance=None, bounds=None))


def trimming_limits(settings: CalibrationSettings, weights: Floats) -> Limits:
    """`5x` is five times the median of the positive weights, and `p95` their 95th percentile."""
    positive = weights[weights > 0]

    def limit(text: str | None, otherwise: float) -> float:
        if text is None:
            return otherwise
        if text.startswith("p"):
            return float(np.percentile(positive, float(text[1:])))
        return float(text[:-1]) * float(np.median(positive)) if text.endswith("x") else float(text)

    low, high = limit(settings.trim_below, -np.inf), limit(settings.trim, np.inf)
    if low >= high:
        raise UsageError(
            "bad_option", f"--trim-below ({low:g}) is not below --trim ({high:g}).", "Correct one."
        )
    return low, high


@dataclass
class Calibration(Step):
    """Deville and Särndal (1992), with every weight inside the limits of the settings."""

    name: str
    targets: Targets
    settings: CalibrationSettings
    powers = (1,)

    @cached_property
    def columns(self) -> Coded:
        columns = self.targets.columns
        if (household := self.targets.household) is None:
            return columns
        members = counts(household, 1)
        return Coded.of(columns.grouped(household, len(members), 1 / members[household])).take(household)

    def keys(self) -> list[Ints | None]:
        by_row = self.settings.trims or self.targets.agreements
        return [
            None if by_row or block.value is not None else block.code for block in self.columns.blocks
        ] or [None]

    def fit(self, before: Weights) -> Fitted:
        equations = _Equations(self, before)
        problem, weight = equations.problem(before.ratio, before.unshared.ratio if before.unshared else None)
        sizes = target_sizes(problem, weight)
        shown, limits, summaries = [], None, list[object]()

        def by_row(solution: Solution) -> Floats:
            return before.by_row * before.cells.spread(equations.patterns.spread(solution.ratio))

        if self.name == "calibration":
            solution = untrimmed = equations.solve(problem, weight, None, sizes)
            shown.append((self.name, by_row(solution)))
        if self.settings.trims:
            limits = trimming_limits(self.settings, shown[0][1] if shown else before.by_row)
            solution = equations.solve(_limited(problem, weight, None, limits), weight, None, sizes)
            # Multiplying out can leave a weight one rounding error past its limit.
            shown.append(("trimming", np.clip(by_row(solution), *limits) * (before.by_row != 0)))
        final = shown[-1][1]
        held = np.isclose(final[:, None], limits, rtol=1e-12, atol=0).any(axis=1) if limits else None
        review = None
        if self.name == "calibration":
            review = partial(
                self._summary, equations.by_row(problem), problem, before.by_row, final, untrimmed.iterations
            )
        if limits and held is not None:
            low, high = (limit if np.isfinite(limit) else None for limit in limits)
            summaries.append(
                TrimmingSummary(
                    low=low, high=high, rows_at_limit=int(held.sum()), when=self.settings.trim_when
                )
            )

        def redo(replicate: Replicate) -> Floats:
            problem, weight = equations.problem(replicate.ratio, replicate.unshared)
            problem = _limited(problem, weight, replicate.factor, limits) if limits else problem
            return equations.patterns.spread(equations.solve(problem, weight, solution, sizes).ratio)

        def correction() -> Correction:
            """Regress the free rows' values on the targets' variables, with the weights before, and weigh
            the residuals by the final ones. A total that is estimated keeps its own variance."""
            columns = equations.by_row(problem)
            free = None if held is None else np.where(held, 0.0, 1.0)
            regressed = before.by_row * (final != 0) * (1.0 if free is None else free)
            inverse, probe = Inverse(gram(columns, regressed)), columns.scaled(divide(regressed, final))
            # A unit drawn twice has its weight on every one of its rows.
            start, end = (
                own if before.first is None else own[before.first] for own in (before.by_row, final)
            )
            kept = [
                Block(None, columns.rows, 1, -start[:, None], start=k)
                for k in np.flatnonzero(equations.estimated).tolist()
            ]
            estimated = Coded(kept, columns.rows, columns.width)
            upstream = None if free is None else columns.scaled(end * free).plus(estimated)
            return Correction(
                columns.scaled(end).plus(estimated), lambda z: inverse @ probe.cross(z), None, free, upstream
            )

        return Fitted(
            estimated=equations.patterns.spread(solution.ratio),
            redo=redo,
            correction=correction,
            summaries=summaries,
            shown=shown,
            review=review,
        )

    def _summary(
        self, columns: Coded, problem: Problem, before: Floats, after: Floats, iterations: int, final: Floats
    ) -> CalibrationSummary:
        """`final` differs from `after` where trimming follows."""
        targets, ratios = self.targets.targets, after[before != 0] / before[before != 0]

        def reached(weight: Floats) -> list[float]:
            among = {id(own.among): own.among for own in targets if own.among is not None}
            sizes = {key: float(weight @ rows) for key, rows in among.items()}
            pairs = zip(targets, columns.totals(weight).tolist(), strict=True)
            return [
                total if own.share is None else own.share + total / sizes[id(own.among)]
                for own, total in pairs
            ]

        wanted = [
            total if own.share is None else own.share
            for own, total in zip(targets, problem.totals.tolist(), strict=True)
        ]
        return CalibrationSummary(
            distance=problem.distance,
            bounds=list(problem.bounds) if problem.bounds else None,
            iterations=iterations,
            ratio_min=float(ratios.min()),
            ratio_max=float(ratios.max()),
            sum_ratio=float(divide(after.sum(), before.sum(), 1.0)),
            targets=[
                TargetOutcome(
                    name=str(own),
                    kind=own.kind,
                    variable=own.variable,
                    level=own.level,
                    frame=own.scope.frame,
                    where=own.scope.where,
                    target=target,
                    before=first,
                    after=last,
                    slip=last / target - 1 if target and final is not after else None,
                )
                for own, target, first, last in zip(
                    targets, wanted, reached(before), reached(final), strict=True
                )
            ],
        )


def _limited(problem: Problem, weight: Floats, factor: Floats | None, limits: Limits) -> Problem:
    """Cells are single rows here. A replicate's limits grow with its factors."""
    empty = weight == 0
    unit = ((1.0 if factor is None else factor) * ~empty + empty) / (weight + empty)
    low, high = limits[0] * unit, limits[1] * unit
    if unit.min() < 0:
        low, high = np.minimum(low, high), np.maximum(low, high)
    if (bounds := problem.bounds) and (((low > bounds[1]) | (high < bounds[0])) & ~empty).any():
        message = "some weights cannot lie within both --bounds and the trimming limits."
        raise DataError("bounds_not_met", message, "Widen one of them.")
    return replace(problem, low=low, high=high)


class _Equations:
    """The calibration equations on the distinct patterns of the targets' variables."""

    def __init__(self, step: Calibration, before: Weights) -> None:
        self.step, self.before, self.targets = step, before, step.targets.targets
        cells, keys = before.cells, step.keys()
        few = 2 * prod(block.size for block in step.columns.blocks) <= cells.size
        self.patterns = Cells(
            lambda: [key[cells.first] if few and key is not None else None for key in keys], cells.size
        )
        self._columns = step.columns.take(cells.first).take(self.patterns.first)
        self._totals = np.array([target.total for target in self.targets])
        self.estimated = np.isnan(self._totals)

    def problem(self, ratio: Floats | None, unshared: Floats | None) -> tuple[Problem, Floats]:
        columns, weight, settings = (
            self._columns,
            self.patterns.total(self.before.by_cell(ratio)),
            self.step.settings,
        )
        if blocks := self.step.targets.agreements:
            assert self.before.unshared is not None
            own = self.before.unshared.by_cell(unshared)
            agreements = Coded(blocks, columns.rows, columns.width)
            if agreements.totals((weight == 0) * own, absolute=True).any():
                message = (
                    "--agree-on compares the frames in each overlap, and this estimator gives one of them "
                    "no share."
                )
                raise DataError("calibration_failed", message, "Use --estimator sm, pm or rate.")
            columns = columns.plus(agreements.scaled(divide(own, weight)))
        totals = (
            np.where(self.estimated, weight.sum(), self._totals) if self.estimated.any() else self._totals
        )
        return Problem(columns, totals, settings.method, settings.bounds), weight

    def by_row(self, problem: Problem) -> Coded:
        return problem.columns if self.step.targets.agreements else self.step.columns

    def solve(self, problem: Problem, weight: Floats, start: Solution | None, sizes: Floats) -> Solution:
        if start is None and problem.low is None:
            self._check_possible(problem, weight, sizes)
        solution = solve(problem, weight, start, sizes)
        if solution.converged:
            return solution
        miss = self._miss(problem, solution, sizes)
        if problem.low is not None:
            raise DataError(
                "bounds_not_met",
                f"the targets cannot be kept under trimming: {miss}",
                "Loosen --trim or --trim-below.",
            )
        if problem.bounds:
            raise DataError(
                "bounds_not_met",
                f"the targets cannot be met within --bounds: {miss}",
                "Widen the bounds, or merge levels.",
            )
        hint = "Check the targets and their units, merge sparse levels, or try --distance linear."
        raise DataError("no_convergence", f"calibration does not converge: {miss}", hint)

    def _check_possible(self, problem: Problem, weight: Floats, sizes: Floats) -> None:
        """Refuse targets that no weights at all could meet."""
        reach = problem.columns.totals(weight, absolute=True)
        for target, total in zip(self.targets, reach, strict=True):
            if total == 0 and target.total != 0:
                message = f"no row with a weight counts towards {target}, whose target is {target.total:g}."
                raise DataError("target_without_rows", message, "Merge levels, or drop the target.")
        linear = solve(Problem(problem.columns, problem.totals, "linear"), np.abs(weight), None, sizes)
        if linear.error > 10 * TOLERANCE:
            message = (
                f"the targets contradict each other in this sample: {self._miss(problem, linear, sizes)}"
            )
            raise DataError("targets_conflict", message, "Check that sizes, overlaps and margins add up.")

    def _miss(self, problem: Problem, solution: Solution, sizes: Floats) -> str:
        worst = int(np.abs(solution.gap).argmax())
        total, reached = problem.totals[worst], problem.totals[worst] + (solution.gap * sizes)[worst]
        name = self.targets[worst]
        relative = f" ({reached / total - 1:+.3%})" if total else ""
        return (
            f"{name} reaches {reached:.10g} against a target of {total:.10g}, off by "
            f"{reached - total:+.6g}{relative}."
        )
