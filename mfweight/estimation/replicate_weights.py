"""Replicate weights for export. They are made a few columns at a time and written a few rows at a time."""

from collections.abc import Callable

import numpy as np

from mfweight.arrays import Floats, Ints, divide, sums
from mfweight.estimation.weighted import Weighted
from mfweight.files.streams import scratch

_CELLS_IN_MEMORY = 25_000_000

# From parcels × replicates ratios and some output rows to those rows' replicate weights.
Expand = Callable[[Floats, Ints], Floats]


class ReplicateWeights:
    """Keeps the parcels' ratios if they are few, and otherwise the rows' weights in a temporary file."""

    def __init__(self, weighted: Weighted, rows: int, expand: Expand) -> None:
        replicates, recipe = weighted.replicates, weighted.recipe
        assert replicates is not None
        self._rows, self._expand = rows, expand
        parcels, self.count = len(recipe.parcels.row), len(replicates.scale)
        self._file = scratch() if parcels * self.count > _CELLS_IN_MEMORY else None
        self._ratios = np.empty((parcels, 0 if self._file else self.count))
        self._widths: list[int] = []
        failed, negative, done = np.zeros(self.count, dtype=np.bool_), 0, 0
        step = max(1, 4_000_000 // rows)
        for ratios, chunk_failed in weighted.replicate_ratios():
            own = slice(done, done + len(chunk_failed))
            failed[own], done = chunk_failed, own.stop
            negative += int((ratios < 0).any(axis=0).sum())
            if self._file is None:
                self._ratios[:, own] = ratios
                continue
            for start in range(0, len(chunk_failed), step):
                weights = np.ascontiguousarray(expand(ratios[:, start : start + step], np.arange(rows)))
                self._file.write(weights.data)
                self._widths.append(weights.shape[1])
        if negative:
            recipe.context.log.warn(
                "negative_replicate_weights",
                f"{negative} replicates have negative weights, which R and svy accept and Stata and SAS may "
                "not.",
            )
        # A failed replicate holds the full weights and has scale 0; the others of its block stand for it.
        block = np.repeat(np.arange(len(replicates.blocks)), [len(own.scale) for own in replicates.blocks])
        whole, left = (
            sums(block, scale, len(replicates.blocks))
            for scale in (replicates.scale, replicates.scale * ~failed)
        )
        self.scale = replicates.scale * ~failed * divide(whole, left)[block]

    def of(self, rows: Ints) -> Floats:
        if self._file is None:
            return self._expand(self._ratios, rows)
        out = np.empty((len(rows), self.count))
        order = np.argsort(rows)
        # A block of a file holds one run of consecutive rows per frame.
        for run in np.split(order, np.flatnonzero(np.diff(rows[order]) != 1) + 1):
            column = 0
            for width in self._widths:
                self._file.seek(8 * (column * self._rows + int(rows[run[0]]) * width))
                out[run, column : column + width] = np.frombuffer(
                    self._file.read(8 * len(run) * width)
                ).reshape(-1, width)
                column += width
        return out
