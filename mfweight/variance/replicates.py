"""Replicate factors, made a chunk at a time on the smallest units that they tell apart."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mfweight.arrays import Floats, Ints, first_rows, slices
from mfweight.errors import DataError
from mfweight.survey.model import Survey
from mfweight.survey.supplied import SuppliedReplicates
from mfweight.variance.forms import VarianceForm
from mfweight.variance.terms import MatrixTerm, Term

# Factors drawn at once.
CHUNK_CELLS = 4_000_000
# For some replicates: terms, each with its replicates × units deviations of the factor from 1.
Deviations = list[tuple[Term, Floats]]
# The deviations of a slice of one chunk's replicates. It draws nothing, so any thread may call it.
Chunk = Callable[[slice], Deviations]


@dataclass(frozen=True)
class Block:
    """Replicates of one kind. The variance adds scale × (replicate − estimate)² over them."""

    # The one frame that they perturb, if it is one.
    frame: int | None
    scale: Floats
    # From the sizes of successive chunks to the chunks.
    generate: Callable[[Sequence[int]], Iterator[Chunk]]


@dataclass(frozen=True)
class Factors:
    """Replicates × units. `response` holds what each weighting step's response phase adds to `design`."""

    design: Floats
    response: dict[int, Floats]


@dataclass(frozen=True)
class Piece:
    """Some consecutive replicates of one block."""

    block: int
    replicates: slice
    factors: Callable[[], Factors]


@dataclass(frozen=True)
class Replicates:
    survey: Survey
    terms: list[Term]
    blocks: list[Block]
    df: Floats
    seed: int | None = None
    # Whether a jackknife deletes groups of PSUs.
    grouped: bool | None = None
    given: Sequence[SuppliedReplicates] = ()
    # For NM: each row's first row of the same unit.
    first: Ints | None = None
    # By frame: the columns that held the `given` ones.
    columns: dict[str, list[str]] | None = None

    @property
    def is_bootstrap(self) -> bool:
        return self.grouped is None and not self.given

    @cached_property
    def scale(self) -> Floats:
        return np.concatenate([np.zeros(0), *(block.scale for block in self.blocks)])

    @cached_property
    def unit(self) -> Ints:
        return resampling_units(self.survey, self.terms)

    def pieces(self, most: int) -> Iterator[Piece]:
        """At `most` so many replicates at a time. The draws depend on the design alone."""
        size = int(self.unit.max()) + 1
        step, done = max(1, CHUNK_CELLS // size), 0
        representative = first_rows(self.unit, size)
        places = {id(term): term.on(representative) for term in self.terms}

        def factors(chunk: Chunk, part: slice) -> Factors:
            by_step = {-1: np.ones((part.stop - part.start, size))}
            for term, deviation in chunk(part):
                place = places[id(term)]
                moved = deviation if term.unit is None else deviation.take(place.row_unit, axis=1)
                if term.step not in by_step:
                    by_step[term.step] = np.zeros(by_step[-1].shape)
                by_step[term.step][:, place.rows] += moved if place.scale is None else moved * place.scale
            design = by_step.pop(-1)
            if self.first is not None:
                repeats = np.flatnonzero(self.first != np.arange(size))
                np.add.at(design.T, self.first[repeats], design.T[repeats] - 1)
            # A unit that is left out has the factor 0, not a remainder of rounding.
            if design.min() < 1e-11:
                for units in slices(size):
                    design[:, units] *= np.abs(design[:, units]) >= 1e-11
            return Factors(design, by_step)

        for index, block in enumerate(self.blocks):
            widths = [min(step, len(block.scale) - start) for start in range(0, len(block.scale), step)]
            for width, chunk in zip(widths, block.generate(widths), strict=True):
                for start in range(0, width, most):
                    part = slice(start, min(start + most, width))
                    yield Piece(
                        index, slice(done + part.start, done + part.stop), partial(factors, chunk, part)
                    )
                done += width


def resampling_units(survey: Survey, terms: Sequence[Term]) -> Ints:
    """A code per row, ascending with the frames: its PSU, or itself where some term goes by rows."""
    codes, start = [], 0
    for frame, sample in enumerate(survey.frames):
        own_terms = (term for term in terms if term.rows.start <= survey.spans[frame].start < term.rows.stop)
        by_row = any(term.unit is None or term.scale is not None for term in own_terms)
        own = np.arange(len(sample.pi), dtype=np.int32) if by_row else sample.design.unit
        codes.append(own + start)
        start += int(own.max()) + 1
    return np.concatenate(codes)


def from_indices(term: Term, scale: Floats, deviation: Callable[[Ints], Floats]) -> Block:
    """Replicates of one term that need no draws, so that each follows from its number."""

    def chunk(numbers: Ints, part: slice) -> Deviations:
        return [(term, deviation(numbers[part]))]

    def generate(widths: Sequence[int]) -> Iterator[Chunk]:
        for stop, width in zip(np.cumsum(widths), widths, strict=True):
            yield partial(chunk, np.arange(stop - width, stop))

    return Block(term.frame, scale, generate)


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
