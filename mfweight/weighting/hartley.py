"""Hartley's optimal shares, and Kish's effective-sample-size shares."""

from collections.abc import Iterator

import numpy as np

from mfweight.arrays import Floats, divide
from mfweight.weighting.cells import Fit, Sample
from mfweight.weighting.simplex import best_shares


def relative_variables(sample: Sample) -> Iterator[Floats]:
    """Each variable over its total, so that variances become squared CVs."""
    survey = sample.cells.context.survey
    simple = divide(1.0, survey.domain_frames.sum(axis=1))[sample.cells.domain]
    for values in sample.cells.objective:
        total, size = abs(simple @ sample.total(values)), simple @ sample.total(np.abs(values))
        if size > 0:
            yield values / (total if total > 1e-9 * size else size)


def minimise(sample: Sample, form: Floats, scale: Floats, bounded: bool) -> tuple[Floats, bool]:
    """A frame with no row in a domain gets no share of it."""
    seen = np.flatnonzero(sample.present)
    shares = np.zeros(sample.cells.size)
    shares[seen], constrained = best_shares(
        form[np.ix_(seen, seen)], scale[seen], sample.cells.domain[seen], bounded
    )
    return shares, constrained


def hartley(sample: Sample) -> Fit:
    """The shares that minimise the summed squared CVs: Mecatti and Singh (2014) eq. 18–23, kept in [0, 1]."""
    form = np.zeros((sample.cells.size, sample.cells.size))
    for values in relative_variables(sample):
        form += sample.covariance(values, values)
    shares, constrained = minimise(sample, form, np.diag(form), bounded=True)
    return Fit(shares, parameters={"constrained": constrained})


def ess(sample: Sample) -> Fit:
    """α in proportion to Kish's (Σd)²/Σd² of each frame's rows in the domain."""
    return Fit(
        sample.normalised(
            divide(sample.count**2, sample.total(sample.cells.squares * sample.adjustment)) * sample.present
        )
    )
