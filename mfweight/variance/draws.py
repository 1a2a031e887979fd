"""Pseudo-random bootstrap draws."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, runs

# For a slice of some replicates and a slice of their columns, the uniform numbers.
Uniforms = Callable[[slice, slice], Floats]
# Replicates whose counts are made at once, each in one byte of a number. A unit is drawn 128 times with a
# probability below 1e-200.
_PACKED = 2


def inflation(sizes: Ints) -> Floats:
    """Per unit of strata of these sizes, √(n/(n − 1))."""
    return np.repeat(np.sqrt(sizes / np.maximum(sizes - 1, 1)), sizes)


class RandomDraws:
    """Draws for the active units of one term, whose strata have these sizes."""

    def __init__(self, sizes: Ints, rng: np.random.Generator) -> None:
        self.sizes, self.rng = sizes, rng
        self.units = int(sizes.sum())

    @cached_property
    def _stretch(self) -> tuple[Floats, Floats]:
        return (own := inflation(self.sizes)), 1 / own

    def uniforms(self, replicates: int, centred: bool) -> Uniforms:
        """Of the next replicates: one per unit, or for `times_drawn` one per draw.

        They are made when and where they are needed, from their place in the stream.
        """
        width, stream = self.units - centred * len(self.sizes), cast(np.random.PCG64, self.rng.bit_generator)
        state = stream.state
        stream.advance(replicates * width)

        generators = threading.local()

        def draw(part: slice, columns: slice) -> Floats:
            # Making a generator takes as long as thousands of draws.
            if not hasattr(generators, "own"):
                generators.own = np.random.PCG64(0)
            (own := generators.own).state = state
            rng = np.random.Generator(own.advance(part.start * width + columns.start))
            out = np.empty((part.stop - part.start, columns.stop - columns.start))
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
                    np.repeat((np.cumsum(sizes) - sizes).astype(np.int32), sizes - 1),
                )
            )
        return found

    def times_drawn(self, uniforms: Uniforms, part: slice) -> Iterator[tuple[slice, Ints]]:
        """Run by run, some units and their replicates × units counts of n − 1 draws in each stratum.

        The counts are bytes, with a unit's replicates side by side.
        """
        starts, places = range(part.start, part.stop, _PACKED), np.zeros(0)
        for units, draws, size, first in self._runs:
            packed = np.empty((units.stop - units.start, len(starts)), dtype=f"<i{_PACKED}")
            if len(places) != _PACKED * len(size):
                places = np.repeat(256.0 ** np.arange(_PACKED), len(size))
            for column, start in enumerate(starts):
                own = uniforms(slice(start, min(start + _PACKED, part.stop)), draws)
                chosen = np.add(
                    np.multiply(own, size, out=own).astype(np.int32), first, out=own.view(np.int64)
                )
                packed[:, column] = np.bincount(chosen.ravel(), places[: chosen.size], len(packed))
            yield units, np.ascontiguousarray(packed.view(np.int8)[:, : part.stop - part.start]).T

    def noise(self, uniforms: Uniforms, part: slice) -> Iterator[tuple[slice, Floats]]:
        """Rao and Wu's factors, n/(n − 1) times the counts, less 1 and scaled to the variance 1 − 1/n."""
        up, down = self._stretch
        for units, times in self.times_drawn(uniforms, part):
            noise = times.astype(np.float64, order="C")
            noise *= up[units]
            yield units, np.subtract(noise, down[units], out=noise)

    def root_factors(self, noise: Floats, units: slice) -> Floats:
        up, down = self._stretch
        return np.asarray(np.sqrt((noise + down[units]) * up[units]))
