"""Shares that each row's own information fixes: Singh and Mecatti (2011), section 3."""

from collections.abc import Callable

import numpy as np

from mfweight.arrays import Floats, divide
from mfweight.errors import listing
from mfweight.survey.model import FULL, Membership
from mfweight.weighting.context import Context, Shares

Rule = Callable[[Membership, int], Floats]


def _simple(known: Membership, frame: int) -> Floats:
    """α = 1/m, eq. 11."""
    return 1 / known.multiplicity.astype(np.float64)


def _composite(known: Membership, frame: int) -> Floats:
    """α = λ/m + (1 − λ) π_q/Σπ, eq. 13.

    λ = −Σ(π − π̄)² / Σ[(π − π̄)²(1 − π)/π] is eq. 13b without its cancellation. It is never positive,
    so it is not clipped to the (0, 1) that the paper states.
    """
    mean = sum(known.probabilities.values()) / known.multiplicity
    top, bottom = np.zeros(len(mean)), np.zeros(len(mean))
    for pi in known.probabilities.values():
        square = (pi - mean) ** 2 * (pi > 0)
        top += square
        bottom += square * divide(1 - pi, pi)
    proportional = known.proportional_share(frame)
    return proportional - divide(top, bottom) * (_simple(known, frame) - proportional)


def _by_frame(context: Context, rule: Rule) -> Shares:
    return Shares(
        np.concatenate([rule(s.membership, frame) for frame, s in enumerate(context.survey.frames)])
    )


def sm(context: Context) -> Shares:
    return _by_frame(context, _simple)


def pm(context: Context) -> Shares:
    return _by_frame(context, Membership.proportional_share)


def cm(context: Context) -> Shares:
    return _by_frame(context, _composite)


def hm(context: Context) -> Shares:
    return _hybrid(context, Membership.proportional_share)


def hm2(context: Context) -> Shares:
    return _hybrid(context, _composite)


def _hybrid(context: Context, on_full: Rule) -> Shares:
    """One rule on rows with full information and 1/m on the rest, eq. 14."""
    survey = context.survey
    mixed = (survey.information < FULL).any()
    if mixed and len(disputed := context.information_agrees.disagreeing):
        context.log.warn(
            "one_sided_information",
            "The frames disagree on how many units have full information in "
            f"{listing(map(survey.domain_name, disputed))}. "
            "Those units' shares do not sum to 1, so the estimates are biased. Use sm.",
        )
    return _by_frame(
        context, lambda known, q: np.where(known.information == FULL, on_full(known, q), _simple(known, q))
    )
