"""The measures' totals laid out so that one product gives many replicates' estimates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import cast

import numpy as np

from mfweight.estimation.measures import Measure
from mfweight.estimation.totals import Groups
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, divide
from mfweight.numerics.threads import Output, in_threads
from mfweight.tally import Tally
from mfweight.variance.moves import MovedSums
from mfweight.variance.replicates import Piece
from mfweight.weighting.pooled import Pooled
from mfweight.weighting.weigh import Weighting

# Totals held at once. More than fit take another pass over the same replicates.
_TABLE_CELLS = 32_000_000


@dataclass(frozen=True)
class Request:
    groups: Groups
    measure: Measure
    # The total or ratio, by group and level.
    estimate: Floats


class _Layout:
    """A grouping's observations, ready to be summed by group and, if the cells are pooled, by cell."""

    def __init__(self, groups: Groups, pool: Pooled | None) -> None:
        weighting, self.groups = groups.weighting, groups
        recipe = pool.recipe if pool else None
        self.base = recipe.base if recipe else weighting.observed_base
        self.multiplier = recipe.ratio[None] if recipe else np.ones((1, 1))
        # The steps see the rows outside the subpopulation too.
        self.slots, self.cells = groups.slots if pool and pool.needs else groups.count, self.multiplier.size
        self.tally: MovedSums | Tally
        if pool:
            code = groups.code * np.int32(self.cells) + pool.recipe.cells.of_row
            self.tally = MovedSums(pool.moves, code, self.slots * self.cells)
        else:
            self.tally = Tally(weighting.observed_cell, groups.code, self.slots, [0, len(weighting.ratio)])

    def total(self, values: Floats | Bools | None) -> Floats:
        return self.tally.column(self.base if values is None else self.base * values)


# A request's number, and one of its levels.
_Column = tuple[int, int]


class ReplicateTable:
    """Columns × entries: each column's residual total, then the denominators, then what the steps need.

    Residuals y − R·x keep a ratio's digits when the values are far from 0.
    """

    def __init__(
        self,
        layout: _Layout,
        requests: Sequence[Request],
        columns: Sequence[_Column],
        needs: Sequence[Floats],
    ) -> None:
        self.layout, self.columns, groups, tally = layout, columns, layout.groups, layout.tally
        self.measures = measures = [requests[index].measure for index, _ in columns]
        bottoms = {id(own.denominator): own.denominator for own in measures if own.is_ratio}
        position = {key: place for place, key in enumerate(bottoms, len(columns))}
        self._first_need = len(columns) + len(bottoms)
        self.table = np.empty((self._first_need + len(needs), tally.size))
        for key, bottom in bottoms.items():
            self.table[position[key]] = layout.total(bottom)
        for place, need in enumerate(needs, self._first_need):
            self.table[place] = tally.column(need)
        self.bottom = [position[id(own.denominator)] if own.is_ratio else -1 for own in measures]

        def fill(place: int) -> None:
            (index, level), measure = columns[place], measures[place]
            ratio = np.append(np.nan_to_num(requests[index].estimate[level :: len(measure.levels)]), 0)
            if measure.category is not None:
                fitted = tally.spread(np.repeat(ratio, layout.cells)) * self.table[self.bottom[place]]
                np.subtract(layout.total(measure.category == level), fitted, out=self.table[place])
                return
            values = measure.numerator()
            if measure.is_ratio:
                values = values - ratio.take(groups.code) * (
                    1.0 if measure.denominator is None else measure.denominator
                )
            self.table[place] = layout.total(values)

        in_threads(fill, range(len(columns)), len(layout.base))
        self._full = (
            tally.whole(self.table)
            if isinstance(tally, MovedSums)
            else self.sums(groups.weighting.ratio[None])
        )

    def sums(self, ratios: Floats, less: Floats | None = None) -> Floats:
        """Groups × replicates × columns, from the ratios of cells that are not pooled."""
        tally = self.layout.tally
        assert isinstance(tally, Tally)
        tally.add(out := np.zeros((tally.codes, len(ratios), len(self.table))), self.table, ratios, less=less)
        return out

    def _by_cell(self, sums: Floats) -> Floats:
        """Groups × cells × replicates × columns."""
        return sums.reshape(self.layout.slots, self.layout.cells, *sums.shape[1:])

    def needed(self, changes: Floats) -> Floats:
        """Replicates × needs × cells."""
        return np.asarray(self._by_cell(changes)[..., self._first_need :].sum(axis=0).transpose(1, 2, 0))

    def _by_group(self, sums: Floats, multipliers: Floats) -> Floats:
        """Replicates × columns × groups."""
        own = self._by_cell(sums)[: self.layout.groups.count] * multipliers.T[:, :, None]
        return np.asarray(own.sum(axis=1).transpose(1, 2, 0))

    @cached_property
    def _is_ratio(self) -> Bools:
        return np.array([own.is_ratio for own in self.measures])[:, None]

    @cached_property
    def full_bottom(self) -> Floats:
        return np.where(
            self._is_ratio, self._by_group(self._full, self.layout.multiplier)[0, self.bottom], 1.0
        )

    def deviations(self, changes: Floats, multipliers: Floats | None = None) -> Floats:
        """From the changes of the sums, and the replicates × cells multipliers. A group with no weight left
        has no mean, and gets NaN."""
        full = self.layout.multiplier
        totals = self._by_group(changes, full if multipliers is None else multipliers)
        if multipliers is not None:
            totals += self._by_group(self._full, multipliers - full)
        denominator = self.full_bottom + totals[:, self.bottom] * self._is_ratio
        vanished = np.abs(denominator) <= 1e-10 * np.abs(self.full_bottom)
        return divide(totals[:, : len(self.columns)], denominator * ~vanished, np.nan)

    def recomputed(self, deviations: Floats, ratios: Floats) -> Floats:
        out, weighting = deviations.copy(), self.layout.groups.weighting
        for place, measure in enumerate(self.measures):
            if measure.recompute:
                base, cell = weighting.observed_base, weighting.observed_cell
                values = [measure.recompute(base * ratio[cell]) for ratio in ratios]
                out[:, place] = np.array(values) + 0 * deviations[:, place]
        return out


def passes(requests: Sequence[Request], pool: Pooled | None) -> Iterator[list[ReplicateTable]]:
    tables: list[ReplicateTable] = []
    room = _TABLE_CELLS
    for groups, numbers in groupby(range(len(requests)), key=lambda index: requests[index].groups):
        layout = _Layout(groups, pool)
        columns = [
            (index, level) for index in numbers for level in range(len(requests[index].measure.levels))
        ]
        while columns:
            count, bottoms = 0, set()
            for index, _ in columns:
                bottoms.add(id(requests[index].measure.denominator))
                if (count + 1 + len(bottoms)) * layout.tally.size > room and (count or tables):
                    break
                count += 1
            if count:
                needs = pool.needs if pool and not tables else ()
                tables.append(ReplicateTable(layout, requests, columns[:count], needs))
                room -= tables[-1].table.size
            if columns := columns[count:]:
                yield tables
                tables.clear()
                room = _TABLE_CELLS
    yield tables


def replicate_deviations(
    weighting: Weighting,
    pool: Pooled | None,
    tables: Sequence[ReplicateTable],
    work: Callable[[Piece, list[Floats], Bools, Floats | None], Output],
    log: Log,
) -> Iterator[tuple[Output, list[str]]]:
    """`work` gets each table's deviations, which replicates failed, and any ratios of unpooled cells."""
    most = max(1, 2_000_000 // sum(table.layout.tally.codes * len(table.table) for table in tables))

    def from_ratios(piece: Piece, ratios: Floats, failed: Bools) -> Output:
        found = [table.deviations(table.sums(ratios, weighting.ratio)) for table in tables]
        return work(piece, found, failed, ratios)

    if pool is None:
        return weighting.replicate(from_ratios, log, most)

    moves, laid_out = pool.moves, [(cast(MovedSums, own.layout.tally), own.table) for own in tables]
    offsets = [moves.changes(moves.offsets(block.frame), 1, laid_out) for block in pool.replicates.blocks]

    def from_tiles(piece: Piece) -> tuple[Output, list[str]]:
        changes = list(map(np.add, moves.changes(piece.tiles(), piece.count, laid_out), offsets[piece.block]))
        multipliers, failed, reasons = pool.multipliers(tables[0].needed(changes[0]))
        found = [table.deviations(own, multipliers) for table, own in zip(tables, changes, strict=True)]
        return work(piece, found, failed, None), reasons

    return pool.replicates.each(from_tiles, moves.widest, most, log)
