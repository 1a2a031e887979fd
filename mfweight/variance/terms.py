"""The two shapes of quadratic form that every design's variance is a sum of."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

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
    runs,
    scale_rows,
    sparse,
    spread,
    sums,
)
from mfweight.numerics.matrices import Block, Coded
from mfweight.variance.scores import Scores

_DENSE_CELLS = 500_000
_LEVEL_CELLS = 8_000_000
RESPONSE_PHASE = 3


@dataclass(frozen=True)
class Strata:
    """A term's value by pairs of stratum and group: each pair's group and degrees of freedom."""

    group: Ints
    df: Floats
    # From scores to the pairs' values, level by level.
    parts: Callable[[Scores], Iterator[Floats]]


@dataclass(frozen=True, kw_only=True)
class Term:
    """A quadratic form in the totals t of `units` sampling units, over the survey rows in `rows`."""

    frame: int
    rows: slice
    units: int
    # Per row: its unit (None where each row is one) and a multiplier of its value (None for 1).
    unit: Ints | None = None
    scale: Floats | None = None
    stage: int = 1
    # For a response phase: the weighting step that it belongs to.
    step: int = -1

    @property
    def row_unit(self) -> Ints:
        return np.arange(self.units, dtype=np.int32) if self.unit is None else self.unit

    def on(self, rows: Ints) -> Self:
        """The same form over other entries, each lying in one of the survey `rows`, frame after frame."""
        start, stop = (int(np.count_nonzero(rows < end)) for end in (self.rows.start, self.rows.stop))
        own = rows[start:stop] - self.rows.start
        scale = None if self.scale is None else self.scale[own]
        return replace(
            self, rows=slice(start, stop), unit=own if self.unit is None else self.unit[own], scale=scale
        )

    def scaled(self, values: Floats) -> Floats:
        return values[self.rows] if self.scale is None else values[self.rows] * self.scale

    def pull(self, columns: Coded) -> Coded:
        """Ω applied to the columns' totals, on the term's own rows: its product with z is their
        covariance.
        """
        own = columns.take(self.rows).scaled(self.scale)
        if self.unit is None:
            return self._pull(own).scaled(self.scale)
        return self._pull(Coded.of(own.grouped(self.unit, self.units))).take(self.unit).scaled(self.scale)

    def _pull(self, totals: Coded) -> Coded:
        raise NotImplementedError

    def table(self, values: Floats, column: Ints, width: int) -> Matrix:
        """Units × `width` totals of the term's own rows, each row falling in one column."""
        if self.units * width <= _DENSE_CELLS:
            return sums(self.row_unit * width + column, values, self.units * width).reshape(self.units, width)
        return sparse(values, self.row_unit, column, (self.units, width))

    def by_stratum(self, group: Ints, groups: int) -> Strata:
        """The form's value for each group, other rows counting as 0."""
        raise NotImplementedError

    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        """The bilinear form between the columns of two matrices of unit totals."""
        raise NotImplementedError

    def apply(self, totals: Floats) -> Floats:
        """Ω t, where the form is t' Ω t."""
        raise NotImplementedError

    def repeated(self, frequency: Floats) -> Self:
        """The form for a resample that holds each unit `frequency` times."""
        raise NotImplementedError

    @property
    def active(self) -> Ints:
        """The units that vary from sample to sample."""
        raise NotImplementedError

    @property
    def varies(self) -> bool:
        return True

    @property
    def moved(self) -> Ints:
        """The units that a replicate moves, in the order of its deviations."""
        return np.arange(self.units)

    @property
    def runs(self) -> list[slice]:
        """The runs of `moved` whose deviations are made apart, so that they stay in the cache."""
        return [slice(0, self.units)]

    def deviation(self, noise: Floats, run: int = 0) -> Floats:
        """One run's deviations δ, with E (δ·t)² equal to the form, from replicates × active noise.

        The noise has covariance I or, if `centred`, I − 11'/n within each stratum. It is used up.
        """
        raise NotImplementedError

    @property
    def centred(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class StratifiedTerm(Term):
    """Σ_u c_u (t_u − A_h)², with A_h = Σ a_u t_u over the unit's stratum."""

    stratum: Ints
    strata: int
    coefficient: Floats
    centre: Floats
    # Whether a = c / Σc, as when each stratum's sample size is fixed.
    fixed_size: bool = True

    @property
    def centred(self) -> bool:
        return self.fixed_size

    @cached_property
    def _coefficient_sums(self) -> Floats:
        return sums(self.stratum, self.coefficient, self.strata)

    @cached_property
    def stratum_df(self) -> Floats:
        return np.maximum(sums(self.stratum, self.coefficient > 0, self.strata) - self.fixed_size, 1)

    @cached_property
    def _latest_moments(self) -> list[tuple[Floats, Floats, Floats]]:
        return []

    def _moments(self, values: Floats) -> tuple[Floats, Floats]:
        """a·t and c·t² where rows are units. The last are kept: every question's values are the weights."""
        if not (found := self._latest_moments[:]) or found[0][0] is not values:
            own = self.scaled(values)
            self._latest_moments[:] = found = [(values, self.centre * own, self.coefficient * own * own)]
        return found[0][1:]

    def by_stratum(self, group: Ints, groups: int) -> Strata:
        # Only the unit × group cells that have rows are visited; the empty ones add c·A² in one step.
        cell, cell_group = None, group[self.rows]
        stratum, coefficient, centre = self.stratum, self.coefficient, self.centre
        if self.unit is not None:
            cell, keys = compact(self.unit.astype(np.int64) * groups + cell_group, self.units * groups)
            unit, cell_group = np.divmod(keys, groups)
            stratum, coefficient, centre = stratum[unit], coefficient[unit], centre[unit]
        block, keys = compact(stratum.astype(np.int64) * groups + cell_group, self.strata * groups)
        block_stratum, block_group = np.divmod(keys, groups)
        absent = self._coefficient_sums[block_stratum] - sums(block, coefficient, len(keys))
        # Rounding must not leave a remainder to multiply a huge A².
        absent[
            sums(block, coefficient != 0, len(keys))
            == counts(self.stratum[self.coefficient != 0], self.strata)[block_stratum]
        ] = 0

        def totals_of(values: Floats) -> Floats:
            return self.scaled(values) if cell is None else sums(cell, self.scaled(values), len(block))

        def variance(totals: Floats) -> Floats:
            means = sums(block, centre * totals, len(keys))
            squares = coefficient * np.square(totals - means.take(block))
            return sums(block, squares, len(keys)) + absent * means**2

        def parts(scores: Scores) -> Iterator[Floats]:
            width, by_moments = scores.levels + 1, cell is None and self.fixed_size
            if (
                scores.level is None
                or scores.share is None
                or len(keys if by_moments else block) * width > _LEVEL_CELLS
            ):
                yield from (variance(totals_of(scores.of_level(level))) for level in range(scores.levels))
                return

            def by_level(code: Ints, size: int, *columns: Floats) -> Iterator[Floats]:
                pair = paired(code, size, level, width)
                return (sums(pair, own, size * width).reshape(size, width)[:, 1:] for own in columns)

            level = scores.level[self.rows]
            if by_moments:
                # Σ c (t − A)² = Σ c t² − A² Σ c, for all levels from two counts over the rows.
                share = scores.share[block_group]
                means, squares = by_level(block, len(keys), *self._moments(scores.values))
                means = means - share * means.sum(axis=1, keepdims=True)
                squares = squares * (1 - share) ** 2 + share**2 * (
                    squares.sum(axis=1, keepdims=True) - squares
                )
                found = squares - means**2 * self._coefficient_sums[block_stratum, None]
                yield from (found * (found > 1e-12 * squares)).T
            else:
                code = np.arange(len(block)) if cell is None else cell
                (totals,) = by_level(code, len(block), self.scaled(scores.values))
                yield from map(
                    variance, (totals - scores.share[cell_group] * totals.sum(axis=1, keepdims=True)).T
                )

        return Strata(block_group, self.stratum_df[block_stratum], parts)

    def _pull(self, totals: Coded) -> Coded:
        def by_stratum(table: Matrix, value: Floats) -> Coded:
            return Coded(
                [Block(self.stratum, self.strata, totals.width, table, -value)], self.units, totals.width
            )

        means = totals.grouped(self.stratum, self.strata, self.centre)
        pulled = totals.scaled(self.coefficient).plus(by_stratum(means, self.coefficient))
        if self.fixed_size or not self.centre.any():
            return pulled
        return pulled.plus(by_stratum(pulled.grouped(self.stratum, self.strata), self.centre))

    def _stratum_sums(self, totals: Matrix, factors: Floats) -> Matrix:
        if isinstance(totals, np.ndarray) and self.strata == 1:
            return (factors @ totals)[None, :]
        if isinstance(totals, np.ndarray):
            width = totals.shape[1]
            cell = (self.stratum[:, None] * width + np.arange(width)).ravel()
            return sums(cell, (totals * factors[:, None]).ravel(), self.strata * width).reshape(
                self.strata, width
            )
        return spread(self.stratum, self.strata, factors).T @ totals

    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        left_mean = self._stratum_sums(left, self.centre)
        right_mean = left_mean if right is left else self._stratum_sums(right, self.centre)
        if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            return dense(
                (left - left_mean[self.stratum]).T
                @ scale_rows(right - right_mean[self.stratum], self.coefficient)
            )
        result = dense(left.T @ scale_rows(right, self.coefficient))
        between = dense(left_mean.T @ scale_rows(right_mean, self._coefficient_sums))
        if self.fixed_size:
            return result - between
        result -= dense(left_mean.T @ self._stratum_sums(right, self.coefficient))
        return result + between - dense(self._stratum_sums(left, self.coefficient).T @ right_mean)

    def apply(self, totals: Floats) -> Floats:
        pulled = self.coefficient * (
            totals - sums(self.stratum, self.centre * totals, self.strata)[self.stratum]
        )
        return pulled - self.centre * sums(self.stratum, pulled, self.strata)[self.stratum]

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
        sizes = counts(self.stratum[self.active], self.strata)
        return sizes[sizes > 0]

    @cached_property
    def turn(self) -> tuple[Floats, Floats, Floats] | None:
        """The rotation, per stratum, that takes the direction of 1 to that of √c; None if they coincide."""
        sizes, coefficient = self.active_sizes, self.coefficient[self.active]
        starts = np.cumsum(sizes) - sizes
        if (coefficient == np.repeat(coefficient[starts], sizes)).all():
            return None
        even, leaning = np.repeat(sizes**-0.5, sizes), np.sqrt(self.centre[self.active])
        return leaning, even + leaning, 1 + np.add.reduceat(even * leaning, starts)

    @property
    def varies(self) -> bool:
        return bool(len(self.active))

    @property
    def moved(self) -> Ints:
        return self.active if self.fixed_size else super().moved

    @cached_property
    def _strata_runs(self) -> list[tuple[slice, slice]]:
        return runs(self.active_sizes)

    @property
    def runs(self) -> list[slice]:
        return [units for _, units in self._strata_runs] if self.fixed_size else super().runs

    def run_sizes(self, run: int) -> Ints:
        """The active units of each stratum in the run."""
        return self.active_sizes[self._strata_runs[run][0]]

    def deviation(self, noise: Floats, run: int = 0) -> Floats:
        if not self.fixed_size:
            out = np.zeros((len(noise), self.units))
            out[:, self.active] = np.multiply(noise, self.roots, out=noise)
            # These terms have one stratum.
            return out - np.outer(noise.sum(axis=1), self.centre) if self.centre.any() else out
        (strata, units), sizes = self._strata_runs[run], self.run_sizes(run)
        if self.turn is not None:
            # With unequal c, this makes E (δ·t)² the form exactly, and keeps each stratum's sum of factors.
            leaning, axis, norm = self.turn
            along = np.add.reduceat(noise * leaning[units], np.cumsum(sizes) - sizes, axis=1) / norm[strata]
            along = np.repeat(along, sizes, axis=1)
            noise -= np.multiply(along, axis[units], out=along)
        return np.multiply(noise, self.roots[units], out=noise)

    @cached_property
    def roots(self) -> Floats:
        """√c of the active units."""
        return np.sqrt(self.coefficient[self.active])


@dataclass(frozen=True, kw_only=True)
class MatrixTerm(Term):
    """t' Ω t. Where Ω·1 = 0, `shift_free` lets the totals be centred first."""

    matrix: Floats
    shift_free: bool = False

    def _centre(self, totals: Matrix) -> Matrix:
        return dense(totals) - dense(totals).mean(axis=0) if self.shift_free else totals

    def by_stratum(self, group: Ints, groups: int) -> Strata:
        step = max(1, 4_000_000 // self.units)

        def parts(scores: Scores) -> Iterator[Floats]:
            for level in range(scores.levels):
                totals = self.table(self.scaled(scores.of_level(level)), group[self.rows], groups)
                blocks = (
                    dense(self._centre(totals[:, start : start + step])) for start in range(0, groups, step)
                )
                yield np.concatenate([(block * (self.matrix @ block)).sum(axis=0) for block in blocks])

        return Strata(np.arange(groups), np.full(groups, self.units - 1.0), parts)

    def _pull(self, totals: Coded) -> Coded:
        return Coded.of(self.matrix @ dense(self._centre(totals.grouped(np.arange(self.units), self.units))))

    def covariance(self, left: Matrix, right: Matrix) -> Floats:
        return dense((self._centre(left).T @ self.matrix) @ self._centre(right))

    def apply(self, totals: Floats) -> Floats:
        return self.matrix @ totals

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

    def deviation(self, noise: Floats, run: int = 0) -> Floats:
        assert self.root is not None
        return noise @ self.root
