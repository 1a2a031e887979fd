"""Pseudo-random bootstrap draws."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast

import numpy as np

from mfweight.arrays import Floats, Ints, runs

# For a slice of some replicates and a slice of their columns, the uniform numbers.
Uniforms = Callable[[slice, slice], Floats]


class RandomDraws:
    """Draws for the active units of one term, whose strata have these sizes."""

    def __init__(self, sizes: Ints, rng: np.random.Generator) -> None:
        self.sizes, self.rng = sizes, rng
        self.units = int(sizes.sum())
        # Per unit, √(n/(n − 1)) and its inverse.
        self._inflation = np.repeat(np.sqrt(sizes / np.maximum(sizes - 1, 1)), sizes)
        self._deflation = 1 / self._inflation

    def uniforms(self, replicates: int, centred: bool) -> Uniforms:
        """Of the next replicates: one per unit, or for `times_drawn` one per draw.

        They are made when and where they are needed, from their place in the stream.
        """
        width, stream = self.units - centred * len(self.sizes), cast(np.random.PCG64, self.rng.bit_generator)
        state = stream.state
        stream.advance(replicates * width)

        def draw(part: slice, columns: slice) -> Floats:
            own = np.random.PCG64(0)
            own.state = state
            rng, out = (
                np.random.Generator(own.advance(part.start * width + columns.start)),
                np.empty((part.stop - part.start, columns.stop - columns.start)),
            )
            for row in out if out.shape[1] < width else [out]:
                rng.random(out=row)
                own.advance(width - out.shape[1])
            return out

        return draw

    @cached_property
    def _runs(self) -> list[tuple[slice, slice, Floats, Ints]]:
        """Runs of strata: their units and draws, and per draw its stratum's size and first unit in the
        run.
        """
        found = []
        for strata, units in runs(self.sizes):
            sizes, draws = self.sizes[strata], slice(units.start - strata.start, units.stop - strata.stop)
            found.append(
                (
                    units,
                    draws,
                    np.repeat(sizes.astype(np.float64), sizes - 1),
                    np.repeat(np.cumsum(sizes) - sizes, sizes - 1),
                )
            )
        return found

    def times_drawn(self, uniforms: Uniforms, part: slice) -> Iterator[tuple[slice, Ints]]:
        """Run by run, some units and their replicates × units counts of n − 1 draws in each stratum."""
        replicates = part.stop - part.start
        for units, draws, size, first in self._runs:
            own, width = uniforms(part, draws), units.stop - units.start
            chosen = np.multiply(own, size, out=own).astype(np.int64)
            chosen += first
            chosen += np.arange(replicates)[:, None] * width
            yield units, np.bincount(chosen.ravel(), minlength=replicates * width).reshape(replicates, width)

    def noise(self, uniforms: Uniforms, part: slice) -> Floats:
        """Rao and Wu's factors, n/(n − 1) times the counts, less 1 and scaled to the variance 1 − 1/n."""
        out = np.empty((part.stop - part.start, self.units))
        for units, times in self.times_drawn(uniforms, part):
            own = np.multiply(times, self._inflation[units], out=out[:, units])
            own -= self._deflation[units]
        return out

    def root_factors(self, noise: Floats) -> Floats:
        return np.asarray(np.sqrt((noise + self._deflation) * self._inflation))
