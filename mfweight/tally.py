"""Many replicates' sums by code at once, as batches of small matrix products."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mfweight.numerics.arrays import SLICE, Floats, Ints, compact, counts, order_by, sums

_LONGEST_SEGMENT = 512


class Tally:
    """For each code, Σ values[source] × table[entry]. An entry stands for rows of one source and one code.

    Sources are cut into runs that fit the cache. Within a run, each code's entries fill segments of one
    length, padded with entries that stay 0, so that one batched product serves every code.
    """

    def __init__(self, source: Ints, code: Ints, codes: int, edges: Sequence[int]) -> None:
        """Values will come in pieces cut at `edges`. Codes from `codes` on count nowhere."""
        self.codes, self._edges, step = codes, [0], max(SLICE, 1024 * codes)
        for start, stop in pairwise(edges):
            self._edges += (
                np.linspace(start, stop, max(round((stop - start) / step), 1) + 1)[1:].astype(int).tolist()
            )
        entry, code, runs = None, np.minimum(code, codes), len(self._edges) - 1
        if 2 * edges[-1] <= len(source):
            entry, keys = compact(source * np.int64(codes + 1) + code, edges[-1] * (codes + 1))
            source, code = np.divmod(keys, codes + 1)
        run = np.repeat(np.arange(runs, dtype=np.int32), np.diff(self._edges)).take(source)
        counted = np.flatnonzero(code < codes)
        span, spans = compact((run * np.int64(codes) + code).take(counted), runs * codes)
        held, order = counts(span, len(spans)), counted.take(order_by(span, len(spans)))
        self._length = int(np.clip(len(order) // (4 * len(held) or 1), 1, _LONGEST_SEGMENT))
        segments = -(-held // self._length)
        self.size = int(segments.sum()) * self._length
        padding = segments * self._length - held
        padded = np.arange(len(order)) + np.repeat(np.cumsum(padding) - padding, held)
        self._place = np.zeros(self.size, dtype=np.intp)
        self._place[padded] = (source - np.take(self._edges, run)).take(order)
        self._entry = np.full(len(source), self.size, dtype=np.int32)
        self._entry[order] = padded
        self._entry = self._entry if entry is None else self._entry.take(entry)
        run, self._code = np.divmod(np.repeat(spans, segments), codes)
        self._first_segment = np.searchsorted(run, np.arange(runs + 1)).tolist()

    def column(self, values: Floats, times: Floats | None = None) -> Floats:
        """A line of a table: the entries' sums of the rows' values, each `times` another."""
        return sums(self._entry, values, self.size + 1, times)[:-1]

    def spread(self, by_code: Floats) -> Floats:
        return np.repeat(by_code.take(self._code), self._length)

    def add(
        self, out: Floats, table: Floats, values: Floats, start: int = 0, less: Floats | None = None
    ) -> None:
        """Add to `out`, which is codes × replicates × columns. `table` is columns × entries, and `values` is
        replicates × the sources from `start` on, each replicate to be taken `less` these."""
        for run in range(bisect_left(self._edges, start), bisect_left(self._edges, start + values.shape[1])):
            sources = slice(self._edges[run] - start, self._edges[run + 1] - start)
            own = values[:, sources] if less is None else values[:, sources] - less[sources]
            self._add_run(out, table, own, *self._first_segment[run : run + 2])

    def _add_run(self, out: Floats, table: Floats, values: Floats, first: int, last: int) -> None:
        length, count = self._length, len(values)
        by_segment = table.reshape(len(table), -1, length).transpose(1, 2, 0)
        # Where a source's replicates lie side by side, one look-up fetches them all.
        across = values.T.flags.c_contiguous
        values = values.T if across else np.ascontiguousarray(values)
        most = max(1, 4 * SLICE // (count * max(length, len(table))))
        for start in range(first, last, most):
            stop = min(start + most, last)
            taken = values.take(self._place[start * length : stop * length], int(not across), mode="clip")
            if across:
                taken = taken.astype(np.float64, copy=False).reshape(-1, length, count).transpose(0, 2, 1)
            else:
                taken = taken.reshape(count, -1, length).transpose(1, 0, 2)
            code = self._code[start:stop]
            firsts = np.flatnonzero(np.append(True, code[1:] != code[:-1]))
            out[code[firsts]] += np.add.reduceat(taken @ by_segment[start:stop], firsts)
