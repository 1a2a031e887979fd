"""Replicate factors, made a chunk at a time on the smallest units that they tell apart."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfweight.arrays import Floats, Ints, first_rows
from mfweight.errors import DataError
from mfweight.survey.model import Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.terms import MatrixTerm, Term

# Factors held at once.
CHUNK_CELLS = 4_000_000

# For some replicates: terms, each with its replicates × units deviations of the factor from 1.
Deviations = list[tuple[Term, Floats]]


@dataclass(frozen=True)
class Block:
    """Replicates of one kind. The variance adds scale × (replicate − estimate)² over them."""

    # The one frame that they perturb, if it is one.
    frame: int | None
    scale: Floats
    # From the sizes of successive chunks to their deviations.
    generate: Callable[[Sequence[int]], Iterator[Deviations]]


@dataclass(frozen=True)
class Replicates:
    survey: Survey
    terms: list[Term]
    blocks: list[Block]
    description: dict[str, Any]
    df: Floats
    # Supplied replicates: each frame's replicates × rows factors.
    given: list[Floats] | None = None
    # For NM: each row's first row of the same unit.
    first: Ints | None = None

    def of_units(self, first: Ints | None) -> Replicates:
        return replace(self, first=first)

    @cached_property
    def scale(self) -> Floats:
        return np.concatenate([np.zeros(0), *(block.scale for block in self.blocks)])

    @cached_property
    def carrier(self) -> Ints:
        """Rows with one code share their factor in every replicate."""
        return carriers(self.survey, self.terms)

    def chunks(self) -> Iterator[Floats]:
        """Carriers × replicates factors. Chunk sizes depend on the design alone, and so do the draws."""
        size = int(self.carrier.max()) + 1
        step = max(1, CHUNK_CELLS // size)
        representative = first_rows(self.carrier, size)
        places = {id(term): term.on(representative) for term in self.terms}
        for block in self.blocks:
            widths = [min(step, len(block.scale) - start) for start in range(0, len(block.scale), step)]
            for width, deviations in zip(widths, block.generate(widths), strict=True):
                factors = np.ones((size, width))
                for term, deviation in deviations:
                    place = places[id(term)]
                    moved = deviation.T if term.unit is None else deviation.T[place.row_unit]
                    factors[place.rows] += moved if place.scale is None else moved * place.scale[:, None]
                if self.first is not None:
                    repeats = np.flatnonzero(self.first != np.arange(size))
                    np.add.at(factors, self.first[repeats], factors[repeats] - 1)
                factors[(factors < 1e-11) & (factors > -1e-11)] = 0.0
                yield factors


def carriers(survey: Survey, terms: Sequence[Term]) -> Ints:
    """A code per row, ascending with the frames: its PSU, or itself where some term goes by rows."""
    codes, start = [], 0
    for frame, sample in enumerate(survey.frames):
        by_row = any(term.unit is None or term.scale is not None for term in terms if term.frame == frame)
        own = np.arange(len(sample.pi), dtype=np.int32) if by_row else sample.design.unit
        codes.append(own + start)
        start += int(own.max()) + 1
    return np.concatenate(codes)


def varying_terms(survey: Survey, form: VarianceForm) -> list[Term]:
    for term in form.terms:
        if isinstance(term, MatrixTerm) and term.root is None:
            message = (
                f"the joint probabilities of frame {survey.names[term.frame]} allow a negative variance, "
                "which replicates cannot show."
            )
            raise DataError(
                "replicates_not_possible", message, "Use --variance analytic, or leave out --joint."
            )
    return [term for term in form.terms if len(term.active)]


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream for each term and purpose."""
    return np.random.default_rng([seed, *stream])
