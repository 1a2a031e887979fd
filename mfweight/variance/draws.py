"""Pseudo-random bootstrap draws."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

import numpy as np

from mfweight.arrays import Floats, Ints


class RandomDraws:
    """Draws for the active units of one term, whose strata have these sizes."""

    def __init__(self, sizes: Ints, rng: np.random.Generator) -> None:
        self.sizes, self.rng = sizes, rng
        self.units = int(sizes.sum())

    def uniforms(self, replicates: int, centred: bool) -> Floats:
        """One per unit, or for `times_drawn` one per draw."""
        return self.rng.random((replicates, self.units - centred * len(self.sizes)))

    def times_drawn(self, uniforms: Floats) -> Ints:
        """Replicates × units: n − 1 draws with replacement in each stratum."""
        replicates = len(uniforms)
        chosen = (uniforms * np.repeat(self.sizes.astype(np.float64), self.sizes - 1)).astype(np.int64)
        chosen += np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes - 1)
        chosen += np.arange(replicates)[:, None] * self.units
        return np.bincount(chosen.ravel(), minlength=replicates * self.units).reshape(replicates, self.units)
