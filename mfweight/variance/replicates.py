"""Replicate factors, made a few at a time on the smallest units that they tell apart."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints, first_rows
from mfweight.numerics.threads import Output, in_order
from mfweight.survey.model import Survey
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.variance.forms import OutsideSource, VarianceForm
from mfweight.variance.matrix_term import MatrixTerm
from mfweight.variance.terms import DESIGN, Term, Units

# Factors that one thread holds at once.
_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Deviations:
    """What some consecutive replicates change. Each array has a row per replicate."""

    # The factors less 1 of the moved units.
    of_units: Iterable[tuple[Units, Floats]] = ()
    # The errors e of outside estimates.
    of_inputs: Iterable[tuple[OutsideSource, Floats]] = ()


class Chunk(NamedTuple):
    """Replicates that were drawn together. `deviations` of a slice of them may be made on any thread."""

    replicates: int
    deviations: Callable[[slice], Deviations]


@dataclass(frozen=True)
class ReplicateSet:
    """Replicates of one kind. The variance adds scale × (replicate − estimate)² over them."""

    # The one source that they perturb, if it is one.
    source: int | None
    scale: Floats
    chunks: Callable[[], Iterable[Chunk]]


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Some consecutive replicates of one set, which are worked on together."""

    in_set: int
    replicates: slice
    deviations: Callable[[], Deviations]

    @property
    def count(self) -> int:
        return int(self.replicates.stop - self.replicates.start)


@dataclass(frozen=True, kw_only=True)
class Factors:
    """A batch's factors, replicates × resampling units."""

    design: Floats
    # By step: what its phase adds to the factors, and replicates × inputs shifts of its inputs.
    phases: dict[int, Floats]
    shifts: dict[int, Floats]


class _Placement(NamedTuple):
    """Where a term's deviations go among the resampling units."""

    units: Units
    # Each resampling unit's position among the moved ones, or past them. None where the two are the same.
    position: Ints | None


@dataclass(frozen=True, kw_only=True)
class Replicates:
    survey: Survey
    # Everything that some replicate moves.
    terms: Sequence[Units]
    sets: list[ReplicateSet]
    # Per source.
    df: Floats
    seed: int | None = None
    damping: float = 1.0
    # Whether a jackknife deletes groups of PSUs.
    grouped: bool | None = None
    # By frame: the replicates that came with it, and the columns that held them.
    given: Mapping[int, SuppliedReplicates] = field(default_factory=dict)
    columns: dict[str, list[str]] | None = None
    # For NM: each row's first row of the same unit.
    first: Ints | None = None

    @property
    def is_bootstrap(self) -> bool:
        return self.grouped is None and not self.given

    @cached_property
    def scale(self) -> Floats:
        return np.concatenate([np.zeros(0), *(each.scale for each in self.sets)])

    @cached_property
    def unit(self) -> Ints:
        """Each row's resampling unit."""
        return resampling_units(self.survey, self.terms)

    @cached_property
    def _unit_count(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def _placements(self) -> dict[int, _Placement]:
        """By the identity of each term."""
        unit_row, placements = first_rows(self.unit, self._unit_count), {}
        for term in self.terms:
            units, moved = term.on(unit_row), term.moved
            position = np.full(term.units, len(moved))
            position[moved] = np.arange(len(moved))
            position = position[units.row_unit]
            in_order_already = np.array_equal(position, np.arange(len(moved)))
            placements[id(term)] = _Placement(units, None if in_order_already else position)
        return placements

    def factors(self, batch: Batch) -> Factors:
        """Add up the terms' deviations on the resampling units."""
        deviations, shape = batch.deviations(), (batch.count, self._unit_count)
        by_step = {DESIGN: np.ones(shape)}
        for term, deviation in deviations.of_units:
            units, position = self._placements[id(term)]
            if position is not None:
                deviation = np.pad(deviation, [(0, 0), (0, 1)]).take(position, axis=1)
            if term.step not in by_step:
                by_step[term.step] = np.zeros(shape)
            by_step[term.step][:, units.rows] += deviation if units.scale is None else deviation * units.scale
        design = by_step.pop(DESIGN)
        if self.first is not None:
            # A unit's weight stands on its first row, and moves with each of its draws.
            repeats = np.flatnonzero(self.first != np.arange(self._unit_count))
            np.add.at(design.T, self.first[repeats], design.T[repeats] - 1)
        # What a replicate leaves out has the factor 0, not a remainder of rounding.
        design *= np.abs(design) >= 1e-11
        shifts: dict[int, Floats] = {}
        for source, errors in deviations.of_inputs:
            for step, root in source.roots.items():
                shifts[step] = shifts.get(step, 0.0) + errors @ root.T
        return Factors(design=design, phases=by_step, shifts=shifts)

    def _batches(self, most: int) -> Iterator[Batch]:
        done = 0
        for index, each in enumerate(self.sets):
            for chunk in each.chunks():
                for start in range(0, chunk.replicates, most):
                    stop = min(start + most, chunk.replicates)
                    yield Batch(
                        in_set=index,
                        replicates=slice(done + start, done + stop),
                        deviations=partial(chunk.deviations, slice(start, stop)),
                    )
                done += chunk.replicates

    def each(self, work: Callable[[Batch], Output], cells: int, most: int, log: Log) -> Iterator[Output]:
        """`work`'s results for each batch, in order.

        A batch has at `most` so many replicates, and fewer if each holds a ratio for many `cells`.
        """
        # Where replicates are much work, a dozen batches or more keep the threads evenly busy.
        even = min(max(len(self.scale) // 24 * 2, 8), 32) if cells > 20_000 else 500
        batches = self._batches(max(1, min(most, max(_BATCH_CELLS // cells, 4), even)))
        for done, result in in_order(lambda batch: (batch.replicates.stop, work(batch)), batches, 4 * cells):
            log.progress("Replicates", done, len(self.scale))
            yield result


def resampling_units(survey: Survey, terms: Sequence[Units]) -> Ints:
    """A code per row, ascending with the frames: its PSU, or itself where some term goes by rows."""
    codes, start = [], 0
    for sample, span in zip(survey.frames, survey.spans, strict=True):
        of_frame = (term for term in terms if term.rows.start <= span.start < term.rows.stop)
        by_row = any(term.unit is None or term.scale is not None for term in of_frame)
        unit = np.arange(len(sample.pi), dtype=np.int32) if by_row else sample.design.unit
        codes.append(unit + start)
        start += int(unit.max()) + 1
    return np.concatenate(codes)


def numbered_set(units: Units, scale: Floats, deviation: Callable[[Ints], Floats]) -> ReplicateSet:
    """Replicates that need no draws, since their numbers give the deviations of these `units`."""

    def deviations(part: slice) -> Deviations:
        return Deviations(of_units=[(units, deviation(np.arange(part.start, part.stop)))])

    return ReplicateSet(units.source, scale, lambda: [Chunk(len(scale), deviations)])


def outside_set(outside: OutsideSource) -> ReplicateSet:
    """One replicate for each direction of an outside source's error, with the full sample's factors."""
    errors = np.eye(outside.directions)
    chunk = Chunk(len(errors), lambda part: Deviations(of_inputs=[(outside, errors[part])]))
    return ReplicateSet(outside.source, np.ones(len(errors)), lambda: [chunk])


def varying_terms(survey: Survey, form: VarianceForm) -> list[Term]:
    """The terms that replicates must move. One that they cannot reproduce is refused."""
    for term in form.terms:
        if isinstance(term, MatrixTerm) and term.root is None:
            message = (
                f"the joint probabilities of frame {survey.names[term.source]} allow a negative variance, "
                "which replicates cannot show."
            )
            raise DataError(
                "replicates_not_possible", message, "Use --variance analytic, or leave out --joint."
            )
    return [term for term in form.terms if len(term.active)]


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream for each term and purpose."""
    return np.random.default_rng([seed, *stream])
