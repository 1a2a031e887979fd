"""Replicate variances of statistics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from mfweight.estimation.statistics.statistic import Statistic
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Matrix, divide
from mfweight.numerics.matrices import Coded
from mfweight.weighting.resampling import Resampling, Reweighted

# Sums by cell that are held at once. Statistics that do not fit take another pass over the same replicates.
_ENTRIES_PER_PASS = 24_000_000
_ESTIMATES_PER_BATCH = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Replicated:
    """What the replicates tell of one statistic. The last axis is by estimate."""

    # The variance that each set of replicates adds.
    by_set: Floats
    # The Monte Carlo variance of the variance, were the replicates independent draws.
    noise: Floats
    # The number of replicates in which the estimate is undefined.
    undefined: Floats
    # Per replicate, if kept: its estimate less the full sample's, and that scaled so that products sum to
    # covariances.
    deviations: Floats
    roots: Floats

    def take(self, estimates: slice) -> "Replicated":
        return Replicated(**{each.name: getattr(self, each.name)[..., estimates] for each in fields(self)})


class _Moments(NamedTuple):
    """Sums over replicates with scale s and deviation d: Σsd², Σsd⁴, and Σs where d is defined."""

    squares: Floats
    fourths: Floats
    used: Floats
    undefined: Floats


def replicate(
    resampling: Resampling, statistics: Sequence[Statistic], keep: bool, log: Log
) -> tuple[dict[Statistic, Replicated], list[str]]:
    """Each statistic's variances, and the reasons of the replicates that failed.

    With `keep`, each replicate's estimates are kept too.
    """
    results, failures = {}, list[str]()
    for tables in _passes(resampling, statistics):
        failures.clear()
        replicated, start = _one_pass(resampling, tables, keep, failures, log), 0
        for statistic in tables:
            results[statistic] = replicated.take(slice(start, start := start + len(statistic.estimate)))
        tables.clear()
    return results, failures


def _passes(
    resampling: Resampling, statistics: Sequence[Statistic]
) -> Iterator[dict[Statistic, Matrix | None]]:
    """For as many statistics as fit at a time: their summands' sums by cell, under the base weights."""
    tables: dict[Statistic, Matrix | None] = {}
    entries = 0
    for statistic in statistics:
        if entries > _ENTRIES_PER_PASS:
            yield tables
            tables, entries = {}, 0
        summands = statistic.summands()
        table = None if summands is None else _sums_by_cell(summands, resampling)
        tables[statistic] = table
        entries += 0 if table is None else table.size
    yield tables


def _sums_by_cell(summands: Coded, resampling: Resampling) -> Matrix:
    """Cells × summands, under the base weights. It is sparse where the rows are too few to fill it."""
    cells = len(resampling.ratio)
    grouped = summands.grouped if cells * summands.width <= summands.rows else summands.grouped_sparse
    return grouped(resampling.cell, cells, resampling.base)


def _deviations(resampling: Resampling, tables: Mapping[Statistic, Matrix | None], ratios: Floats) -> Floats:
    """Replicates × estimates of all statistics, less the full sample's."""
    moved = np.ascontiguousarray((ratios - resampling.ratio).T)
    by_statistic = []
    for statistic, table in tables.items():
        if table is None:
            values = [statistic.value(resampling.weight(ratio)) for ratio in ratios]
            by_statistic.append(np.array(values) - statistic.estimate)
        else:
            by_statistic.append(statistic.change((table.T @ moved).T))
    return np.hstack(by_statistic)


def _one_pass(
    resampling: Resampling,
    tables: Mapping[Statistic, Matrix | None],
    keep: bool,
    failures: list[str],
    log: Log,
) -> Replicated:
    """Run all replicates. Those that give an estimate a value stand for the others of their set."""
    replicates = resampling.replicates
    is_defined = ~np.isnan(np.concatenate([statistic.estimate for statistic in tables]))
    width = len(is_defined)

    def work(reweighted: Reweighted) -> tuple[int, _Moments, Floats]:
        deviations = _deviations(resampling, tables, reweighted.ratios)
        undefined = (np.isnan(deviations[~reweighted.failed]) & is_defined).sum(axis=0)
        deviations[reweighted.failed] = np.nan
        scale, squares = replicates.scale[reweighted.batch.replicates], np.nan_to_num(deviations) ** 2
        moments = _Moments(
            scale @ squares, scale @ np.minimum(squares, 1e150) ** 2, scale @ ~np.isnan(deviations), undefined
        )
        return reweighted.batch.in_set, moments, deviations if keep else np.empty((0, width))

    sums_by_set, kept = np.zeros((len(replicates.sets), len(_Moments._fields), width)), [np.empty((0, width))]
    for in_set, moments, deviations in resampling.each(
        work, max(1, _ESTIMATES_PER_BATCH // width), failures, log
    ):
        sums_by_set[in_set] += moments
        kept.append(deviations)
    total = _Moments(*sums_by_set.swapaxes(0, 1))
    whole = np.array([each.scale.sum() for each in replicates.sets])[:, None]
    sizes = np.array([len(each.scale) for each in replicates.sets], dtype=np.int64)
    mean_square = np.minimum(divide(total.squares, total.used), 1e150)
    spread = np.maximum(divide(total.fourths, total.used) - mean_square**2, 0)
    roots = deviations = np.concatenate(kept)
    if keep:
        scale = replicates.scale[:, None] * np.repeat(divide(whole, total.used), sizes, axis=0)
        roots = np.nan_to_num(deviations) * np.sqrt(scale)
    return Replicated(
        by_set=divide(total.squares * whole, total.used, np.nan),
        noise=(spread * whole**2 / sizes[:, None]).sum(axis=0),
        undefined=total.undefined.sum(axis=0),
        deviations=deviations,
        roots=roots,
    )
