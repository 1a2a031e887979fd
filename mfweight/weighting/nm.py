"""Bankier's estimator, which counts each sampled unit once: Singh and Mecatti (2011) eq. 16."""

import numpy as np

from mfweight.arrays import counts, cross, first_rows
from mfweight.errors import UsageError
from mfweight.variance.distinct import inclusion_in_any
from mfweight.weighting.context import Context, Shares


def nm(context: Context) -> Shares:
    """A unit's first row weighs 1/(1 − Π_K(1 − π)), and its repeats 0."""
    survey = context.survey
    assert survey.identity is not None
    if context.options.respondent or context.options.replicate_weights or context.options.agree_on:
        message = (
            "nm merges the frames' samples, so it cannot go with --respondent, --replicate-weights or "
            "--agree-on."
        )
        raise UsageError("option_not_used", message, "Use --estimator pm, which is nearly the same.")
    first = first_rows(survey.identity, int(survey.identity.max()) + 1)[survey.identity]
    drawn = np.concatenate([inclusion_in_any(sample) for sample in survey.frames])
    in_frame = cross(survey.frame, survey.identity)[0]
    unlike = (survey.members != survey.members[first]) | (np.abs(drawn / drawn[first] - 1) > 0.05)
    for bad, code, message in (
        (counts(in_frame, 1)[in_frame] > 1, "duplicate_id", "an id is repeated within its frame."),
        (unlike, "contradiction", "an earlier frame has this id with other memberships or probabilities."),
    ):
        if bad.any():
            raise context.refusal(
                bad, code, message, "An id must name one unit, the same in every frame.", "id"
            )
    is_first = first == np.arange(survey.size)
    repeats = int(np.count_nonzero(~is_first))
    # A row's unit is in the other frames' samples with these chances, so repeats can be foreseen.
    summed = np.concatenate([sum(sample.membership.probabilities.values()) for sample in survey.frames])
    expected = float((1 - drawn / summed).sum())
    if repeats == 0 and expected >= 5:
        context.log.warn(
            "no_duplicates_found",
            f"No id occurs in two frames, where about {expected:.0f} were to be expected. If the ids are "
            "not shared across frames, nm overestimates: use pm.",
        )
    parameters = {"distinct_units": survey.size - repeats, "repeats": repeats}
    return Shares(is_first / (drawn * survey.design_weight), parameters, first)
