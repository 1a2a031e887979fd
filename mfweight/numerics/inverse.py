"""Generalised inverses that do not depend on the columns' units."""

import numpy as np

from mfweight.numerics.arrays import Floats, divide


def pseudo_inverse(gram: Floats, scale: Floats | None = None) -> Floats:
    """Invert a covariance or Gram matrix, dropping redundant directions whatever the columns' units."""
    norm = divide(1.0, np.sqrt(np.abs(np.diag(gram) if scale is None else scale)))
    values, vectors = np.linalg.eigh(gram * np.outer(norm, norm))
    keep = np.abs(values) > 1e-12 * max(1.0, np.abs(values).max(initial=0.0))
    vectors = vectors[:, keep] * norm[:, None]
    return np.asarray((vectors / values[keep]) @ vectors.T)


class Inverse:
    """A generalised inverse of a Gram matrix, whatever its columns' units.

    In a large matrix, a run of columns that share no row, as a margin's levels do, is eliminated first.
    """

    def __init__(self, gram: Floats) -> None:
        lead = _orthogonal_run(gram) if len(gram) > 200 else slice(0, 0)
        self._lead, self._rest = lead, np.r_[: lead.start, lead.stop : len(gram)]
        self._diagonal = divide(1.0, np.diag(gram)[lead])
        self._link = self._diagonal[:, None] * gram[lead][:, self._rest]
        rest = gram[np.ix_(self._rest, self._rest)]
        self._inner = pseudo_inverse(rest - gram[self._rest, lead] @ self._link, np.diag(rest))

    def __matmul__(self, right: Floats) -> Floats:
        if not len(self._diagonal):
            return self._inner @ right
        out, lead = np.empty(right.shape), right[self._lead]
        out[self._rest] = rest = self._inner @ (right[self._rest] - self._link.T @ lead)
        out[self._lead] = (self._diagonal * lead.T).T - self._link @ rest
        return out


def _orthogonal_run(gram: Floats) -> slice:
    """The longest run of columns whose block of the matrix is diagonal."""
    position, below = np.arange(len(gram)), np.tril(gram != 0, -1)
    last_shared = np.where(below.any(axis=1), len(gram) - 1 - below[:, ::-1].argmax(axis=1), -1)
    starts = np.maximum.accumulate(last_shared + 1)
    stop = int((position - starts).argmax())
    return slice(int(starts[stop]), stop + 1)


def covariance_root(covariance: Floats) -> Floats:
    """L with LL' equal to the matrix: a column for each of its positive directions, or one of zeros."""
    sd = np.sqrt(np.abs(np.diag(covariance)))
    norm = divide(1.0, sd)
    values, vectors = np.linalg.eigh(covariance * np.outer(norm, norm))
    keep = values > 1e-11
    return sd[:, None] * vectors[:, keep] * np.sqrt(values[keep]) if keep.any() else np.zeros((len(sd), 1))
