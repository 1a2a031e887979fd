"""Shares that each row's own information fixes: Singh and Mecatti (2011), section 3."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.report import Parameters
from mfweight.settings.stages import EstimatorSettings
from mfweight.survey.model import FULL, Membership, Survey
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.splits import by_domain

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


def _by_frame(survey: Survey, rule: Rule) -> Shares:
    return Shares(np.concatenate([rule(s.membership, frame) for frame, s in enumerate(survey.frames)]))


def sm(survey: Survey, settings: EstimatorSettings) -> Shares:
    return (
        by_domain(survey, survey.even_shares, Parameters())
        if survey.is_misreported
        else _by_frame(survey, _simple)
    )


def pm(survey: Survey, settings: EstimatorSettings, divisors: Mapping[str, float] | None = None) -> Shares:
    """The `divisors` lower each frame's π for its clustering."""
    if divisors is None:
        return _by_frame(survey, Membership.proportional_share)

    def share(known: Membership, frame: int) -> Floats:
        lowered = {q: pi / divisors[survey.names[q]] for q, pi in known.probabilities.items()}
        return replace(known, probabilities=lowered).proportional_share(frame)

    return replace(_by_frame(survey, share), parameters=Parameters(cluster_divisors=divisors))


def cm(survey: Survey, settings: EstimatorSettings) -> Shares:
    return _by_frame(survey, _composite)


def hm(survey: Survey, settings: EstimatorSettings) -> Shares:
    return _hybrid(survey, Membership.proportional_share)


def hm2(survey: Survey, settings: EstimatorSettings) -> Shares:
    return _hybrid(survey, _composite)


def _hybrid(survey: Survey, on_full: Rule) -> Shares:
    """One rule on rows with full information and 1/m on the rest, eq. 14."""
    return _by_frame(
        survey, lambda known, q: np.where(known.information == FULL, on_full(known, q), _simple(known, q))
    )
