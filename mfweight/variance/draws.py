"""Pseudo-random bootstrap draws."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from mfweight.numerics.arrays import Floats, Ints

# For a slice of some replicates, their uniform numbers, a row for each.
Uniforms = Callable[[slice], Floats]


class RandomDraws:
    """Draws for the active units of one term, whose strata have these sizes."""

    def __init__(self, sizes: Ints, rng: np.random.Generator) -> None:
        self.sizes, self.rng = sizes, rng
        self.units = int(sizes.sum())

    def uniforms(self, replicates: int, centred: bool) -> Uniforms:
        """Those of the next replicates: one per unit or, if `centred`, one per draw.

        They are made when and where they are needed, from their place in the stream.
        """
        width = self.units - len(self.sizes) if centred else self.units
        stream = cast(np.random.PCG64, self.rng.bit_generator)
        state = stream.state
        stream.advance(replicates * width)

        def draw(part: slice) -> Floats:
            copy = np.random.PCG64(0)
            copy.state = state
            return np.random.Generator(copy.advance(part.start * width)).random(
                (part.stop - part.start, width)
            )

        return draw

    @cached_property
    def _stratum_size(self) -> Floats:
        """Per draw."""
        return np.repeat(self.sizes.astype(np.float64), self.sizes - 1)

    @cached_property
    def _stratum_start(self) -> Ints:
        """Per draw: the first unit of its stratum."""
        return np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes - 1)

    def times_drawn(self, uniforms: Floats) -> Floats:
        """Replicates × units: how often each unit is among the n − 1 draws from its stratum."""
        times = np.empty((len(uniforms), self.units))
        for replicate, numbers in enumerate(uniforms):
            drawn = (numbers * self._stratum_size).astype(np.int64) + self._stratum_start
            times[replicate] = np.bincount(drawn, minlength=self.units)
        return times

    @cached_property
    def inflation(self) -> Floats:
        """Per unit, √(n/(n − 1))."""
        return np.repeat(np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1)), self.sizes)
