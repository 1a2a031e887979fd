"""Scale each frame's weights to its known size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.step import Redo, Weights


@dataclass(eq=False)
class Rescaling(Adjustment):
    """w = d·N/Σd, in each frame. An opt-in sample has the size 0 here, and is left as it is."""

    frame: Ints
    sizes: Floats
    name = "rescaling"

    def _factors(self, frame: Ints, weight: Floats) -> Floats:
        return np.where(self.sizes > 0, divide(self.sizes, sums(frame, weight, len(self.sizes))), 1.0)[frame]

    def emptied(self, live: Bools) -> Bools:
        return np.zeros_like(live)

    def fit(self, before: Weights) -> Weights:
        return before.times_estimated(self._factors(self.frame, before.weight))

    def keys(self) -> Sequence[Ints | None]:
        return [self.frame]

    def redo(self, cells: Cells) -> Redo:
        frame, base = self.frame[cells.first], cells.total(self.before.base)
        return lambda replicate: self._factors(frame, base * replicate.ratio)

    def correction(self) -> Correction:
        """z becomes z − w·Σz/N, as for any ratio estimator."""
        frames = len(self.sizes)
        means = Coded.indicators(self.frame, frames, divide(1.0, self.sizes)[self.frame])
        return Correction(columns=Coded.indicators(self.frame, frames, self.after.weight), slopes=means.cross)

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return ()

    def describe(self, final: Floats) -> Sequence[object]:
        return list(self.summaries())
