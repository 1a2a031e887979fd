"""A term that is given as a matrix, as from joint inclusion probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, Matrix, dense
from mfweight.numerics.matrices import Coded
from mfweight.variance.scores import Scores
from mfweight.variance.terms import StratumParts, Term

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True, kw_only=True)
class MatrixTerm(Term):
    """t'Ωt, with Ω as the `matrix`."""

    matrix: Floats
    # Whether Ω1 = 0. The totals are then centred first, which keeps their digits.
    shift_free: bool = False

    def _centred(self, totals: Matrix) -> Matrix:
        return dense(totals) - dense(totals).mean(axis=0) if self.shift_free else totals

    def by_stratum(self, group: Ints, groups: int) -> StratumParts:
        width = max(1, _CELLS_AT_ONCE // self.units)

        def of_columns(totals: Matrix) -> Floats:
            centred = dense(self._centred(totals))
            return np.asarray((centred * (self.matrix @ centred)).sum(axis=0))

        def values(scores: Scores) -> Iterator[Floats]:
            for level in range(scores.levels):
                totals = self.table(self.scaled(scores.of_level(level)), group[self.rows], groups)
                yield np.concatenate(
                    [of_columns(totals[:, start : start + width]) for start in range(0, groups, width)]
                )

        return StratumParts(group=np.arange(groups), df=np.full(groups, self.units - 1.0), values=values)

    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        return dense((self._centred(left).T @ self.matrix) @ self._centred(right))

    def apply(self, totals: Floats) -> Floats:
        return self.matrix @ totals

    def apply_to_columns(self, totals: Coded) -> Coded:
        table = totals.grouped(np.arange(self.units), self.units)
        return Coded.of(self.matrix @ dense(self._centred(table)))

    def repeated(self, frequency: Floats) -> Self:
        matrix = self.matrix * np.sqrt(np.outer(frequency, frequency))
        matrix -= matrix.mean(axis=0)
        return replace(self, matrix=matrix - matrix.mean(axis=1)[:, None])

    @property
    def active(self) -> Ints:
        return np.arange(self.units)

    @cached_property
    def root(self) -> Floats | None:
        """The symmetric square root (Fay's generalised replication); None if the form can be negative."""
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] < -0.01 * values[-1]:
            return None
        return np.asarray((vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0))) @ vectors.T)

    def deviation(self, noise: Floats) -> Floats:
        assert self.root is not None
        return noise @ self.root
