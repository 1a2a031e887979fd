"""Minimise a quadratic form over shares that sum to 1 within each domain."""

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, sums

_RIDGE = 1e-10
_TOLERANCE = 1e-9


def best_shares(form: Floats, scale: Floats, domain: Ints, bounded: bool) -> tuple[Floats, bool]:
    """The α that minimises α' form α, and whether the bound α ≥ 0 changed it.

    Where the form is flat the shares stay equal, through a ridge that is tiny beside `scale`, each
    share's own variance. Bounds are found by block principal pivoting (Júdice and Pires).
    """
    domain, present = compact(domain, int(domain.max()) + 1)
    members = counts(domain, len(present))
    even = 1 / members[domain]
    size = (sums(domain, scale, len(present)) / members)[domain]
    size = np.maximum(size, 1e-9 * size.max()) if size.max() > 0 else np.ones(len(size))
    matrix, pull = form + np.diag(_RIDGE * size), _RIDGE * size * even
    free = np.ones(len(domain), dtype=np.bool_)
    fewest, patience = len(domain) + 1, 3
    for _ in range(100 + 20 * len(domain)):
        alpha, slope = _solve(matrix, pull, size, domain, free)
        wrong = np.flatnonzero(np.where(free, alpha, slope / size) < -_TOLERANCE) if bounded else domain[:0]
        if not len(wrong):
            alpha = np.maximum(alpha, 0) if bounded else alpha
            return alpha / sums(domain, alpha, len(present))[domain], not free.all()
        fewest, patience = (len(wrong), 3) if len(wrong) < fewest else (fewest, patience - 1)
        free[wrong if patience > 0 else wrong[-1:]] ^= True
    raise DataError("no_convergence", "the best shares could not be found.", "Use --estimator ess or sm.")


def _solve(matrix: Floats, pull: Floats, size: Floats, domain: Ints, free: Bools) -> tuple[Floats, Floats]:
    """The optimum with the other shares at 0, and the cost of moving weight to each share."""
    index = np.flatnonzero(free)
    # Each domain's first free share takes what its others leave.
    anchor = index[np.unique(domain[index], return_index=True)[1]]
    moving = np.setdiff1d(index, anchor, assume_unique=True)
    source = anchor[domain[moving]]
    alpha = np.zeros(len(domain))
    alpha[anchor] = 1.0
    gradient = matrix @ alpha - pull
    rows = matrix[moving] - matrix[source]
    norm = size[moving] ** -0.5
    system = (rows[:, moving] - rows[:, source]) * np.outer(norm, norm)
    alpha[moving] = norm * np.linalg.solve(system, norm * (gradient[source] - gradient[moving]))
    np.subtract.at(alpha, source, alpha[moving])
    gradient = matrix @ alpha - pull
    return alpha, gradient - gradient[anchor[domain]]
