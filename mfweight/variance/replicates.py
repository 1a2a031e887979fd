"""Replicate factors, made a few at a time on the smallest units that they tell apart."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints, first_rows, slices
from mfweight.numerics.threads import Output, in_order
from mfweight.survey.model import Survey
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.variance.forms import VarianceForm
from mfweight.variance.terms import MatrixTerm, Term

# Factors held at once.
CHUNK_CELLS = 4_000_000


class Tile(NamedTuple):
    """Replicates × one run of a term's moved units: the factors less 1, or the times drawn less 1."""

    term: Term
    units: slice
    values: Floats


# The tiles of a slice of one chunk's replicates. It changes no state, so any thread may call it.
Chunk = Callable[[slice], Iterator[Tile]]
# Successive chunks, each after its number of replicates.
Chunks = Callable[[], Iterator[tuple[int, Chunk]]]


@dataclass(frozen=True)
class Block:
    """Replicates of one kind. The variance adds scale × (replicate − estimate)² over them."""

    # The one frame that they perturb, if it is one.
    frame: int | None
    scale: Floats
    generate: Chunks
    # The same with the times drawn, where the factors are no more than `Term.deviation` makes of those.
    counts: Chunks | None = None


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
    tiles: Callable[[], Iterator[Tile]]

    @property
    def count(self) -> int:
        return int(self.replicates.stop - self.replicates.start)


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

    @cached_property
    def _size(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def _places(self) -> dict[int, tuple[Term, Ints | None]]:
        """Each term over the resampling units, with their positions among its moved ones if those differ."""
        representative, places = first_rows(self.unit, self._size), {}
        for term in self.terms:
            place = term.on(representative)
            position = positions(term)[place.row_unit]
            same = len(position) == len(term.moved) and (position == np.arange(len(position))).all()
            places[id(term)] = place, None if same else position
        return places

    def counted(self) -> Replicates:
        """The same replicates as times drawn."""
        return replace(
            self, blocks=[replace(own, generate=own.counts or own.generate) for own in self.blocks]
        )

    def factors(self, piece: Piece) -> Factors:
        size = self._size
        by_step = {-1: np.ones((piece.count, size))}
        for _, tiles in groupby(piece.tiles(), lambda tile: id(tile.term)):
            term, moved = _joined(tiles)
            place, position = self._places[id(term)]
            moved = moved[:, :-1] if position is None else moved.take(position, axis=1, mode="clip")
            if term.step not in by_step:
                by_step[term.step] = np.zeros((piece.count, size))
            by_step[term.step][:, place.rows] += moved if place.scale is None else moved * place.scale
        design = by_step.pop(-1)
        if self.first is not None:
            repeats = np.flatnonzero(self.first != np.arange(size))
            np.add.at(design.T, self.first[repeats], design.T[repeats] - 1)
        return Factors(without_remainders(design), by_step)

    def _pieces(self, most: int) -> Iterator[Piece]:
        done = 0
        for index, block in enumerate(self.blocks):
            for width, chunk in block.generate():
                for start in range(0, width, most):
                    part = slice(start, min(start + most, width))
                    yield Piece(index, slice(done + part.start, done + part.stop), partial(chunk, part))
                done += width

    def each(
        self, work: Callable[[Piece], tuple[Output, list[str]]], size: int, most: int, log: Log
    ) -> Iterator[tuple[Output, list[str]]]:
        """`work`'s results in order, each with the reasons of its failed replicates.

        A piece has at `most` so many replicates, and fewer if each holds a `size` of many numbers.
        """

        def run(piece: Piece) -> tuple[int, Output, list[str]]:
            return piece.replicates.stop, *work(piece)

        failures: list[str] = []
        # Where replicates are much work, a dozen pieces or more keep the threads evenly busy.
        even = min(max(len(self.scale) // 24 * 2, 8), 32) if size > 2000 else 500
        width = max(1, min(most, CHUNK_CELLS // size, even))
        for done, result, reasons in in_order(run, self._pieces(width), 4 * size):
            failures += reasons
            if 2 * len(failures) > len(self.scale):
                hint = "Merge sparse levels or classes, widen the bounds, or use --variance analytic."
                raise DataError(
                    "replicates_failed", f"over half of the replicates fail. The first: {failures[0]}", hint
                )
            log.progress("Replicates", done, len(self.scale))
            yield result, reasons


def positions(term: Term) -> Ints:
    """Each unit's place among the moved ones. Those that never move have the place after the last."""
    moved = term.moved
    position = np.full(term.units, len(moved))
    position[moved] = np.arange(len(moved))
    return position


def _joined(tiles: Iterator[Tile]) -> tuple[Term, Floats]:
    """One term's tiles side by side, and a last column of zeros."""
    first = next(tiles)
    out = np.empty((len(first.values), first.term.runs[-1].stop + 1))
    out[:, -1] = 0
    for tile in chain([first], tiles):
        out[:, tile.units] = tile.values
    return first.term, out


def without_remainders(factors: Floats) -> Floats:
    """What a replicate leaves out has the factor 0, not a remainder of rounding."""
    if factors.min() < 1e-11:
        for units in slices(factors.shape[1]):
            factors[:, units] *= np.abs(factors[:, units]) >= 1e-11
    return factors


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


def from_indices(term: Term, scale: Floats, deviation: Callable[[Ints, int], Floats]) -> Block:
    """Replicates of one term that need no draws: their numbers and a run give the deviations."""

    def chunk(part: slice) -> Iterator[Tile]:
        numbers = np.arange(part.start, part.stop)
        return (Tile(term, units, deviation(numbers, run)) for run, units in enumerate(term.runs))

    return Block(term.frame, scale, lambda: iter([(len(scale), chunk)]))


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
    return [term for term in form.terms if term.varies]


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream for each term and purpose."""
    return np.random.default_rng([seed, *stream])
