"""Fuller and Burmeister's estimator, as one set of weights."""

import numpy as np

from mfweight.arrays import Floats, Matrix, divide, pseudo_inverse, scale_rows, spread
from mfweight.variance.linearised import Correction
from mfweight.weighting.cells import Fit, Sample
from mfweight.weighting.hartley import minimise, relative_variables


def fb(sample: Sample) -> Fit:
    """Mecatti and Singh (2014) eq. 18, with the frames' differences in domain counts, φ, as more
    zero functions.

    Ŷ = Ŷ(α) − Cov(Ŷ(α), φ) V(φ)⁻¹ φ is linear in y, so the second part is a multiplier on the weights.
    """
    cells = sample.cells
    contrasts = _contrasts(sample)
    count_covariance = sample.covariance(cells.weight, cells.weight)
    # A difference that is fixed by design (a domain that is a stratum) has only rounding for a variance.
    floor = 1e-12 * (np.abs(contrasts).T @ sample.count) ** 2
    variance = contrasts.T @ count_covariance @ contrasts
    precision = pseudo_inverse(variance, np.maximum(np.diag(variance), floor))
    form, scale = np.zeros((cells.size, cells.size)), np.zeros(cells.size)
    for values in relative_variables(sample):
        own, with_counts = (
            sample.covariance(values, values),
            sample.covariance(values, cells.weight) @ contrasts,
        )
        form += own - with_counts @ precision @ with_counts.T
        scale += np.diag(own)
    shares, constrained = minimise(sample, form, scale, bounded=True)
    direction = contrasts @ precision @ (contrasts.T @ sample.count)
    multiplier = 1 - sample.covariance_weights(cells.weight * direction[cells.of_parcel])

    def correction(weight: Floats) -> Correction:
        columns = spread(cells.of_row, cells.size, weight)
        undo = divide(1.0, multiplier)[cells.parcels.of_row]
        totals = [(term, term.totals(columns)) for term in cells.context.form.terms]
        regression = contrasts @ precision @ contrasts.T

        def coefficients(values: Matrix) -> Floats:
            values = scale_rows(values, undo)
            return np.asarray(
                regression @ sum(term.covariance(own, term.totals(values)) for term, own in totals)
            )

        return Correction(columns, coefficients, undo)

    return Fit(shares, multiplier, {"constrained": constrained}, correction)


def _contrasts(sample: Sample) -> Floats:
    """Cells × zero functions: each frame's count of a domain less its first frame's."""
    seen = np.flatnonzero(sample.present)
    _, first, position = np.unique(sample.cells.domain[seen], return_index=True, return_inverse=True)
    base = seen[first][position]
    later = np.flatnonzero(base != seen)
    contrasts = np.zeros((sample.cells.size, len(later)))
    contrasts[seen[later], np.arange(len(later))] = 1
    contrasts[base[later], np.arange(len(later))] = -1
    return contrasts
