"""Replicate variances of measures, from totals per weighting cell and group rather than from rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from mfweight.arrays import SLICE, Bools, Floats, compact, divide, sums
from mfweight.estimation.measures import Measure
from mfweight.estimation.totals import Groups
from mfweight.notices import Log
from mfweight.variance.replicates import Piece
from mfweight.weighting.weigh import Weighting

# Totals held at once. More than fit take another pass over the same replicates.
_TABLE_CELLS = 32_000_000


@dataclass(frozen=True)
class Request:
    groups: Groups
    measure: Measure
    # The total or ratio, by group and level.
    estimate: Floats


@dataclass(frozen=True)
class Replicated:
    """The last axis is by group and level."""

    by_block: Floats
    # The Monte Carlo variance of the variance, were the replicates independent draws.
    noise: Floats
    undefined: Floats
    # Per replicate, if kept: its estimate less the full sample's, or for a quantile the quantile itself;
    # and that difference scaled so that products sum to covariances.
    deviations: Floats
    roots: Floats


class _Entries:
    """The pairs of group and cell that have observations: by group within runs of cells that fit the
    cache.
    """

    def __init__(self, groups: Groups) -> None:
        weighting = groups.weighting
        self.groups, self.base, self.observed_cell = groups, weighting.observed_base, weighting.observed_cell
        cells, slots = len(weighting.ratio), groups.count + 1
        step = min(cells, max(SLICE // 2, 1024 * groups.count))
        (run, place), count = np.divmod(self.observed_cell.astype(np.int64), step), -(-cells // step)
        self.code, keys = compact((run * slots + groups.code) * step + place, count * slots * step)
        pair, place = np.divmod(keys, step)
        run, self.group = np.divmod(pair, slots)
        self.cell = run * step + place
        self.full_ratio = weighting.ratio.take(self.cell)
        edges = np.searchsorted(pair, np.arange(count * slots + 1)).tolist()
        self.spans = [
            (index % slots, slice(*ends))
            for index, ends in enumerate(pairwise(edges))
            if index % slots < groups.count
        ]

    def total(self, values: Floats | Bools | None) -> Floats:
        return sums(self.code, self.base if values is None else self.base * values, len(self.cell))


# A request's number, and one of its levels.
_Column = tuple[int, int]


class _Table:
    """Entries × columns: each column's residual total, then the denominators.

    Residuals y − R·x keep a ratio's digits when the values are far from 0.
    """

    def __init__(self, entries: _Entries, requests: Sequence[Request], columns: Sequence[_Column]) -> None:
        self.entries, self.columns, groups = entries, columns, entries.groups
        self.measures = measures = [requests[index].measure for index, _ in columns]
        bottoms = {id(own.denominator): own.denominator for own in measures if own.is_ratio}
        position = {key: place for place, key in enumerate(bottoms, len(columns))}
        self.table = np.empty((len(entries.cell), len(columns) + len(bottoms)), order="F")
        for key, bottom in bottoms.items():
            self.table[:, position[key]] = entries.total(bottom)
        self.bottom = [position[id(own.denominator)] if own.is_ratio else -1 for own in measures]
        for place, ((index, level), measure) in enumerate(zip(columns, measures, strict=True)):
            ratio = np.append(np.nan_to_num(requests[index].estimate[level :: len(measure.levels)]), 0)
            if measure.category is not None:
                fitted = ratio.take(entries.group) * self.table[:, self.bottom[place]]
                self.table[:, place] = entries.total(measure.category == level) - fitted
                continue
            values = measure.numerator()
            if measure.is_ratio:
                values = values - ratio.take(groups.code) * (
                    1.0 if measure.denominator is None else measure.denominator
                )
            self.table[:, place] = entries.total(values)
        self.is_ratio = np.array([own.is_ratio for own in measures])[:, None]
        self.full_bottom = np.where(
            self.is_ratio, self._totals(groups.weighting.ratio[None], False)[0, self.bottom], 1.0
        )

    def _totals(self, ratios: Floats, less_full: bool) -> Floats:
        """Replicates × columns × groups."""
        entries = self.entries
        out = np.zeros((entries.groups.count, len(ratios), self.table.shape[1]))
        for group, span in entries.spans:
            own = ratios.take(entries.cell[span], axis=1, mode="clip")
            if less_full:
                own -= entries.full_ratio[span]
            out[group] += own @ self.table[span]
        return out.transpose(1, 2, 0)

    def deviations(self, ratios: Floats) -> Floats:
        """From the cells' ratios. A group with no weight left has no mean, and gets NaN."""
        totals = self._totals(ratios, True)
        denominator = self.full_bottom + totals[:, self.bottom] * self.is_ratio
        vanished = np.abs(denominator) <= 1e-10 * np.abs(self.full_bottom)
        return divide(totals[:, : len(self.columns)], denominator * ~vanished, np.nan)

    def recomputed(self, deviations: Floats, ratios: Floats) -> Floats:
        out, entries = deviations.copy(), self.entries
        for place, measure in enumerate(self.measures):
            if measure.recompute:
                values = [measure.recompute(entries.base * ratio[entries.observed_cell]) for ratio in ratios]
                out[:, place] = np.array(values) + 0 * deviations[:, place]
        return out


def replicate(
    weighting: Weighting, requests: Sequence[Request], keep: bool, recompute: bool, log: Log
) -> tuple[list[Replicated], list[str]]:
    """Each request's variances, and the reasons of the replicates that failed."""
    by_column: list[tuple[Floats, ...]] = []
    failures: list[str] = []
    for tables in _passes(requests):
        found, failures = _one_pass(weighting, tables, keep, recompute, log)
        by_column += found
    columns = iter(by_column)
    results = []
    for request in requests:
        levels = [next(columns) for _ in request.measure.levels]
        stacked = (np.stack(own, axis=-1) for own in zip(*levels, strict=True))
        results.append(Replicated(*(own.reshape(*own.shape[:-2], len(request.estimate)) for own in stacked)))
    return results, failures


def _passes(requests: Sequence[Request]) -> Iterator[list[_Table]]:
    tables: list[_Table] = []
    room = _TABLE_CELLS
    for groups, numbers in groupby(range(len(requests)), key=lambda index: requests[index].groups):
        entries = _Entries(groups)
        columns = [
            (index, level) for index in numbers for level in range(len(requests[index].measure.levels))
        ]
        while columns:
            count, bottoms = 0, set()
            for index, _ in columns:
                bottoms.add(id(requests[index].measure.denominator))
                if (count + 1 + len(bottoms)) * len(entries.cell) > room and (count or tables):
                    break
                count += 1
            if count:
                tables.append(_Table(entries, requests, columns[:count]))
                room -= tables[-1].table.size
            if columns := columns[count:]:
                yield tables
                tables.clear()
                room = _TABLE_CELLS
    yield tables


def _one_pass(
    weighting: Weighting, tables: Sequence[_Table], keep: bool, recompute: bool, log: Log
) -> tuple[list[tuple[Floats, ...]], list[str]]:
    """For each column, the fields of `Replicated` by group."""
    replicates = weighting.replicates
    assert replicates is not None

    def work(piece: Piece, ratios: Floats, failed: Bools) -> tuple[int, list[tuple[Floats, Floats, Floats]]]:
        scale, out = replicates.scale[piece.replicates, None, None], []
        for table in tables:
            deviations = table.deviations(ratios)
            vanished = np.isnan(deviations) & (table.full_bottom != 0)
            deviations[failed] = np.nan
            squares = np.nan_to_num(deviations) ** 2
            moments = [
                scale * squares,
                scale * np.minimum(squares, 1e150) ** 2,
                scale * ~np.isnan(deviations),
                vanished,
            ]
            kept = deviations[: len(ratios) * keep]
            out.append(
                (
                    np.array([own.sum(axis=0) for own in moments]),
                    kept,
                    table.recomputed(kept, ratios) if recompute else kept,
                )
            )
        return piece.block, out

    moments = [np.zeros((len(replicates.blocks), 4, *table.full_bottom.shape)) for table in tables]
    kept = [[(np.empty((0, *table.full_bottom.shape)),) * 2] for table in tables]
    failures: list[str] = []
    most = max(1, 2_000_000 // sum(table.full_bottom.size for table in tables))
    for (block, found), reasons in weighting.replicate(work, log, most):
        failures += reasons
        for total, values, (own, deviations, recomputed) in zip(moments, kept, found, strict=True):
            total[block] += own
            values.append((deviations.copy(), recomputed.copy()))
    whole = np.array([block.scale.sum() for block in replicates.blocks])[:, None, None]
    sizes = np.array([len(block.scale) for block in replicates.blocks], dtype=np.int64)
    columns: list[tuple[Floats, ...]] = []
    for total, values in zip(moments, kept, strict=True):
        squares, fourths, used, undefined = total.transpose(1, 0, 2, 3)
        # The replicates that give a value stand for the others of their block.
        by_block = divide(squares * whole, used, np.nan)
        spread = np.maximum(divide(fourths, used) - np.minimum(divide(squares, used), 1e150) ** 2, 0)
        noise = (spread * whole**2 / sizes[:, None, None]).sum(axis=0)
        roots, deviations = (np.concatenate(own) for own in zip(*values, strict=True))
        if keep:
            scale = replicates.scale[:, None, None] * np.repeat(divide(whole, used), sizes, axis=0)
            roots = np.nan_to_num(roots) * np.sqrt(scale)
        columns += [
            (
                by_block[:, place],
                noise[place],
                undefined[:, place].sum(axis=0),
                deviations[:, place],
                roots[:, place],
            )
            for place in range(len(noise))
        ]
    return columns, failures
