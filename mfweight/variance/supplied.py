"""Replicate weights that came with each frame's file, combined frame by frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfweight.survey.model import Survey
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.variance.freedom import replicate_rank
from mfweight.variance.replicates import Block, Replicates, from_indices
from mfweight.variance.terms import Term


def supplied(survey: Survey, given: Sequence[SuppliedReplicates]) -> Replicates:
    """Each replicate swaps one frame's weights and keeps the others', as in Aidara's eq. 4. Frames that share
    their PSUs swap theirs together."""
    spans, columns = survey.spans, {name: own.columns for name, own in zip(survey.names, given, strict=True)}
    if survey.shared:
        spans, given = (
            [slice(0, survey.size)],
            [replace(given[0], factors=np.hstack([own.factors for own in given]))],
        )
    terms = [Term(frame=frame, rows=span, units=span.stop - span.start) for frame, span in enumerate(spans)]

    def block(term: Term, own: SuppliedReplicates) -> Block:
        return from_indices(term, own.scale, lambda numbers, _: own.factors[numbers] - 1)

    df = np.resize([max(replicate_rank(own.used_factors) - 1.0, 1.0) for own in given], len(survey.frames))
    return Replicates(survey, terms, list(map(block, terms, given)), df, given=given, columns=columns)
