"""Hartley's optimal shares, and Kish's effective-sample-size shares."""

from collections.abc import Iterator

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.simplex import best_shares
from mfweight.report import Parameters
from mfweight.weighting.estimators.domains import DomainTotals, Fit


def relative_variables(totals: DomainTotals, calibrated: bool = False) -> Iterator[Floats]:
    """Each variable, or its calibration residual, over its total, so that variances become squared CVs."""
    survey = totals.domains.survey
    simple = divide(1.0, survey.domain_frames.sum(axis=1))[totals.domains.domain]
    domains = totals.domains
    for values, varying in zip(
        domains.objective, domains.residuals if calibrated else domains.objective, strict=True
    ):
        total, size = abs(simple @ totals.total(values)), simple @ totals.total(np.abs(values))
        if size > 0:
            yield varying / (total if total > 1e-9 * size else size)


def minimise(totals: DomainTotals, form: Floats, scale: Floats, bounded: bool) -> tuple[Floats, bool]:
    """A frame with no row in a domain gets no share of it."""
    seen = np.flatnonzero(totals.present)
    shares = np.zeros(totals.domains.size)
    shares[seen], constrained = best_shares(
        form[np.ix_(seen, seen)], scale[seen], totals.domains.domain[seen], bounded
    )
    return shares, constrained


def hartley(totals: DomainTotals, calibrated: bool = False) -> Fit:
    """The shares that minimise the summed squared CVs: Mecatti and Singh (2014) eq. 18–23, kept in [0, 1]."""
    form = np.zeros((totals.domains.size, totals.domains.size))
    for values in relative_variables(totals, calibrated):
        form += totals.covariance(values, values)
    shares, constrained = minimise(totals, form, np.diag(form), bounded=True)
    return Fit(shares, parameters=Parameters(constrained=constrained))


def ess(totals: DomainTotals) -> Fit:
    """α in proportion to Kish's (Σd)²/Σd² of each frame's rows in the domain."""
    return Fit(totals.normalised(divide(totals.count**2, totals.squares) * totals.present))
