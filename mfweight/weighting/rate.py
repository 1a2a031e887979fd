"""Hartley's estimator with shares from the design alone."""

from mfweight.arrays import divide, sums
from mfweight.weighting.cells import Fit, Sample


def rate(sample: Sample) -> Fit:
    """α = θ_q / Σ_K θ: Mecatti and Singh (2014) eq. 13, with θ_q = Σd/Σd² over frame q's overlap rows.

    θ_q is the rate of a simple random sample as precise as the frame's. A frame without overlap rows
    uses all its rows.
    """
    cells = sample.cells
    listing = cells.context.survey.domain_frames
    frames, squares = listing.shape[1], sample.total(cells.squares * sample.adjustment)
    shared = (listing.sum(axis=1) > 1)[cells.domain] & sample.present
    used = shared | (sums(cells.frame, shared, frames) == 0)[cells.frame]
    theta = divide(sums(cells.frame, sample.count * used, frames), sums(cells.frame, squares * used, frames))
    table = divide(listing * theta, (listing @ theta)[:, None])
    return Fit(table[cells.domain, cells.frame], table=table)
