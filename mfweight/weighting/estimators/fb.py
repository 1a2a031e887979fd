"""Fuller and Burmeister's estimator, as one set of weights."""

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.inverse import pseudo_inverse
from mfweight.numerics.matrices import Coded
from mfweight.report import Parameters
from mfweight.variance.linearised import Correction
from mfweight.weighting.estimators.domains import DomainTotals, Fit
from mfweight.weighting.estimators.hartley import minimise, relative_variables


def fb(totals: DomainTotals) -> Fit:
    """Mecatti and Singh (2014) eq. 18, with the frames' differences in domain counts, φ, as more
    zero functions.

    Ŷ = Ŷ(α) − Cov(Ŷ(α), φ) V(φ)⁻¹ φ is linear in y, so the second part is a multiplier on the weights.
    """
    domains = totals.domains
    contrasts = _contrasts(totals)
    count_covariance = totals.covariance(domains.weight, domains.weight)
    # A difference that is fixed by design (a domain that is a stratum) has only rounding for a variance.
    floor = 1e-12 * (np.abs(contrasts).T @ totals.count) ** 2
    variance = contrasts.T @ count_covariance @ contrasts
    precision = pseudo_inverse(variance, np.maximum(np.diag(variance), floor))
    form, scale = np.zeros((domains.size, domains.size)), np.zeros(domains.size)
    for values in relative_variables(totals):
        covariance, with_counts = (
            totals.covariance(values, values),
            totals.covariance(values, domains.weight) @ contrasts,
        )
        form += covariance - with_counts @ precision @ with_counts.T
        scale += np.diag(covariance)
    shares, constrained = minimise(totals, form, scale, bounded=True)
    direction = contrasts @ precision @ (contrasts.T @ totals.count)
    multiplier = 1 - totals.covariance_weights(domains.weight * direction[domains.of_cell])

    def correction(weight: Floats) -> Correction:
        columns = Coded.indicators(domains.of_row, domains.size, weight)
        undo = domains.cells.spread(divide(1.0, multiplier))
        pulled = [(term.rows, term.pull(columns).scaled(undo[term.rows])) for term in domains.form.terms]
        regression = contrasts @ precision @ contrasts.T

        def slopes(values: Coded) -> Floats:
            return np.asarray(regression @ sum(of_term.cross(values.take(rows)) for rows, of_term in pulled))

        return Correction(columns=columns, slopes=slopes, rescale=undo)

    return Fit(shares, multiplier, Parameters(constrained=constrained), correction)


def _contrasts(totals: DomainTotals) -> Floats:
    """Subsamples × zero functions: each frame's count of a domain less its first frame's."""
    seen = np.flatnonzero(totals.present)
    _, first, position = np.unique(totals.domains.domain[seen], return_index=True, return_inverse=True)
    base = seen[first][position]
    later = np.flatnonzero(base != seen)
    contrasts = np.zeros((totals.domains.size, len(later)))
    contrasts[seen[later], np.arange(len(later))] = 1
    contrasts[base[later], np.arange(len(later))] = -1
    return contrasts
