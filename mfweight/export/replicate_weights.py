"""Replicate weights for export. They are made a few columns at a time and written a few rows at a time."""

from collections.abc import Callable

import numpy as np

from mfweight.files.streams import scratch
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.weighting.weighted import Weighting

_CELLS_IN_MEMORY = 25_000_000

# From cells × replicates ratios and some output rows to those rows' replicate weights.
Expand = Callable[[Floats, Ints], Floats]


class ReplicateWeights:
    """Keeps the cells' ratios if they are few, and otherwise the rows' weights in a temporary file."""

    def __init__(self, weighting: Weighting, rows: int, expand: Expand, log: Log) -> None:
        resampling = weighting.resampling
        replicates, cells = resampling.replicates, len(resampling.ratio)
        self._rows, self._expand, self.count = rows, expand, len(replicates.scale)
        self._file = scratch() if cells * self.count > _CELLS_IN_MEMORY else None
        self._ratios = np.empty((cells, 0 if self._file else self.count))
        self._widths: list[int] = []
        self.failures: list[str] = []
        failed, self.negative = np.zeros(self.count, dtype=np.bool_), 0
        most = max(1, 4_000_000 // rows) if self._file else self.count
        for reweighted in resampling.each(lambda reweighted: reweighted, most, self.failures, log):
            ratios, numbers = reweighted.ratios, reweighted.batch.replicates
            failed[numbers] = reweighted.failed
            self.negative += int((ratios < 0).any(axis=1).sum())
            if self._file is None:
                self._ratios[:, numbers] = ratios.T
            else:
                self._file.write(np.ascontiguousarray(expand(ratios.T, np.arange(rows))).data)
                self._widths.append(len(ratios))
        # A failed replicate holds the full weights and has the scale 0. The others of its set stand for it.
        sets = len(replicates.sets)
        in_set = np.repeat(np.arange(sets), [len(each.scale) for each in replicates.sets])
        scale = np.where(failed, 0.0, replicates.scale)
        self.scale = scale * divide(sums(in_set, replicates.scale, sets), sums(in_set, scale, sets))[in_set]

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
