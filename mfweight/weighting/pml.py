"""Pseudo maximum likelihood: Skinner and Rao's estimator, in Lohr and Rao's form for any number of frames."""

import numpy as np

from mfweight.arrays import Bools, Floats, Matrix, dense, divide, pseudo_inverse, spread, sums
from mfweight.errors import DataError
from mfweight.variance.linearised import Correction
from mfweight.weighting.cells import Fit, Sample
from mfweight.weighting.solver import Problem, solve


def pml(sample: Sample) -> Fit:
    """Domain sizes N_K maximise Σ_q f_q Σ_K N̂_K(q) log N_K, subject to the frame sizes.

    A frame's own domain counts as N_q less its overlaps, which makes two frames give Skinner and Rao's
    quadratic with γ = f_A/(f_A + f_B). Within a domain, weights are (n_q/N_q)/π scaled to N_K.
    """
    cells = sample.cells
    survey = cells.context.survey
    sizes = np.array(cells.context.frame_sizes, dtype=np.float64)
    domains, frames = survey.domain_frames.shape
    shared = (survey.domain_frames.sum(axis=1) > 1)[cells.domain]
    answered = cells.rows * (sample.adjustment > 0)
    rate = sums(cells.frame, sums(cells.of_parcel, answered.astype(np.float64), cells.size), frames) / sizes
    counts, slope = _frame_counts(sample, sizes, shared)
    rates = _effective_rates(sample, sizes, shared, rate)
    credit = rates[cells.frame]
    evidence = sums(cells.domain, credit * counts, domains)
    listing = survey.domain_frames.astype(np.float64)
    # N_K = c_K / Σ_K μ_q with μ near f, which is calibration under the `el` distance.
    inverse = divide(1.0, listing @ rates)
    solution = solve(Problem(listing * inverse[:, None], sizes, "el"), evidence)
    domain_sizes = solution.weights * inverse
    if not solution.converged:
        message = (
            "no domain sizes fit both the sample and the frame sizes, as when one frame's rows all lie in "
            "a smaller frame."
        )
        raise DataError("no_convergence", message, "Check --frame-size, or use --estimator hartley.")
    start = rate[cells.frame] * sample.present
    shares = start * divide(domain_sizes, sums(cells.domain, start * sample.count, domains))[cells.domain]

    def correction(weight: Floats) -> Correction:
        # dN = (I − H M (M'HM)⁻ M') (N/c) dc, with H = N²/c and M the frames that list each domain.
        curvature = divide(domain_sizes**2, evidence)[:, None] * listing
        by_evidence = (
            np.eye(domains) - curvature @ pseudo_inverse(listing.T @ curvature) @ listing.T
        ) * divide(domain_sizes, evidence)
        jacobian = (by_evidence[:, cells.domain] * credit) @ slope
        in_domain = spread(survey.domain, domains).T

        def coefficients(values: Matrix) -> Floats:
            means = dense(in_domain @ values) * divide(1.0, domain_sizes)[:, None]
            return np.asarray(shares[:, None] * means[cells.domain] - jacobian.T @ means)

        return Correction(spread(cells.of_row, cells.size, weight), coefficients)

    found = [
        {"domain": survey.domain_members(k), "size": float(domain_sizes[k])} for k in np.flatnonzero(evidence)
    ]
    return Fit(shares, parameters={"domain_sizes": found}, correction=correction)


def _frame_counts(sample: Sample, sizes: Floats, shared: Bools) -> tuple[Floats, Floats]:
    """Each cell's count such that a frame's counts sum to its size, and their derivative in the estimates."""
    frame, estimate = sample.cells.frame, sample.count
    same_frame = frame[:, None] == frame
    own = sample.present & ~shared
    left = sizes - sums(frame, estimate * shared, len(sizes))
    # A frame with nothing left for its own domain, or without one, is scaled to its size instead.
    by_difference = ((left > 0) & (sums(frame, own, len(sizes)) > 0))[frame]
    total = sums(frame, estimate, len(sizes))[frame]
    ratio = divide(sizes[frame], total)
    counts = np.where(by_difference, np.where(own, left[frame], estimate), estimate * ratio)
    identity = np.eye(len(frame))
    differenced = identity * shared - same_frame * np.outer(own, shared)
    scaled = ratio[:, None] * (identity - same_frame * divide(estimate, total)[:, None])
    return counts * sample.present, np.where(by_difference[:, None], differenced, scaled)


def _effective_rates(sample: Sample, sizes: Floats, shared: Bools, rate: Floats) -> Floats:
    """f_q = Σ_K N̄_K (N̂_q − N̂_K(q)) / (N_q Σ_K V(N̂_K(q))), over frame q's overlaps.

    That is the sampling rate of a simple random sample as precise as the frame's. N̄_K is common to
    the frames, so that for two, f_A : f_B = N̂_a N_B V_B : N̂_b N_A V_A. A frame that lies in one domain
    tells nothing of its variance, and keeps its actual rate.
    """
    cells, frames = sample.cells, len(sizes)
    common = sums(cells.domain, sample.even_shares() * sample.count, int(cells.domain.max()) + 1)[
        cells.domain
    ]
    outside = sums(cells.frame, sample.count, frames)[cells.frame] - sample.count
    binomial = sums(cells.frame, common * outside * shared * sample.present, frames) / sizes
    variance = sums(cells.frame, np.diag(sample.covariance(cells.weight, cells.weight)) * shared, frames)
    informative = binomial > 1e-9 * sizes
    # An overlap known exactly, as when it is a stratum, outweighs the other frames without dividing by 0.
    return np.where(informative, divide(binomial, np.maximum(variance, 1e-8 * binomial / rate)), rate)
