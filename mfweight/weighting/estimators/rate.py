"""Hartley's estimator with shares from the design alone."""

from collections.abc import Mapping

import numpy as np

from mfweight.numerics.arrays import divide
from mfweight.report import Parameters
from mfweight.weighting.estimators.domains import DomainTotals, Fit


def rate(totals: DomainTotals, divisors: Mapping[str, float] | None = None) -> Fit:
    """α = θ_q / Σ_K θ: Mecatti and Singh (2014) eq. 13, with θ_q = Σd/Σd² over frame q's overlap rows.

    θ_q is the rate of a simple random sample as precise as the frame's. A frame without overlap rows
    uses all its rows. The `divisors` lower each θ_q for its frame's clustering.
    """
    domains = totals.domains
    listing = domains.survey.domain_frames
    count, squares = totals.by_frame(*domains.in_overlaps)
    if not (count > 0).all():
        count, squares = np.where(
            count > 0, [count, squares], totals.by_frame(domains.weight, domains.squares)
        )
    theta = divide(count, squares) / (list(divisors.values()) if divisors else 1)
    table = divide(listing * theta, (listing @ theta)[:, None])
    return Fit(
        table[domains.domain, domains.frame],
        parameters=Parameters(cluster_divisors=divisors),
        tables=table[None],
    )
