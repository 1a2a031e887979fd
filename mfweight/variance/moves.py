"""What replicates add to sums over the rows, found without forming a factor per row."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, sums
from mfweight.tally import Tally
from mfweight.variance.draws import inflation
from mfweight.variance.replicates import Replicates, Tile, positions
from mfweight.variance.terms import StratifiedTerm


class Moves:
    """Replicates that move each row by at most one term. Its moved units, term after term, are the sources.

    A bootstrap's tiles hold v, the times drawn less 1. `StratifiedTerm.deviation` is linear in v + 1/n: a
    unit's own times its `scale`, and its stratum's sum along the leaning times its `turn`. Those factors go
    into the tables once, so that a replicate does no arithmetic on its units but the sum itself.
    """

    def __init__(self, replicates: Replicates) -> None:
        rows, self._starts, self.edges = replicates.survey.size, {}, [0]
        self.counted = all(block.counts for block in replicates.blocks)
        self._terms = [term for term in replicates.terms if term.varies]
        self.source, self.moved = np.zeros(rows, dtype=np.int32), np.zeros(rows, dtype=np.bool_)
        for term in self._terms:
            start = self._starts[id(term)] = self.edges[-1]
            self.edges += [start + run.stop for run in term.runs]
            position = positions(term).take(term.row_unit) + start
            self.moved[term.rows] = position < self.edges[-1]
            self.source[term.rows] = position * self.moved[term.rows]
        self.scale: Floats | None = None
        self.turn: tuple[Ints, Floats] | None = None
        self.strata = 0
        if self.counted:
            self._fold([term for term in self._terms if isinstance(term, StratifiedTerm)])

    def _fold(self, terms: Sequence[StratifiedTerm]) -> None:
        sizes = np.concatenate([term.active_sizes for term in terms])
        roots, stretch = np.concatenate([term.roots for term in terms]), inflation(sizes)
        self.scale, self._offset = (roots * stretch).take(self.source), np.repeat(1 / sizes, sizes)
        if all(term.turn is None for term in terms):
            return
        turns = [
            own.turn or (*np.zeros((2, len(own.active))), np.ones(len(own.active_sizes))) for own in terms
        ]
        leaning, axis, norm = map(np.concatenate, zip(*turns, strict=True))
        self.strata, stratum = len(sizes), np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.turn = stratum.take(self.source), (-roots * axis).take(self.source)
        self._along = Tally(np.arange(len(stratum)), stratum, self.strata, self.edges)
        self._leaning = self._along.column(leaning * stretch / norm.take(stratum))[None]

    @property
    def widest(self) -> int:
        """The most numbers that one replicate holds at a time."""
        return max(int(np.diff(self.edges).max()), self.strata)

    def offsets(self, frame: int | None) -> Iterator[Tile]:
        """What the counts of this frame, or of all, lack: one replicate's tiles of 1/n."""
        for term in self._terms if self.counted else ():
            for run in term.runs if frame in (None, term.frame) else ():
                yield Tile(term, run, self._offset[None, self._starts[id(term)] :][:, run])

    def changes(
        self, tiles: Iterable[Tile], count: int, tables: Sequence[tuple["MovedSums", Floats]]
    ) -> list[Floats]:
        """For each table, the codes × `count` replicates × columns changes of its sums."""
        found = [np.zeros((own.codes, count, len(table))) for own, table in tables]
        along = np.zeros((self.strata, count, 1))
        for tile in tiles:
            start = self._starts[id(tile.term)] + tile.units.start
            for out, (own, table) in zip(found, tables, strict=True):
                own.units.add(out, table[:, : own.units.size], tile.values, start)
            if self.turn:
                self._along.add(along, self._leaning, tile.values, start)
        for out, (own, table) in zip(found, tables, strict=True):
            if own.strata:
                own.strata.add(out, table[:, own.units.size : -own.codes], along[:, :, 0].T)
        return found


class MovedSums:
    """Lays out tables for `Moves.changes`: entries by unit, then by stratum, then each code's whole sum."""

    def __init__(self, moves: Moves, code: Ints, codes: int) -> None:
        self._moves, self._code, self.codes = moves, np.minimum(code, codes), codes
        moved = code if moves.moved.all() else np.where(moves.moved, code, codes)
        self.units = Tally(moves.source, moved, codes, moves.edges)
        self.strata = Tally(moves.turn[0], moved, codes, [0, moves.strata]) if moves.turn else None
        self.size = self.units.size + (self.strata.size if self.strata else 0) + codes

    def column(self, values: Floats) -> Floats:
        scale, turn = self._moves.scale, self._moves.turn
        parts = [self.units.column(values, scale)]
        parts += [self.strata.column(values, turn[1])] if self.strata and turn else []
        return np.concatenate([*parts, sums(self._code, values, self.codes + 1)[:-1]])

    def spread(self, by_code: Floats) -> Floats:
        parts = [own.spread(by_code) for own in (self.units, self.strata) if own]
        return np.concatenate([*parts, by_code[: self.codes]])

    def whole(self, table: Floats) -> Floats:
        """The full sample's sums, as one replicate."""
        return table[:, -self.codes :].T[:, None].copy()
