"""Calibration and trimming. Trimming is calibration with some weights held at their limit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfweight.errors import DataError, UsageError
from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import Coded, gram
from mfweight.report import CalibrationSummary, TargetOutcome, TrimmingSummary
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.weighting.steps.equations import Equations, Limits
from mfweight.weighting.steps.step import Fitted, Replicate, Step, Weights

# The final weights may miss a target by this share of it, which leaves room for rounding after the solver.
_MOST_MISS = 1e-7
BEFORE_NORMALIZE = (
    "A limit given as a number applies before --normalize; write it as a multiple of the median, such as "
    "--trim 3x or --trim-below 0.25x."
)


def calibration_steps(
    targets: Targets, settings: CalibrationSettings, unscaled: bool, household: Ints | None = None
) -> list[Step]:
    """`unscaled` weights are first brought near the population's size, so that bounds have a meaning."""
    steps: list[Step] = []
    if unscaled and targets.population_size:
        steps.append(_Expansion(targets.population_size))
    trimming = [_trimming(targets.rows, settings)] if settings.trims else []
    if not targets.targets:
        return steps + trimming
    if settings.trim_when == "within":
        return [*steps, Calibration("calibration", targets, settings, household)]
    untrimmed = replace(settings, trim=None, trim_below=None)
    calibration = Calibration("calibration", targets, untrimmed, household)
    if settings.trim_when == "before":
        return [*steps, *trimming, calibration]
    return [*steps, calibration, *trimming]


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


def absolute_limit(text: str | None) -> float | None:
    """A trimming limit that is given as a weight; None for a multiple of the median or a percentile."""
    return None if text is None or text.startswith("p") or text.endswith("x") else float(text)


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
    # A code per row, where the rows of a household get one factor.
    household: Ints | None = None
    powers = (1,)

    def keys(self) -> list[Ints | None]:
        targets = self.targets
        if self.settings.trims or targets.agreements or self.household is not None:
            return [None]
        keys = [block.code if block.value is None else None for block in targets.columns.blocks]
        return keys if targets.excluded is None else [*keys, targets.excluded.astype(np.int8)]

    def fit(self, before: Weights) -> Fitted:
        equations = Equations(self.targets, self.settings, self.household, before, self.keys())
        full = Replicate(None, before.ratio, before.unshared.ratio if before.unshared else None)
        shown, limits, summaries = [], None, list[object]()
        if self.name == "calibration":
            factor, solution = equations.solve(full, None, None)
            iterations = solution.iterations
            shown.append((self.name, before.by_row * before.cells.spread(factor)))
        if self.settings.trims:
            limits = trimming_limits(self.settings, shown[0][1] if shown else before.by_row)
            factor, solution = equations.solve(full, limits, None)
            trimmed = before.by_row * factor
            # Multiplying out can leave a weight one rounding error past its limit.
            shown.append(("trimming", np.where(trimmed == 0, 0.0, np.clip(trimmed, *limits))))
        after, held = shown[-1][1], None
        if limits:
            held = np.asarray(np.isclose(after[:, None], limits, rtol=1e-12, atol=0).any(axis=1))
            low, high = (limit if np.isfinite(limit) else None for limit in limits)
            when = self.settings.trim_when
            summaries.append(TrimmingSummary(low=low, high=high, rows_at_limit=int(held.sum()), when=when))
        columns = equations.row_columns(full)
        return Fitted(
            estimated=factor,
            redo=lambda replicate: equations.solve(replicate, limits, solution)[0],
            correction=partial(self._correction, columns, before, after, held, equations.household),
            summaries=summaries,
            shown=shown,
            review=partial(self._summary, columns, before.by_row, after, iterations)
            if self.name == "calibration"
            else None,
        )

    def _correction(
        self, columns: Coded, before: Weights, after: Floats, held: Bools | None, household: Ints | None
    ) -> Correction:
        """Replace the linearised values by their residuals from the targets' variables.

        The regression is on the free rows, with the weights before, and with a household's means in place of
        its rows' variables. A target that is an estimate keeps its own variance.
        """
        free, regressors = None, columns
        if household is not None:
            count = int(household.max()) + 1
            weight = np.where(after == 0, 0.0, before.by_row)
            sizes = np.bincount(household, weight, count)
            means = columns.grouped(household, count, divide(weight, sizes[household]))
            regressors = Coded.of(means).take(household)
            # One row at its limit holds the factor of its whole household.
            held = None if held is None else np.bincount(household, held, count)[household] > 0
        regressed = np.where(after == 0, 0.0, before.by_row)
        if held is not None:
            free = np.where(held, 0.0, 1.0)
            regressed *= free
        inverse, probe = Inverse(gram(regressors, regressed)), regressors.scaled(divide(regressed, after))
        start, end = before.by_row, after
        if before.first is not None:
            # A unit drawn twice has its weight on every one of its rows.
            start, end = start[before.first], end[before.first]
        growth = np.where(self.targets.of_kind("subgroup"), after.sum() / before.by_row.sum(), 0.0)
        estimated = columns.times(growth + self.targets.of_kind("sum")).scaled(-start)
        upstream = None if free is None else columns.scaled(end * free).plus(estimated)
        return Correction(
            columns.scaled(end).plus(estimated), lambda z: inverse @ probe.cross(z), None, free, upstream
        )

    def _summary(
        self, columns: Coded, before: Floats, after: Floats, iterations: int, final: Floats
    ) -> CalibrationSummary:
        """Each target beside what the `final` weights give. Those are `after`, unless trimming follows."""
        targets, kept = self.targets.targets, after != 0
        totals = np.where(self.targets.of_kind("sum"), before.sum(), [target.total for target in targets])
        if final is after:
            self._check_met(columns, totals, before, final)
        shares = self._wanted_shares(before)

        def reached(weight: Floats) -> list[float]:
            """Each target's total, or its share, under these weights."""
            sizes = {id(target.among): target.among for target in targets}
            size = {key: weight.sum() if among is None else weight @ among for key, among in sizes.items()}
            return [
                total if share is None else share + total / float(size[id(target.among)])
                for target, share, total in zip(targets, shares, columns.totals(weight).tolist(), strict=True)
            ]

        wanted = [
            total if share is None else share for share, total in zip(shares, totals.tolist(), strict=True)
        ]
        ratios = after[kept] / before[kept]
        return CalibrationSummary(
            distance=self.settings.method,
            bounds=list(self.settings.bounds) if self.settings.bounds else None,
            iterations=iterations,
            ratio_min=float(ratios.min()),
            ratio_max=float(ratios.max()),
            sum_ratio=float(divide(after.sum(), before.sum(), 1.0)),
            targets=[
                TargetOutcome(
                    name=str(target),
                    kind=target.kind,
                    variable=target.variable,
                    level=target.level,
                    frame=target.scope.frame,
                    where=target.scope.where,
                    target=aim,
                    before=first,
                    after=last,
                    slip=last / aim - 1 if aim and final is not after else None,
                )
                for target, aim, first, last in zip(
                    targets, wanted, reached(before), reached(final), strict=True
                )
            ],
        )

    def _wanted_shares(self, before: Floats) -> list[float | None]:
        """Each target's share, or None for a total. A subgroup's is the one that it had before."""
        had = (self.targets.columns.totals(before) / before.sum()).tolist()
        return [
            share if target.kind == "subgroup" else target.share
            for target, share in zip(self.targets.targets, had, strict=True)
        ]

    def _check_met(self, columns: Coded, totals: Floats, before: Floats, final: Floats) -> None:
        """Refuse weights that miss a target, whatever the solver reported."""
        reached = columns.totals(final)
        scale = np.maximum(np.abs(totals), columns.totals(np.abs(before) + np.abs(final), absolute=True))
        if len(missed := np.flatnonzero(~(np.abs(reached - totals) <= _MOST_MISS * scale))):
            first = missed[0]
            raise DataError(
                "target_missed",
                f"the final weights miss {self.targets.targets[first]} by {(reached - totals)[first]:+.6g}.",
                "Loosen the limits on the weights, or merge levels.",
            )
