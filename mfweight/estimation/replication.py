"""Replicate variances of measures, from totals per parcel and group rather than from rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.arrays import Floats, compact, divide, sums
from mfweight.estimation.measures import Measure
from mfweight.estimation.weighted import Weighted
from mfweight.survey.study import Study

# Totals held at once. More measures than fit take another pass over the same replicates.
_TABLE_CELLS = 24_000_000


@dataclass(frozen=True)
class Replicated:
    """Per measure and group. `by_frame` is None where every replicate moves all frames."""

    variance: Floats
    by_frame: Floats | None
    # The Monte Carlo variance of `variance`, were the replicates independent draws.
    noise: Floats
    undefined: Floats
    # Replicates × measures × groups, if percentile intervals are wanted.
    values: Floats | None


class Replicator:
    def __init__(self, weighted: Weighted, study: Study, keep_values: bool) -> None:
        self.weighted, self.study, self.keep_values = weighted, study, keep_values
        recipe, self.groups = weighted.recipe, len(study.group_labels)
        self.base = study.per_observation(recipe.base)
        self.parcel = recipe.parcels.of_row if study.unit is None else recipe.parcels.of_row[study.unit]
        parcels = len(recipe.parcels.row)
        self.atom, keys = compact(
            study.group.astype(np.int64) * parcels + self.parcel, (self.groups + 1) * parcels
        )
        self.atom_parcel = keys % parcels
        self.edges = np.searchsorted(keys // parcels, np.arange(self.groups + 1)).tolist()

    def run(self, measures: Sequence[Measure], estimates: Floats) -> Replicated:
        """`estimates` holds each measure's total or ratio by group."""
        step = max(1, _TABLE_CELLS // (2 * len(self.atom_parcel) + 1))
        parts = [
            self._pass(measures[i : i + step], estimates[i : i + step]) for i in range(0, len(measures), step)
        ]

        def joined(name: str, axis: int = 0) -> Floats:
            return np.concatenate([getattr(part, name) for part in parts], axis=axis)

        by_frame = None if parts[0].by_frame is None else joined("by_frame", 1)
        return Replicated(
            joined("variance"),
            by_frame,
            joined("noise"),
            joined("undefined"),
            joined("values", 1) if self.keep_values else None,
        )

    def _table(self, measures: Sequence[Measure], estimates: Floats) -> tuple[Floats, list[int]]:
        """Atoms × columns: each measure's residual total, then the denominators; and each
        measure's denominator.

        Residuals y − R·x keep a ratio's digits when the values are far from 0.
        """
        bottoms = list({id(m.denominator): m.denominator for m in measures if m.is_ratio}.values())
        table = np.empty((len(self.atom_parcel), len(measures) + len(bottoms)), order="F")
        for column, (measure, estimate) in enumerate(zip(measures, estimates, strict=True)):
            values = measure.values()
            if measure.is_ratio:
                ratio = np.append(np.nan_to_num(estimate), 0)[self.study.group]
                values = values - (ratio if measure.denominator is None else ratio * measure.denominator)
            table[:, column] = sums(self.atom, self.base * values, len(table))
        for column, bottom in enumerate(bottoms, len(measures)):
            table[:, column] = sums(
                self.atom, self.base if bottom is None else self.base * bottom, len(table)
            )
        position = {id(bottom): column for column, bottom in enumerate(bottoms, len(measures))}
        return table, [position[id(m.denominator)] if m.is_ratio else -1 for m in measures]

    def _totals(self, table: Floats, ratios: Floats) -> Floats:
        """Replicates × columns × groups."""
        out = np.empty((self.groups, ratios.shape[1], table.shape[1]))
        for group, (start, stop) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            np.matmul(ratios.take(self.atom_parcel[start:stop], axis=0).T, table[start:stop], out=out[group])
        return out.transpose(1, 2, 0)

    def _pass(self, measures: Sequence[Measure], estimates: Floats) -> Replicated:
        replicates, full_ratio = self.weighted.replicates, self.weighted.recipe.full_ratio[:, None]
        assert replicates is not None
        table, bottom = self._table(measures, estimates)
        is_ratio = np.array([measure.is_ratio for measure in measures])[:, None]
        full_bottom = np.where(is_ratio, self._totals(table, full_ratio)[0, bottom], 1.0)
        block_of = np.repeat(
            np.arange(len(replicates.blocks)), [len(block.scale) for block in replicates.blocks]
        )
        squares, fourths, used = np.zeros((3, len(replicates.blocks), *estimates.shape))
        undefined, kept, done = np.zeros(estimates.shape), [np.empty((0, *estimates.shape))], 0
        step = max(1, 2_000_000 // (self.groups * table.shape[1]))
        for chunk, chunk_failed in self.weighted.replicate_ratios():
            for start in range(0, len(chunk_failed), step):
                ratios, failed = (
                    chunk[:, start : start + step],
                    chunk_failed[start : start + step, None, None],
                )
                change = self._totals(table, ratios - full_ratio)
                denominator = full_bottom + change[:, bottom] * is_ratio
                # A group with no weight left in a replicate has no mean there.
                vanished = np.abs(denominator) <= 1e-10 * np.abs(full_bottom)
                deviation = divide(change[:, : len(measures)], denominator * ~vanished)
                valid, scale = ~vanished & ~failed, replicates.scale[done : done + len(failed), None, None]
                squares[block_of[done]] += (scale * deviation**2).sum(axis=0)
                fourths[block_of[done]] += (scale * np.minimum(np.abs(deviation), 1e75) ** 4).sum(axis=0)
                used[block_of[done]] += (scale * valid).sum(axis=0)
                undefined += (vanished & (full_bottom != 0)).sum(axis=0)
                if self.keep_values:
                    kept.append(
                        np.where(valid, self._values(measures, estimates + deviation, ratios), np.nan)
                    )
                done += len(failed)
        whole = np.array([block.scale.sum() for block in replicates.blocks])[:, None, None]
        sizes = np.array([len(block.scale) for block in replicates.blocks])[:, None, None]
        by_block = divide(squares * whole, used, np.nan)
        noise = (
            np.maximum(divide(fourths, used) - np.minimum(divide(squares, used), 1e150) ** 2, 0)
            * whole**2
            / sizes
        )
        by_frame = None
        if all(block.frame is not None for block in replicates.blocks):
            by_frame = np.zeros((len(replicates.df), *estimates.shape))
            np.add.at(
                by_frame, np.array([block.frame for block in replicates.blocks], dtype=np.int64), by_block
            )
        values = np.concatenate(kept) if self.keep_values else None
        return Replicated(by_block.sum(axis=0), by_frame, noise.sum(axis=0), undefined, values)

    def _values(self, measures: Sequence[Measure], values: Floats, ratios: Floats) -> Floats:
        for column, measure in enumerate(measures):
            if measure.recompute:
                values[:, column] = [measure.recompute(self.base * ratio[self.parcel]) for ratio in ratios.T]
        return values
