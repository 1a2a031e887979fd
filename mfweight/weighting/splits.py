"""Shares per domain that the user fixes: Hartley's θ, and screening."""

import numpy as np

from mfweight.arrays import Floats, divide
from mfweight.errors import DataError, UsageError
from mfweight.survey.roles import frame_index, per_frame
from mfweight.weighting.context import Context, Shares, share_table


def _by_domain(context: Context, table: Floats, parameters: dict[str, object]) -> Shares:
    survey = context.survey
    return Shares(table[survey.domain, survey.frame], parameters | {"shares": share_table(survey, table)})


def fixed_theta(context: Context) -> Shares:
    """α = θ_q / Σ_K θ: Mecatti and Singh (2014) eq. 13 with α given.

    Frames left out share what is left of 1.
    """
    survey = context.survey
    given = per_frame(context.options.theta, survey.names, "--theta")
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
    return _by_domain(context, table, {"theta": dict(zip(survey.names, theta.tolist(), strict=True))})


def screening(context: Context) -> Shares:
    """α = 1 in the first frame that lists the unit, and 0 in the others."""
    survey = context.survey
    first = [frame_index(name, survey.names, "--priority") for name in context.options.priority]
    order = np.array(list(dict.fromkeys([*first, *range(len(survey.names))])))
    table = np.zeros(survey.domain_frames.shape)
    table[np.arange(len(table)), order[survey.domain_frames[:, order].argmax(axis=1)]] = 1
    lost = (context.sizes_agree.expected_rows * table).sum(axis=0) * (
        survey.domain_rows[survey.overlaps].sum(axis=0) == 0
    )
    if lost.max() >= 5:
        name = survey.names[int(lost.argmax())]
        message = (
            f"screening gives the overlap to frame '{name}', which has no overlap rows, so it would be lost."
        )
        raise DataError(
            "screened_sample",
            message,
            "List first the frame that kept its overlap rows, or name it with --priority.",
        )
    return _by_domain(context, table, {"order": [survey.names[frame] for frame in order]})
