"""Hartley's estimator with shares from the design alone."""

from mfweight.arrays import divide, sums
from mfweight.weighting.estimators.domains import DomainTotals, Fit


def rate(totals: DomainTotals) -> Fit:
    """α = θ_q / Σ_K θ: Mecatti and Singh (2014) eq. 13, with θ_q = Σd/Σd² over frame q's overlap rows.

    θ_q is the rate of a simple random sample as precise as the frame's. A frame without overlap rows
    uses all its rows.
    """
    domains = totals.domains
    listing = domains.survey.domain_frames
    frames, squares = listing.shape[1], totals.squares
    shared = (listing.sum(axis=1) > 1)[domains.domain] & totals.present
    used = shared | (sums(domains.frame, shared, frames) == 0)[domains.frame]
    theta = divide(
        sums(domains.frame, totals.count * used, frames), sums(domains.frame, squares * used, frames)
    )
    table = divide(listing * theta, (listing @ theta)[:, None])
    return Fit(table[domains.domain, domains.frame], tables=table[None])
