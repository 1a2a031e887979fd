"""Pseudo maximum likelihood: Skinner and Rao's estimator, in Lohr and Rao's form for any number of frames."""

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, divide, sums
from mfweight.numerics.inverse import pseudo_inverse
from mfweight.numerics.matrices import Coded
from mfweight.numerics.newton import Problem, solve
from mfweight.report import DomainSize, Parameters
from mfweight.variance.linearised import Correction
from mfweight.weighting.estimators.domains import DomainTotals, Fit


def pml(totals: DomainTotals) -> Fit:
    """Domain sizes N_K maximise Σ_q f_q Σ_K N̂_K(q) log N_K, subject to the frame sizes.

    A frame's own domain counts as N_q less its overlaps, which makes two frames give Skinner and Rao's
    quadratic with γ = f_A/(f_A + f_B). Within a domain, weights are (n_q/N_q)/π scaled to N_K.
    """
    domains = totals.domains
    survey = domains.survey
    # An opt-in sample overlaps no frame, so any size serves for it.
    sizes = np.array([sample.known_size or len(sample.pi) for sample in survey.frames], dtype=np.float64)
    count, frames = survey.domain_frames.shape
    shared = (survey.domain_frames.sum(axis=1) > 1)[domains.domain]

    rate = sums(domains.frame, sums(domains.of_cell, domains.rows, domains.size), frames) / sizes
    counts, slope = _frame_counts(totals, sizes, shared)
    rates = _effective_rates(totals, sizes, shared, rate)
    credit = rates[domains.frame]
    evidence = sums(domains.domain, credit * counts, count)
    listing = survey.domain_frames.astype(np.float64)
    # N_K = c_K / Σ_K μ_q with μ near f, which is calibration under the `el` distance.
    inverse = divide(1.0, listing @ rates)
    solution = solve(Problem(Coded.of(listing * inverse[:, None]), sizes, "el"), evidence)
    domain_sizes = solution.ratio * evidence * inverse
    if not solution.converged:
        message = (
            "no domain sizes fit both the sample and the frame sizes, as when one frame's rows all lie in "
            "a smaller frame."
        )
        raise DataError("no_convergence", message, "Check --frame-size, or use --estimator hartley.")
    start = rate[domains.frame] * totals.present
    shares = start * divide(domain_sizes, sums(domains.domain, start * totals.count, count))[domains.domain]

    def correction(weight: Floats) -> Correction:
        # dN = (I − H M (M'HM)⁻ M') (N/c) dc, with H = N²/c and M the frames that list each domain.
        curvature = divide(domain_sizes**2, evidence)[:, None] * listing
        by_evidence = (
            np.eye(count) - curvature @ pseudo_inverse(listing.T @ curvature) @ listing.T
        ) * divide(domain_sizes, evidence)
        jacobian = (by_evidence[:, domains.domain] * credit) @ slope
        in_domain = Coded.indicators(survey.domain, count)

        def slopes(values: Coded) -> Floats:
            means = in_domain.cross(values) * divide(1.0, domain_sizes)[:, None]
            return np.asarray(shares[:, None] * means[domains.domain] - jacobian.T @ means)

        return Correction(columns=Coded.indicators(domains.of_row, domains.size, weight), slopes=slopes)

    sized = [
        DomainSize(domain=survey.domain_members(k), size=float(domain_sizes[k]))
        for k in np.flatnonzero(evidence * ~(survey.domain_frames[:, -1] & survey.has_opt_in))
    ]
    return Fit(shares, parameters=Parameters(domain_sizes=sized), correction=correction)


def _frame_counts(totals: DomainTotals, sizes: Floats, shared: Bools) -> tuple[Floats, Floats]:
    """Each subsample's count such that a frame's counts sum to its size, and their derivative in the
    estimates.
    """
    frame, estimate = totals.domains.frame, totals.count
    same_frame = frame[:, None] == frame
    exclusive = totals.present & ~shared
    left = sizes - sums(frame, estimate * shared, len(sizes))
    # A frame with nothing left for its own domain, or without one, is scaled to its size instead.
    by_difference = ((left > 0) & (sums(frame, exclusive, len(sizes)) > 0))[frame]
    total = sums(frame, estimate, len(sizes))[frame]
    ratio = divide(sizes[frame], total)
    counts = np.where(by_difference, np.where(exclusive, left[frame], estimate), estimate * ratio)
    identity = np.eye(len(frame))
    differenced = identity * shared - same_frame * np.outer(exclusive, shared)
    scaled = ratio[:, None] * (identity - same_frame * divide(estimate, total)[:, None])
    return counts * totals.present, np.where(by_difference[:, None], differenced, scaled)


def _effective_rates(totals: DomainTotals, sizes: Floats, shared: Bools, rate: Floats) -> Floats:
    """f_q = Σ_K N̄_K (N̂_q − N̂_K(q)) / (N_q Σ_K V(N̂_K(q))), over frame q's overlaps.

    That is the sampling rate of a simple random sample as precise as the frame's. N̄_K is common to
    the frames, so that for two, f_A : f_B = N̂_a N_B V_B : N̂_b N_A V_A. A frame that lies in one domain
    tells nothing of its variance, and keeps its actual rate.
    """
    domains, frames = totals.domains, len(sizes)
    common = sums(domains.domain, totals.even_shares() * totals.count, int(domains.domain.max()) + 1)[
        domains.domain
    ]
    outside = sums(domains.frame, totals.count, frames)[domains.frame] - totals.count
    binomial = sums(domains.frame, common * outside * shared * totals.present, frames) / sizes
    variance = sums(
        domains.frame, np.diag(totals.covariance(domains.weight, domains.weight)) * shared, frames
    )
    informative = binomial > 1e-9 * sizes
    # An overlap known exactly, as when it is a stratum, outweighs the other frames without dividing by 0.
    return np.where(informative, divide(binomial, np.maximum(variance, 1e-8 * binomial / rate)), rate)
