"""Calibration and trimming. Trimming is calibration with some weights held at their limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide, sums
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import Coded, gram
from mfweight.report import CalibrationSummary, TrimmingSummary
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.equations import Equations, Limits, Sample
from mfweight.weighting.steps.limits import trimming_limits
from mfweight.weighting.steps.step import KnownStep, Redo, Replicate, Step, Weights
from mfweight.weighting.steps.target_errors import target_errors
from mfweight.weighting.steps.target_outcomes import check_met, target_outcomes


def calibration_steps(
    targets: Targets, settings: CalibrationSettings, unscaled: bool, household: Ints | None = None
) -> list[Step]:
    """Calibration and trimming, in the order of the settings.

    `unscaled` weights are first brought near the population's size, so that bounds have a meaning.
    """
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


@dataclass(eq=False)
class _Expansion(KnownStep):
    """The calibration that follows fixes the size, so the constant has no variance of its own."""

    size: float
    name = "expansion"

    def fit(self, before: Weights) -> Weights:
        return before.times_known(self.size / float(before.weight.sum()))

    def describe(self, final: Floats) -> Sequence[object]:
        return ()


def _trimming(rows: int, settings: CalibrationSettings) -> Step:
    """Trimming on its own is calibration to the sum of the weights."""
    (targets := Targets(rows)).keep_sum()
    return Calibration("trimming", targets, replace(settings, distance=None, bounds=None))


@dataclass(eq=False)
class Calibration(Step):
    """Deville and Särndal (1992), with every weight inside the limits of the settings."""

    name: str
    targets: Targets
    settings: CalibrationSettings
    # A code per row, where the rows of a household get one factor.
    household: Ints | None = None

    def keys(self) -> Sequence[Ints | None]:
        targets = self.targets
        if self.settings.trims or targets.agreements or self.household is not None:
            return [None]
        keys = [block.code if block.value is None else None for block in targets.columns.blocks]
        return keys if targets.excluded is None else [*keys, targets.excluded.astype(np.int8)]

    @property
    def _unshared(self) -> Weights | None:
        """The frames' own weights, if the frames are to agree on some totals."""
        return self.before.unshared if self.targets.agreements else None

    def fit(self, before: Weights) -> Weights:
        """Calibrate without limits, which are relative to those weights, and then within them."""
        self._patterns = Cells.of(self.keys(), len(before.weight))
        self._equations = Equations(self.targets, self.settings, self.household, self._patterns)
        rows = Sample(weight=before.weight, unshared=self._unshared.weight if self._unshared else None)
        full = replace(rows, weight=self._patterns.total(before.weight))
        after, self._limits = before, None
        if self.name != "trimming":
            self._calibrated = self._equations.solve(full)
            self._iterations = self._calibrated.solution.iterations
            after = before.times_estimated(self._patterns.spread(self._calibrated.factor))
        self._untrimmed = after.weight
        if self.settings.trims:
            self._limits = trimming_limits(self.settings, after.weight)
            self._calibrated = self._equations.solve(full, self._limits)
            after = before.times_estimated(self._calibrated.factor)
            # Multiplying out can leave a weight one rounding error past its limit.
            after = replace(
                after, weight=np.where(after.weight == 0, 0.0, np.clip(after.weight, *self._limits))
            )
        self._columns = self._equations.completed(self.targets.columns, rows)
        check_met(self.targets, self._columns, before.weight, after.weight)
        return after

    def shown(self) -> dict[str, Floats]:
        return {self.name: self._untrimmed} | ({"trimming": self.after.weight} if self._limits else {})

    def redo(self, cells: Cells) -> Redo:
        patterns, base = self._patterns.over(cells), cells.total(self.before.base)

        def factors(replicate: Replicate) -> Floats:
            sample = Sample(
                weight=patterns.total(base * replicate.ratio),
                unshared=self._unshared.base * replicate.unshared if self._unshared else None,
                factor=replicate.factor,
                shift=replicate.shift,
            )
            return patterns.spread(
                self._equations.solve(sample, self._limits, self._calibrated.solution).factor
            )

        return factors

    def _at_limit(self, limits: Limits) -> Bools:
        return np.asarray(np.isclose(self.after.weight[:, None], limits, rtol=1e-12, atol=0).any(axis=1))

    def correction(self) -> Correction:
        """Replace the linearised values by their residuals from the targets' variables.

        The regression is on the free rows, with the weights before, and with a household's means in place of
        its rows' variables. A target that is an estimate from the sample keeps its own variance.
        """
        columns, before, after = self._columns, self.before.weight, self.after.weight
        regressors, regressed = columns, np.where(after == 0, 0.0, before)
        held = self._at_limit(self._limits) if self._limits else None
        if (household := self._calibrated.household) is not None:
            count = int(household.max()) + 1
            sizes = sums(household, regressed, count)
            regressors = Coded.of(
                columns.grouped(household, count, divide(regressed, sizes[household]))
            ).take(household)
            # One row at its limit holds the factor of its whole household.
            held = None if held is None else sums(household, held, count)[household] > 0
        free = None if held is None else np.where(held, 0.0, 1.0)
        regressed = regressed if free is None else regressed * free
        inverse, weighted = Inverse(gram(regressors, regressed)), regressors.scaled(divide(regressed, after))
        growth = np.where(self.targets.of_kind("subgroup"), after.sum() / before.sum(), 0.0)
        if (first := self.before.first) is not None:
            # A unit drawn twice has its weight on every one of its rows.
            before, after = before[first], after[first]
        estimated = columns.times(growth + self.targets.of_kind("sum")).scaled(-before)
        return Correction(
            columns=columns.scaled(after).plus(estimated),
            slopes=lambda z: inverse @ weighted.cross(z),
            free=free,
            upstream=None if free is None else columns.scaled(after * free).plus(estimated),
        )

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return target_errors(self.targets, self._columns, self.after.weight)

    def describe(self, final: Floats) -> Sequence[object]:
        records: list[object] = [self._summary(final)] if self.name == "calibration" else []
        if self._limits:
            low, high = (limit if np.isfinite(limit) else None for limit in self._limits)
            held = int(self._at_limit(self._limits).sum())
            records.append(
                TrimmingSummary(low=low, high=high, rows_at_limit=held, when=self.settings.trim_when)
            )
        return records

    def _summary(self, final: Floats) -> CalibrationSummary:
        before, after = self.before.weight, self.after.weight
        ratios = after[after != 0] / before[after != 0]
        return CalibrationSummary(
            distance=self.settings.method,
            bounds=list(self.settings.bounds) if self.settings.bounds else None,
            iterations=self._iterations,
            ratio_min=float(ratios.min()),
            ratio_max=float(ratios.max()),
            sum_ratio=float(divide(after.sum(), before.sum(), 1.0)),
            groups=len({target.scope.group for target in self.targets.targets} - {None}) or None,
            targets=target_outcomes(self.targets, self._columns, before, final, final is not after),
        )
