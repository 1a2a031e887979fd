"""How much each frame's clusters are expected to cost, for shares that allow for it."""

import numpy as np

from mfweight.numerics.arrays import Floats, divide, sums
from mfweight.survey.model import Survey
from mfweight.variance.design import first_stage_fractions

# The correlation within PSUs that did best over many simulated surveys: docs/estimators.md.
USUAL_CORRELATION = 0.1
_NOTABLE_RATIO = 1.5
# Follows the name of an estimator that allows for clustering, where it stands beside the plain one.
CLUSTERED = "-clustered"


def divisors(survey: Survey, weight: Floats, correlation: float) -> Floats:
    """Each frame's design effect of clustering: δ = 1 + ρ Σ_PSU (1 − f)[(Σd)² − Σd²]/Σd².

    With equal weights and PSUs of b rows that is Kish's 1 + ρ(b − 1). PSUs that the frames share cost all
    of them alike, and leave δ at 1.
    """
    result = np.ones(len(survey.frames))
    for frame, (sample, span) in enumerate(zip(survey.frames, survey.spans, strict=True)):
        if (psu := sample.design.psu) is not None and not survey.shared:
            d, slack = weight[span], np.maximum(1 - first_stage_fractions(survey, frame) * sample.growth, 0)
            others = sums(psu, d, len(sample.design.unit_stratum))[psu] - d
            result[frame] += correlation * divide((slack * d) @ others, d @ d)
    return result


def clustering_differs(survey: Survey, weight: Floats) -> bool:
    """Whether the usual correlation would put the divisors of overlapping frames apart by half or more."""
    if not len(survey.overlaps):
        return False
    overlapping = divisors(survey, weight, USUAL_CORRELATION)[
        survey.domain_frames[survey.overlaps].any(axis=0)
    ]
    return bool(overlapping.max() >= _NOTABLE_RATIO * overlapping.min())
