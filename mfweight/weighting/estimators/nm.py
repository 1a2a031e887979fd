"""Bankier's estimator, which counts each sampled unit once: Singh and Mecatti (2011) eq. 16."""

import numpy as np

from mfweight.numerics.arrays import counts, cross, first_rows
from mfweight.report import Parameters
from mfweight.settings.stages import EstimatorSettings
from mfweight.survey.model import Survey
from mfweight.variance.distinct import inclusion_in_any
from mfweight.weighting.estimators.shares import Shares


def nm(survey: Survey, settings: EstimatorSettings) -> Shares:
    """A unit's first row weighs 1/(1 − Π_K(1 − π)), and its repeats 0."""
    assert survey.identity is not None
    first = first_rows(survey.identity, int(survey.identity.max()) + 1)[survey.identity]
    drawn = np.concatenate([inclusion_in_any(sample) for sample in survey.frames])
    in_frame = cross(survey.frame, survey.identity)[0]
    unlike = (survey.members != survey.members[first]) | (np.abs(drawn / drawn[first] - 1) > 0.05)
    for bad, code, message in (
        (counts(in_frame, 1)[in_frame] > 1, "duplicate_id", "an id is repeated within its frame."),
        (unlike, "contradiction", "an earlier frame has this id with other memberships or probabilities."),
    ):
        if bad.any():
            raise survey.refusal(
                bad, code, message, "An id must name one unit, the same in every frame.", "id"
            )
    is_first = first == np.arange(survey.size)
    repeats = int(np.count_nonzero(~is_first))
    parameters = Parameters(distinct_units=survey.size - repeats, repeats=repeats)
    return Shares(is_first / (drawn * survey.design_weight), parameters, first)
