"""Weighting cells: sets of rows that no step and no replicate tells apart.

Replicates work on cells, which in a clustered sample are far fewer than the rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, cross, first_rows, sums


@dataclass(frozen=True)
class Cells:
    # Each row's cell; None where each row is its own.
    code: Ints | None
    size: int

    @classmethod
    def of(cls, keys: Iterable[Ints | None], rows: int) -> "Cells":
        """Rows share a cell if they agree in every key. A key of None tells all rows apart."""
        keys, single_rows = list(keys), cls(None, rows)
        if any(key is None for key in keys):
            return single_rows
        code, size = np.zeros(rows, dtype=np.int32), 1
        for key in keys:
            assert key is not None
            code, size = cross(key) if size == 1 else cross(code, key)
            if 2 * size > rows:
                return single_rows  # So little pooling would not repay the look-ups.
        return cls(code, size)

    @cached_property
    def first(self) -> Ints | slice:
        """An index of each cell's first row."""
        return slice(None) if self.code is None else first_rows(self.code, self.size)

    @cached_property
    def of_row(self) -> Ints:
        return np.arange(self.size, dtype=np.int32) if self.code is None else self.code

    def total(self, by_row: Floats) -> Floats:
        return by_row if self.code is None else sums(self.code, by_row, self.size)

    def spread(self, by_cell: Floats) -> Floats:
        return by_cell if self.code is None else by_cell.take(self.code)

    def over(self, finer: "Cells") -> "Cells":
        """The same cells, as sets of the `finer` ones."""
        return self if self.code is None else Cells(self.code[finer.first].astype(np.intp), self.size)
