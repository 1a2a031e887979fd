"""Array types and the grouping primitives that everything else is built from."""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
# Codes come in every width, the narrowest that serves.
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
# A scipy.sparse array, or a dense one where that is small. scipy loads only when one is built.
Matrix: TypeAlias = Any


SLICE = 65_536


def sums(index: Ints, values: Floats | Bools, size: int, times: Floats | None = None) -> Floats:
    """The sum of `values`, each `times` another, for each code in `index`. The order of adding is fixed."""
    out: Floats | None = None
    for rows in slices(len(values), 4 * size):
        summands = values[rows] if times is None else values[rows] * times[rows]
        part = (
            np.full(1, summands.sum(), dtype=np.float64)
            if size == 1
            else np.bincount(index[rows], summands, size)
        )
        out = cast(Floats, part) if out is None else np.add(out, part, out=out)
    return np.zeros(size) if out is None else out


def counts(index: Ints, size: int) -> Ints:
    if index.dtype == np.intp or len(index) <= SLICE:
        return np.bincount(index, minlength=size)
    out = np.zeros(max(size, int(index.max()) + 1), dtype=np.int64)
    np.add.at(out, index, 1)
    return out


def slices(rows: int, least: int = 0) -> list[slice]:
    """Runs of rows whose temporary arrays stay in the processor's cache."""
    step = max(SLICE, least)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def compact(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """Renumber keys below `size` as 0, 1, ... in ascending order: the codes, and each code's key."""
    if size > 4 * len(keys) + 4096:
        present, codes = np.unique(keys, return_inverse=True)
        return codes.astype(np.int32), present.astype(np.int64)
    seen = np.zeros(size, dtype=np.bool_)
    # A few keys usually all occur among the first rows.
    seen[keys[: 32 * size]] = True
    if not seen.all():
        seen[keys[32 * size :]] = True
    if seen.all():
        return keys.astype(np.int32, copy=False), np.arange(size)
    return (np.cumsum(seen, dtype=np.int32) - 1).take(keys), np.flatnonzero(seen)


def cross(first: Ints, *others: Ints) -> tuple[Ints, int]:
    """One code per combination of non-negative codes that occurs, in lexical order, and their number."""
    if not len(first):
        return first, 0
    codes, present = compact(first, int(first.max()) + 1)
    for other in others:
        width = int(other.max()) + 1
        codes, present = compact(codes.astype(np.int64) * width + other, len(present) * width)
    return codes, len(present)


def paired(first: Ints, size: int, second: Ints, width: int) -> Ints:
    """first × width + second, for codes below `size` and `width`. Arithmetic on few bytes is quick."""
    dtype = np.min_scalar_type(size * width) if size * width < 2**32 else np.dtype(np.int64)
    out = np.multiply(first, width, dtype=dtype, casting="unsafe")
    return np.add(out, second, out=out, dtype=dtype, casting="unsafe")


def order_by(codes: Ints, size: int) -> Ints:
    """The rows in order of their codes, and otherwise as they are. numpy sorts narrow codes by radix."""
    return np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")


def first_rows(codes: Ints, size: int) -> Ints:
    """The first row that holds each code."""
    first = np.full(size, len(codes), dtype=np.int32)
    np.minimum.at(first, codes, np.arange(len(codes), dtype=np.int32))
    return first


def divide(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """Elementwise division that gives `otherwise` where the divisor is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, dtype=np.float64)
    np.divide(top, bottom, out=out, where=np.asarray(bottom) != 0)
    return out


def apportion(total: Floats, parts: Floats) -> Floats:
    """Split each total in proportion to the parts along the first axis."""
    return total * divide(parts, parts.sum(axis=0), 1 / len(parts))


def sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix from its entries; repeated positions add up."""
    from scipy.sparse import csr_array

    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def spread(codes: Ints, size: int, values: Floats | None = None) -> Matrix:
    """A sparse rows × `size` matrix with each row's value (or 1) in the column of its code."""
    from scipy.sparse import csr_array

    entries = np.ones(len(codes)) if values is None else np.array(values, dtype=np.float64)
    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return csr_array((entries, codes.astype(np.int32), starts), shape=(len(codes), size))


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
