"""The term that nearly every design has: squared deviations of units' totals from their stratum's centre."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mfweight.numerics.arrays import (
    Floats,
    Ints,
    Matrix,
    compact,
    counts,
    dense,
    divide,
    order_by,
    paired,
    scale_rows,
    spread,
    sums,
)
from mfweight.numerics.matrices import Block, Coded
from mfweight.variance.scores import Scores
from mfweight.variance.terms import StratumParts, Term

# Past this many sums, the levels of a proportion are taken one by one.
_LEVEL_CELLS = 8_000_000


class _Rotation(NamedTuple):
    """Turns each stratum's noise e into e − axis·(e'leaning)/norm, which is orthogonal to √c as e is to 1."""

    leaning: Floats
    axis: Floats
    norm: Floats


@dataclass(frozen=True, kw_only=True)
class StratifiedTerm(Term):
    """Σ c(t − A)² over the units, where A = Σ a·t over the unit's stratum.

    Per unit, c is the `coefficient` and a the `centre`.
    """

    stratum: Ints
    strata: int
    coefficient: Floats
    centre: Floats
    # Whether each stratum's sample size is fixed. Then a = c/Σc, unless it has an `other_centre`.
    fixed_size: bool = True
    other_centre: bool = False

    @property
    def residuals_cancel(self) -> bool:
        """Whether Σ c(t − A) is 0 in every stratum, which shortens several formulas."""
        return self.fixed_size and not self.other_centre

    @property
    def centred(self) -> bool:
        return self.fixed_size

    @cached_property
    def coefficient_sums(self) -> Floats:
        return sums(self.stratum, self.coefficient, self.strata)

    @cached_property
    def stratum_df(self) -> Floats:
        return np.maximum(sums(self.stratum, self.coefficient > 0, self.strata) - self.fixed_size, 1)

    def by_stratum(self, group: Ints, groups: int) -> StratumParts:
        split = GroupSplit(self, group[self.rows], groups)
        return StratumParts(
            group=split.part_group, df=self.stratum_df[split.part_stratum], values=split.values
        )

    def _stratum_sums(self, totals: Matrix, factors: Floats) -> Matrix:
        """Strata × columns sums of the units' totals, each times its factor."""
        if not isinstance(totals, np.ndarray):
            return spread(self.stratum, self.strata, factors).T @ totals
        if self.strata == 1:
            return (factors @ totals)[None, :]
        width = totals.shape[1]
        cell = (self.stratum[:, None] * width + np.arange(width)).ravel()
        return sums(cell, (totals * factors[:, None]).ravel(), self.strata * width).reshape(-1, width)

    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        left_centre = self._stratum_sums(left, self.centre)
        right_centre = left_centre if right is left else self._stratum_sums(right, self.centre)
        if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            left, right = left - left_centre[self.stratum], right - right_centre[self.stratum]
            return dense(left.T @ scale_rows(right, self.coefficient))
        # Centring would fill a sparse matrix, so the product is multiplied out.
        products = dense(left.T @ scale_rows(right, self.coefficient))
        of_centres = dense(left_centre.T @ scale_rows(right_centre, self.coefficient_sums))
        if self.residuals_cancel:
            return products - of_centres
        products -= dense(left_centre.T @ self._stratum_sums(right, self.coefficient))
        return products + of_centres - dense(self._stratum_sums(left, self.coefficient).T @ right_centre)

    def apply(self, totals: Floats) -> Floats:
        centres = sums(self.stratum, self.centre * totals, self.strata)
        residuals = self.coefficient * (totals - centres[self.stratum])
        return residuals - self.centre * sums(self.stratum, residuals, self.strata)[self.stratum]

    def apply_to_columns(self, totals: Coded) -> Coded:
        def less(columns: Coded, by_stratum: Matrix, factor: Floats) -> Coded:
            block = Block(self.stratum, self.strata, totals.width, by_stratum, -factor)
            return columns.plus(Coded([block], self.units, totals.width))

        centres = totals.grouped(self.stratum, self.strata, self.centre)
        residuals = less(totals.scaled(self.coefficient), centres, self.coefficient)
        if self.residuals_cancel or not self.centre.any():
            return residuals  # They sum to 0 in each stratum, or have no centre to pass through.
        return less(residuals, residuals.grouped(self.stratum, self.strata), self.centre)

    def repeated(self, frequency: Floats) -> Self:
        centre = self.centre * frequency
        centre = divide(centre, sums(self.stratum, centre, self.strata)[self.stratum])
        return replace(self, coefficient=self.coefficient * frequency, centre=centre)

    @cached_property
    def active(self) -> Ints:
        """In order of stratum."""
        units = np.flatnonzero(self.coefficient > 0)
        return units[order_by(self.stratum[units], self.strata)]

    @cached_property
    def active_sizes(self) -> Ints:
        """The number of active units in each stratum that has any."""
        sizes = counts(self.stratum[self.active], self.strata)
        return sizes[sizes > 0]

    @property
    def moved(self) -> Ints:
        return self.active if self.fixed_size else super().moved

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.coefficient[self.active])

    @cached_property
    def _rotation(self) -> _Rotation | None:
        """None where c is constant in each stratum, so that √c has the direction of 1 already."""
        sizes, coefficient = self.active_sizes, self.coefficient[self.active]
        starts = np.cumsum(sizes) - sizes
        if (coefficient == np.repeat(coefficient[starts], sizes)).all():
            return None
        even = np.repeat(sizes**-0.5, sizes)
        leaning = np.sqrt(coefficient / self.coefficient_sums[self.stratum[self.active]])
        return _Rotation(
            leaning=leaning, axis=even + leaning, norm=1 + np.add.reduceat(even * leaning, starts)
        )

    def deviation(self, noise: Floats) -> Floats:
        if not self.fixed_size:
            deviation = np.zeros((len(noise), self.units))
            deviation[:, self.active] = noise * self._roots
            if self.centre.any():
                # Such a term has one stratum.
                deviation -= np.outer(deviation.sum(axis=1), self.centre)
            return deviation
        if rotation := self._rotation:
            # With unequal c, this makes E(δ't)² the form exactly, and keeps each stratum's sum of factors.
            sizes = self.active_sizes
            along = (
                np.add.reduceat(noise * rotation.leaning, np.cumsum(sizes) - sizes, axis=1) / rotation.norm
            )
            noise -= np.repeat(along, sizes, axis=1) * rotation.axis
        return np.multiply(noise, self._roots, out=noise)


class GroupSplit:
    """A stratified term's value by stratum and group, without a table of units × groups.

    A *piece* is one unit's rows in one group, and a *part* one stratum's pieces in one group. Only pieces
    that have rows are visited. A stratum's other units have the total 0 in that group, and add c·A² in one
    step.
    """

    def __init__(self, term: StratifiedTerm, group: Ints, groups: int) -> None:
        self._term = term
        unit: Ints | slice
        if term.unit is None:
            self._row_piece, unit, self._piece_group = None, slice(None), group
        else:
            self._row_piece, pieces = compact(
                term.unit.astype(np.int64) * groups + group, term.units * groups
            )
            unit, self._piece_group = np.divmod(pieces, groups)
        self._coefficient, self._centre = term.coefficient[unit], term.centre[unit]
        keys = term.stratum[unit].astype(np.int64) * groups + self._piece_group
        self._piece_part, parts = compact(keys, term.strata * groups)
        self.part_stratum, self.part_group = np.divmod(parts, groups)
        self._absent = term.coefficient_sums[self.part_stratum] - self._by_part(self._coefficient)
        # Where no unit is absent, rounding must not leave a remainder to multiply a huge A².
        varying = counts(term.stratum[term.coefficient != 0], term.strata)[self.part_stratum]
        self._absent[sums(self._piece_part, self._coefficient != 0, len(parts)) == varying] = 0

    def _by_part(self, by_piece: Floats) -> Floats:
        return sums(self._piece_part, by_piece, len(self.part_group))

    def _from_totals(self, totals: Floats) -> Floats:
        """The parts' values from the pieces' totals."""
        centres = self._by_part(self._centre * totals)
        squares = self._coefficient * np.square(totals - centres.take(self._piece_part))
        return self._by_part(squares) + self._absent * centres**2

    def values(self, scores: Scores) -> Iterator[Floats]:
        """The parts' values, level by level. A proportion's levels share their passes over the rows."""
        rows_are_units = self._row_piece is None and self._term.residuals_cancel
        summed = len(self.part_group if rows_are_units else self._piece_part)
        if scores.level is None or scores.share is None or summed * (scores.levels + 1) > _LEVEL_CELLS:
            return (self._from_totals(self._totals(scores.of_level(level))) for level in range(scores.levels))
        weight, level = self._term.scaled(scores.values), scores.level[self._term.rows]
        if rows_are_units:
            return iter(self._levels_from_moments(weight, level, scores.share).T)
        piece = np.arange(len(weight)) if self._row_piece is None else self._row_piece
        totals = _by_level(piece, len(self._piece_part), level, scores.levels, weight)
        residuals = totals - scores.share[self._piece_group] * totals.sum(axis=1, keepdims=True)
        return map(self._from_totals, residuals.T)

    def _totals(self, values: Floats) -> Floats:
        on_rows = self._term.scaled(values)
        return on_rows if self._row_piece is None else sums(self._row_piece, on_rows, len(self._piece_part))

    def cubes(self, values: Floats) -> Floats:
        """The parts' Σ c(t − A)³."""
        totals = self._totals(values)
        centres = self._by_part(self._centre * totals)
        residuals = totals - centres.take(self._piece_part)
        return self._by_part(self._coefficient * np.square(residuals) * residuals) - self._absent * centres**3

    def _levels_from_moments(self, weight: Floats, level: Ints, shares: Floats) -> Floats:
        """Parts × levels values as Σct² − A²Σc, where t = w(I − p) takes two values per weight."""
        parts, levels, p = len(self.part_group), shares.shape[1], shares[self.part_group]
        first = _by_level(self._piece_part, parts, level, levels, self._centre * weight)
        second = _by_level(self._piece_part, parts, level, levels, self._coefficient * weight * weight)
        centres = first - p * first.sum(axis=1, keepdims=True)
        squares = second * (1 - p) ** 2 + (second.sum(axis=1, keepdims=True) - second) * p**2
        values = squares - centres**2 * self._term.coefficient_sums[self.part_stratum, None]
        return np.where(values > 1e-12 * squares, values, 0.0)


def _by_level(code: Ints, size: int, level: Ints, levels: int, values: Floats) -> Floats:
    """Codes × levels sums. Levels count from 1, and 0 is missing."""
    pair = paired(code, size, level, levels + 1)
    return sums(pair, values, size * (levels + 1)).reshape(size, levels + 1)[:, 1:]


def deville_term(
    source: int, rows: slice, unit: Ints | None, stratum: Ints, strata: int, slack: Floats
) -> StratifiedTerm:
    """Deville's Σ s(t − A)²/(1 − Σa²), with a = s/Σs and each unit's `slack` s = 1 − π.

    With s constant in a stratum it is s·n/(n − 1)·Σ(t − t̄)²: Singh and Mecatti (2011) eq. 8 for s = 1 − n/N,
    the with-replacement formula for s = 1, and the second stage for s = (n/N)(1 − n_i/N_i). A stratum in
    which only one unit has slack adds nothing.
    """
    centre = divide(slack, sums(stratum, slack, strata)[stratum])
    several = sums(stratum, slack > 0, strata) > 1
    inflation = divide(several, 1 - sums(stratum, centre**2, strata))
    return StratifiedTerm(
        source=source,
        rows=rows,
        units=len(stratum),
        unit=unit,
        stratum=stratum,
        strata=strata,
        coefficient=slack * inflation[stratum],
        centre=centre,
    )


def independent_term(source: int, rows: slice, coefficient: Floats) -> StratifiedTerm:
    """Σ cz², as for Poisson sampling with c = 1 − π."""
    size = len(coefficient)
    return StratifiedTerm(
        source=source,
        rows=rows,
        units=size,
        stratum=np.zeros(size, dtype=np.int32),
        strata=1,
        coefficient=coefficient,
        centre=np.zeros(size),
        fixed_size=False,
    )
