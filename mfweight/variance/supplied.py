"""Replicate weights that came with each frame's file, combined frame by frame."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mfweight.arrays import Floats
from mfweight.survey.model import Survey
from mfweight.survey.supplied import SuppliedReplicates
from mfweight.variance.freedom import replicate_rank
from mfweight.variance.replicates import Block, Deviations, Replicates
from mfweight.variance.terms import Term


def supplied(survey: Survey, given: Sequence[SuppliedReplicates]) -> Replicates:
    """Each replicate swaps one frame's weights and keeps the others', as in Aidara's eq. 4."""
    terms = [
        Term(frame=frame, rows=span, units=span.stop - span.start) for frame, span in enumerate(survey.spans)
    ]

    def generate(term: Term, factors: Floats, widths: Sequence[int]) -> Iterator[Deviations]:
        for stop, width in zip(np.cumsum(widths), widths, strict=True):
            yield [(term, factors[stop - width : stop] - 1)]

    blocks = [
        Block(term.frame, own.scale, partial(generate, term, own.factors))
        for term, own in zip(terms, given, strict=True)
    ]
    description = {"columns": {name: own.columns for name, own in zip(survey.names, given, strict=True)}}
    factors = [own.factors if own.scale.all() else own.factors[own.scale > 0] for own in given]
    df = np.array([max(replicate_rank(own) - 1.0, 1.0) for own in factors])
    return Replicates(survey, terms, blocks, description, df, factors)
