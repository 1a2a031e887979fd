"""A term of the variance: one quadratic form in the totals of sampling units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, Matrix, sparse, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.scores import Scores

_DENSE_CELLS = 500_000
# The `step` of a term that belongs to the design, and so comes before every weighting step.
DESIGN = -1


@dataclass(frozen=True, kw_only=True)
class Units:
    """The sampling units that some consecutive `rows` of the survey form."""

    # The position of the source of variance, which for a frame is the frame's.
    source: int
    rows: slice
    units: int
    # Per row: its unit (None where each row is one), and a multiplier of its value (None for 1).
    unit: Ints | None = None
    scale: Floats | None = None
    # The stage of the design, and for a later phase the position of the weighting step that adds it.
    stage: int = 1
    step: int = DESIGN

    @property
    def row_unit(self) -> Ints:
        return np.arange(self.units, dtype=np.int32) if self.unit is None else self.unit

    @property
    def is_first_stage(self) -> bool:
        return self.stage == 1 and self.step == DESIGN

    @property
    def moved(self) -> Ints:
        """The units that a replicate moves, in the order of its deviations."""
        return np.arange(self.units)

    def on(self, rows: Ints) -> Self:
        """The same units over other entries, each lying in one of the survey's `rows`, frame after frame."""
        start = int(np.count_nonzero(rows < self.rows.start))
        stop = int(np.count_nonzero(rows < self.rows.stop))
        within = rows[start:stop] - self.rows.start
        return replace(
            self,
            rows=slice(start, stop),
            unit=within if self.unit is None else self.unit[within],
            scale=None if self.scale is None else self.scale[within],
        )

    def scaled(self, values: Floats) -> Floats:
        """From values on all rows to what each of the `rows` adds to its unit's total."""
        return values[self.rows] if self.scale is None else values[self.rows] * self.scale

    def table(self, values: Floats, column: Ints, width: int) -> Matrix:
        """Units × `width` totals of values on the `rows`, each row falling in one column."""
        if self.units * width <= _DENSE_CELLS:
            return sums(self.row_unit * width + column, values, self.units * width).reshape(self.units, width)
        return sparse(values, self.row_unit, column, (self.units, width))


@dataclass(frozen=True, kw_only=True)
class StratumParts:
    """A term's value split into parts, one for each pair of stratum and group that has rows."""

    group: Ints
    df: Floats
    # From a statistic's scores to the parts' values, level by level.
    values: Callable[[Scores], Iterator[Floats]]


@dataclass(frozen=True, kw_only=True)
class Term(Units, ABC):
    """The quadratic form t'Ωt in the units' totals t."""

    @abstractmethod
    def by_stratum(self, group: Ints, groups: int) -> StratumParts:
        """The form's value for each group, the other groups' rows counting as 0."""

    @abstractmethod
    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        """left'Ω right, for two matrices of unit totals."""

    @abstractmethod
    def apply(self, totals: Floats) -> Floats:
        """Ωt."""

    @abstractmethod
    def apply_to_columns(self, totals: Coded) -> Coded:
        """Ωt for each column t."""

    @abstractmethod
    def repeated(self, frequency: Floats) -> Self:
        """The form for a resample that holds each unit `frequency` times."""

    @property
    @abstractmethod
    def active(self) -> Ints:
        """The units that vary from sample to sample."""

    @abstractmethod
    def deviation(self, noise: Floats) -> Floats:
        """Replicates × moved units: deviations δ of the factors from 1, with E(δ't)² equal to the form.

        The `noise` is replicates × active units, and is used up. It has the covariance I or, if the term is
        `centred`, I − 11'/n within each stratum.
        """

    @property
    def centred(self) -> bool:
        """Whether each stratum's number of units is fixed, so that a replicate must keep it."""
        return False

    def pull(self, columns: Coded) -> Coded:
        """Columns on the term's rows whose product with any z is the covariance of z with these `columns`."""
        on_rows = columns.take(self.rows).scaled(self.scale)
        if self.unit is None:
            return self.apply_to_columns(on_rows).scaled(self.scale)
        totals = Coded.of(on_rows.grouped(self.unit, self.units))
        return self.apply_to_columns(totals).take(self.unit).scaled(self.scale)
