"""The interface of a weighting step: it maps weights to weights, is redone in every replicate, and gives
its own term of the linearisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, cross, first_rows, sums
from mfweight.variance.linearised import Correction


class Cells:
    """Weighting cells: sets of rows that no step and no replicate tells apart.

    Steps and replicates work on cells, which in a clustered sample are far fewer than the rows.
    """

    def __init__(self, keys: Callable[[], Sequence[Ints | None]], rows: int) -> None:
        """A key of None tells all rows apart."""
        self._keys, self.rows = keys, rows

    @cached_property
    def code(self) -> Ints | None:
        """Each row's cell; None where each row is its own."""
        keys = self._keys()
        if any(key is None for key in keys):
            return None
        code = None
        for key in keys:
            assert key is not None
            code, size = cross(key) if code is None else cross(code, key)
            if 2 * size > self.rows:
                return None
        return code

    @cached_property
    def size(self) -> int:
        return self.rows if self.code is None else int(self.code.max()) + 1

    @cached_property
    def first(self) -> Ints | slice:
        """An index of each cell's first row."""
        return slice(None) if self.code is None else first_rows(self.code, self.size)

    @cached_property
    def of_row(self) -> Ints:
        return np.arange(self.rows, dtype=np.int32) if self.code is None else self.code

    def total(self, by_row: Floats) -> Floats:
        return by_row if self.code is None else sums(self.code, by_row, self.size)

    def spread(self, by_cell: Floats) -> Floats:
        return by_cell if self.code is None else by_cell.take(self.code)


@dataclass(frozen=True)
class Weights:
    """The full sample's weights between two steps: a known `base` per row times an estimated ratio per
    cell.
    """

    cells: Cells
    base: Floats
    ratio: Floats | None = None
    # The weights before the frames were combined, once they are.
    unshared: "Weights | None" = None
    # Where a unit drawn twice counts once: each row's first row of the same unit.
    first: Ints | None = None

    @cached_property
    def base_totals(self) -> Floats:
        return self.cells.total(self.base)

    @cached_property
    def by_row(self) -> Floats:
        return self.base if self.ratio is None else self.base * self.cells.spread(self.ratio)

    def by_cell(self, ratio: Floats | None) -> Floats:
        return self.base_totals if ratio is None else self.base_totals * ratio


@dataclass(frozen=True)
class Replicate:
    """Per cell: the resampling factor, and the ratio of weight to base, now and before sharing.

    Where a cell pools resampling units, its factor is their mean weighted by the base, and `of_squares` is
    their mean weighted by its square.
    """

    factor: Floats | None
    ratio: Floats | None
    unshared: Floats | None
    of_squares: Floats | None = None


@dataclass(frozen=True)
class Fitted:
    """A step's outcome on the full sample."""

    # A known multiplier per row, or an estimated one per cell with the means to estimate it in a replicate,
    # which gives a new array.
    known: Floats | None = None
    estimated: Floats | None = None
    redo: Callable[[Replicate], Floats] | None = None
    correction: Callable[[], Correction] | None = None
    # Records for the report.
    summaries: Sequence[object] = ()
    # One more, made from the weights after all steps.
    review: Callable[[Floats], object] | None = None
    # The rows' weights by name, where the step has more to show than its product.
    shown: Sequence[tuple[str, Floats]] = ()
    first: Ints | None = None


class Step:
    name: str
    # Whether it comes before the frames are combined.
    within_frames = False
    # The powers of the weights whose totals by cell are all that it reads of a replicate; None for more.
    powers: tuple[int, ...] | None = None

    def keys(self) -> Sequence[Ints | None]:
        """Codes of rows that must lie in different cells."""
        return ()

    def fit(self, before: Weights) -> Fitted:
        raise NotImplementedError
