"""Shares per domain that the user fixes: Hartley's θ, and screening."""

from dataclasses import replace

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats, divide
from mfweight.report import Parameters
from mfweight.settings.stages import EstimatorSettings
from mfweight.survey.model import Survey
from mfweight.survey.names import frame_index, per_frame
from mfweight.weighting.estimators.shares import (
    Shares,
    answer_noise,
    by_reported_domain,
    share_table,
    with_corrections,
)


def by_domain(survey: Survey, table: Floats, parameters: Parameters) -> Shares:
    taken = by_reported_domain(survey, table)
    parameters = with_corrections(survey, replace(parameters, shares=share_table(survey, table)), taken)
    return Shares(taken[survey.domain, survey.frame], parameters, noise=answer_noise(survey, table))


def fixed_theta(survey: Survey, settings: EstimatorSettings) -> Shares:
    """α = θ_q / Σ_K θ: Mecatti and Singh (2014) eq. 13 with α given.

    Frames left out share what is left of 1.
    """
    given = per_frame(settings.theta, survey.names, "--theta")
    if survey.has_opt_in:
        given[-1] = 0.0  # It overlaps no frame, and takes no part in the split.
    left = 1 - sum(share or 0 for share in given)
    if (None in given and left < -1e-9) or (None not in given and left == 1):
        message = (
            "--theta: the shares are all 0."
            if left == 1
            else "--theta: the shares exceed 1, and some frames have none."
        )
        raise UsageError("bad_option", message, "Give every frame a share.")
    theta = np.array([max(left, 0) / given.count(None) if share is None else share for share in given])
    table = survey.domain_frames * theta
    # A domain whose frames all have θ = 0 must still be counted.
    table = np.where(table.any(axis=1)[:, None], table, survey.domain_frames)
    table = divide(table, table.sum(axis=1)[:, None])
    return by_domain(survey, table, Parameters(theta=dict(zip(survey.names, theta.tolist(), strict=True))))


def screening(survey: Survey, settings: EstimatorSettings) -> Shares:
    """α = 1 in the first frame that lists the unit, and 0 in the others."""
    first = [frame_index(name, survey.names, "--priority") for name in settings.priority]
    order = np.array(list(dict.fromkeys([*first, *range(len(survey.names))])))
    table = np.zeros(survey.domain_frames.shape)
    table[np.arange(len(table)), order[survey.domain_frames[:, order].argmax(axis=1)]] = 1
    return by_domain(survey, table, Parameters(order=[survey.names[frame] for frame in order]))
