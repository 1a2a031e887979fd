"""What a weighting step is. docs/architecture.md derives one, and has a complete example."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mfweight.numerics.arrays import Floats, Ints
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import StepSource
from mfweight.weighting.cells import Cells


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The full sample's weights between two steps: each row's `weight` is its `base` times its `ratio`.

    The base holds the factors that are known, and the ratio those that a replicate estimates anew.
    """

    weight: Floats
    base: Floats
    ratio: Floats | None = None
    # Each frame's rows, by its name.
    frames: Mapping[str, slice]
    # The weights before the frames were combined, once they are.
    unshared: "Weights | None" = None
    # Where a unit drawn twice counts once: each row's first row of the same unit.
    first: Ints | None = None

    def times_known(self, factor: Floats | float) -> "Weights":
        base = self.base * factor
        return replace(self, base=base, weight=base if self.ratio is None else base * self.ratio)

    def times_estimated(self, factor: Floats) -> "Weights":
        ratio = factor if self.ratio is None else self.ratio * factor
        return replace(self, ratio=ratio, weight=self.base * ratio)


@dataclass(frozen=True, kw_only=True)
class Replicate:
    """One replicate as it reaches a step. A cell's weight is the sum of its rows' base times its `ratio`."""

    # Per cell: the resampling factor, and that times the earlier steps' estimated factors.
    factor: Floats
    ratio: Floats
    # The ratio before the step's own phase was resampled, and before the frames were combined.
    before_phase: Floats
    unshared: Floats
    # What is added to the step's inputs, where they are estimates from outside.
    shift: Floats | None = None


# Gives each cell's factor in a replicate. A DataError marks the replicate as failed.
Redo = Callable[[Replicate], Floats]


class Step(ABC):
    """A map from weights to weights. `fit` is called once and first, and may keep what the others need."""

    name: str
    before: Weights
    after: Weights
    # Whether it comes before the frames are combined.
    within_frames: ClassVar = False
    is_estimated: ClassVar = True

    def apply(self, before: Weights) -> Weights:
        self.before = before
        self.after = self.fit(before)
        return self.after

    @abstractmethod
    def fit(self, before: Weights) -> Weights:
        """Estimate the step from the full sample, and give the weights after it."""

    @abstractmethod
    def keys(self) -> Sequence[Ints | None]:
        """Codes such that rows that agree in all of them get one factor. None tells all rows apart."""

    @abstractmethod
    def redo(self, cells: Cells) -> Redo:
        """The step for replicates, on cells that respect its `keys`."""

    @abstractmethod
    def correction(self) -> Correction | None:
        """How the step changes the linearised values. None holds its estimate fixed."""

    @abstractmethod
    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        """The variance that it adds.

        `fraction` is each row's f in the finite population correction so far.
        """

    @abstractmethod
    def describe(self, final: Floats) -> Sequence[object]:
        """Records for the report and the checks, given the weights after all steps."""

    def shown(self) -> dict[str, Floats]:
        """The weights that the report lists for the step, by name."""
        return {self.name: self.after.weight}


class KnownStep(Step):
    """A step whose factors do not depend on the sample. Its `fit` puts them into the base."""

    is_estimated = False

    def keys(self) -> Sequence[Ints | None]:
        return ()

    def redo(self, cells: Cells) -> Redo:
        return lambda replicate: np.ones(cells.size)

    def correction(self) -> Correction | None:
        return None

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return ()
