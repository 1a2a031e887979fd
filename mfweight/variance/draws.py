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

    def uniforms(self, replicates: int) -> Floats:
        return self.rng.random((replicates, self.units))

    def times_drawn(self, replicates: int) -> Ints:
        """Replicates × units: n − 1 draws with replacement in each stratum."""
        start = np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes - 1)
        picked = self.rng.random((replicates, len(start)))
        picked *= np.repeat(self.sizes.astype(np.float64), self.sizes - 1)
        chosen = picked.astype(np.int64)
        chosen += start
        chosen += np.arange(replicates)[:, None] * self.units
        return np.bincount(chosen.ravel(), minlength=replicates * self.units).reshape(replicates, self.units)
