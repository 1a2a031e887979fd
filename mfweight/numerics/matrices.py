"""Tall matrices whose rows are looked up by code, so that a product costs a count over the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mfweight.numerics.arrays import (
    SLICE,
    Floats,
    Ints,
    Matrix,
    dense,
    scale_rows,
    slices,
    sparse,
    spread,
    sums,
)

_DENSE_CELLS = 2_000_000
# Margins are crossed into codes of at most this many levels.
_FUSED_LEVELS = 256


@dataclass(frozen=True)
class Block:
    """Row i holds value[i] × table[code[i]], in the `width` columns from `start`.

    Without `code`, the table has a row for each row. Without `table`, code k stands for column k alone,
    and codes from `width` on for no column.
    """

    code: Ints | None
    size: int
    width: int
    table: Matrix | None = None
    value: Floats | None = None
    start: int = 0

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.width)

    @cached_property
    def narrow_code(self) -> Ints:
        """Arithmetic on few bytes is quick, where a look-up wants full-width codes."""
        code = np.arange(self.size) if self.code is None else self.code
        return code.astype(np.min_scalar_type(self.size), copy=False)

    def expand(self, by_code: Matrix) -> Matrix:
        """From codes to columns, along the first axis."""
        return by_code[: self.width] if self.table is None else self.table.T @ by_code


def _product(first: Floats | None, second: Floats | None) -> Floats | None:
    return second if first is None else first if second is None else first * second


def _values(left: Block, right: Block, rows: slice) -> Floats:
    product = _product(*(None if block.value is None else block.value[rows] for block in (left, right)))
    return np.ones(rows.stop - rows.start) if product is None else product


@dataclass(frozen=True)
class Coded:
    """The sum of its blocks."""

    blocks: Sequence[Block]
    rows: int
    width: int

    @classmethod
    def indicators(cls, code: Ints, width: int, value: Floats | None = None) -> Self:
        return cls([Block(code, width, width, None, value)], len(code), width)

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        rows, width = matrix.shape
        return cls([Block(None, rows, width, matrix)], rows, width)

    def scaled(self, factors: Floats | None) -> Self:
        values = {id(block.value): block.value for block in self.blocks}
        products = {key: _product(value, factors) for key, value in values.items()}
        return replace(
            self, blocks=[replace(block, value=products[id(block.value)]) for block in self.blocks]
        )

    def times(self, factors: Floats) -> Self:
        """Each column times its factor. Blocks whose factors are all 0 drop out."""
        blocks = []
        for block in self.blocks:
            if factors[block.columns].any():
                table = np.eye(block.size, block.width) if block.table is None else dense(block.table)
                blocks.append(replace(block, table=table * factors[block.columns]))
        return replace(self, blocks=[block for block in blocks if dense(block.table).any()])

    def less(self, constants: Floats) -> Self:
        """Each column less its constant."""
        everyone = np.zeros(self.rows, dtype=np.intp)
        return replace(self, blocks=[*self.blocks, Block(everyone, 1, self.width, -constants[None])])

    def take(self, rows: Ints | slice) -> Self:
        def taken(block: Block) -> Block:
            value = values.get(id(block.value))
            if block.code is None and isinstance(rows, slice):
                assert block.table is not None
                return replace(block, table=block.table[rows], size=count, value=value)
            return replace(block, code=rows if block.code is None else block.code[rows], value=value)  # type: ignore[arg-type]

        values = {id(block.value): block.value[rows] for block in self.blocks if block.value is not None}
        count = len(range(self.rows)[rows]) if isinstance(rows, slice) else len(rows)
        return replace(self, blocks=list(map(taken, self.blocks)), rows=count)

    def plus(self, other: "Coded") -> Self:
        return replace(self, blocks=[*self.blocks, *other.blocks])

    def beside(self, other: "Coded") -> Self:
        moved = [replace(block, start=block.start + self.width) for block in other.blocks]
        return replace(self, blocks=[*self.blocks, *moved], width=self.width + other.width)

    def fused(self) -> Self:
        """The same matrix in fewer blocks: small ones without values are crossed."""
        small = [
            b for b in self.blocks if b.code is not None and b.value is None and b.size <= _FUSED_LEVELS // 2
        ]
        bins: list[list[Block]] = []
        for block in sorted(small, key=lambda block: -block.size):
            room = (
                members
                for members in bins
                if np.prod([b.size for b in members]) * block.size <= _FUSED_LEVELS
            )
            if (with_room := next(room, None)) is None:
                bins.append(with_room := [])
            with_room.append(block)
        rest = [block for block in self.blocks if all(block is not other for other in small)]
        return replace(self, blocks=[*map(self._crossed, bins), *rest])

    def _crossed(self, blocks: list[Block]) -> Block:
        start, stop = min(block.start for block in blocks), max(block.columns.stop for block in blocks)
        code, table = np.zeros(self.rows, dtype=np.intp), np.zeros((1, stop - start))
        for block in blocks:
            of_block = np.zeros((block.size, self.width))
            of_block[:, block.columns] = dense(block.expand(np.eye(block.size))).T
            assert block.code is not None
            code *= block.size
            code += block.code
            table = (table[:, None] + of_block[:, start:stop]).reshape(-1, stop - start)
        return Block(code, len(table), stop - start, table, None, start)

    def __matmul__(self, vector: Floats) -> Floats:
        out: Floats | None = None
        for block in self.blocks:
            by_row = vector[block.columns]
            by_row = (
                np.append(by_row, np.zeros(block.size - block.width))
                if block.table is None
                else block.table @ by_row
            )
            by_row = by_row if block.code is None else by_row.take(block.code, mode="clip")
            if block.value is not None:
                by_row *= block.value
            out = by_row if out is None else np.add(out, by_row, out=out)
        return np.zeros(self.rows) if out is None else out

    def totals(self, weights: Floats, absolute: bool = False) -> Floats:
        """Σ w x, or with `absolute` a bound on Σ |w x|."""
        out = np.zeros(self.width)
        for block in self.blocks:
            values = weights if block.value is None else weights * block.value
            if absolute:
                values, block = (
                    np.abs(values),
                    replace(block, table=None if block.table is None else abs(block.table)),
                )
            out[block.columns] += block.expand(
                values if block.code is None else sums(block.code, values, block.size)
            )
        return out

    def cross(self, other: "Coded") -> Floats:
        """X'Z."""
        out = np.zeros((self.width, other.width))
        for right in other.blocks:
            small = [
                left for left in self.blocks if left.code is not None and left.size * right.size <= SLICE
            ]
            joints = dict(zip(map(id, small), self._joints(small, right) if small else (), strict=True))
            for left in self.blocks:
                out[left.columns, right.columns] += dense(self._cross(left, right, joints.get(id(left))))
        return out

    def _joints(self, lefts: Sequence[Block], right: Block) -> list[Floats]:
        """Each left block's sums by pairs of its code and the right one's. They share what work they can."""
        stride = max(left.size for left in lefts)
        joints = [np.zeros(right.size * stride) for _ in lefts]
        for rows in slices(self.rows, 4 * right.size * stride):
            start = np.multiply(right.narrow_code[rows], stride, dtype=np.min_scalar_type(len(joints[0])))
            cell, values = np.empty_like(start), {id(left.value): left for left in lefts}
            products = {key: _values(left, right, rows) for key, left in values.items()}
            for left, joint in zip(lefts, joints, strict=True):
                np.add(start, left.narrow_code[rows], out=cell)
                joint += np.bincount(cell, products[id(left.value)], len(joint))
        return [joint.reshape(-1, stride).T[: left.size] for left, joint in zip(lefts, joints, strict=True)]

    def _cross(self, left: Block, right: Block, joint: Matrix | None) -> Matrix:
        rows = slice(0, self.rows)
        if left.code is None and right.code is None:
            return left.expand(scale_rows(right.table, _values(left, right, rows)))
        if joint is None and left.size * right.size <= _DENSE_CELLS:
            (joint,) = self._joints([left], right)
        elif joint is None:
            joint = sparse(
                _values(left, right, rows), left.narrow_code, right.narrow_code, (left.size, right.size)
            )
        # The longer side is reduced first.
        if left.size * right.width <= right.size * left.width:
            return left.expand(right.expand(joint.T).T)
        return right.expand(left.expand(joint).T).T

    def grouped(self, code: Ints, size: int, value: Floats | None = None) -> Matrix:
        """Size × width sums of the rows, each times its value; sparse where that is large."""
        if size * self.width <= _DENSE_CELLS:
            return Coded.indicators(code, size, value).cross(self)
        return self.grouped_sparse(code, size, value)

    def grouped_sparse(self, code: Ints, size: int, value: Floats | None = None) -> Matrix:
        return spread(code, size, value).T.tocsr() @ self.tocsr()

    def tocsr(self) -> Matrix:
        from scipy.sparse import csr_array

        shape, parts = (self.rows, self.width), []
        for block in self.blocks:
            by_code = spread(
                np.arange(self.rows) if block.code is None else block.code, block.size, block.value
            )
            if block.table is not None:
                by_code = by_code @ csr_array(block.table)
            elif block.size > block.width:
                by_code = by_code[:, : block.width]
            parts.append(
                csr_array((by_code.data, by_code.indices + block.start, by_code.indptr), shape=shape)
            )
        return sum(parts[1:], parts[0]) if parts else csr_array(shape)


def gram(columns: Coded, weights: Floats) -> Floats:
    """X'WX."""
    return columns.scaled(weights).cross(columns)
