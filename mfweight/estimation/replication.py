"""Replicate variances of measures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.estimation.replicate_tables import ReplicateTable, Request, passes, replicate_deviations
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, divide
from mfweight.variance.replicates import Piece
from mfweight.weighting.pooled import Pooled, pooled
from mfweight.weighting.weigh import Weighting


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


def replicate(
    weighting: Weighting, requests: Sequence[Request], keep: bool, recompute: bool, log: Log
) -> tuple[list[Replicated], list[str]]:
    """Each request's variances, and the reasons of the replicates that failed."""
    by_column: list[tuple[Floats, ...]] = []
    failures: list[str] = []
    by_rows = recompute and any(own.measure.recompute for own in requests)
    groups, estimates = max(own.groups.count for own in requests), sum(len(own.estimate) for own in requests)
    pool = None if by_rows else pooled(weighting, groups, estimates)
    for tables in passes(requests, pool):
        found, failures = _one_pass(weighting, pool, tables, keep, recompute, log)
        by_column += found
    columns = iter(by_column)
    results = []
    for request in requests:
        levels = [next(columns) for _ in request.measure.levels]
        stacked = (np.stack(own, axis=-1) for own in zip(*levels, strict=True))
        results.append(Replicated(*(own.reshape(*own.shape[:-2], len(request.estimate)) for own in stacked)))
    return results, failures


def _one_pass(
    weighting: Weighting,
    pool: Pooled | None,
    tables: Sequence[ReplicateTable],
    keep: bool,
    recompute: bool,
    log: Log,
) -> tuple[list[tuple[Floats, ...]], list[str]]:
    """For each column, the fields of `Replicated` by group."""
    replicates = weighting.replicates
    assert replicates is not None

    def work(
        piece: Piece, found: list[Floats], failed: Bools, ratios: Floats | None
    ) -> tuple[int, list[tuple[Floats, Floats, Floats]]]:
        scale, out = replicates.scale[piece.replicates, None, None], []
        for table, deviations in zip(tables, found, strict=True):
            vanished = np.isnan(deviations) & (table.full_bottom != 0) & ~failed[:, None, None]
            deviations[failed] = np.nan
            squares = np.nan_to_num(deviations) ** 2
            moments = [
                scale * squares,
                scale * np.minimum(squares, 1e150) ** 2,
                scale * ~np.isnan(deviations),
                vanished,
            ]
            kept = deviations[: piece.count * keep]
            recomputed = table.recomputed(kept, ratios) if recompute and ratios is not None else kept
            out.append((np.array([own.sum(axis=0) for own in moments]), kept, recomputed))
        return piece.block, out

    moments = [np.zeros((len(replicates.blocks), 4, *table.full_bottom.shape)) for table in tables]
    kept = [[(np.empty((0, *table.full_bottom.shape)),) * 2] for table in tables]
    failures: list[str] = []
    for (block, found), reasons in replicate_deviations(weighting, pool, tables, work, log):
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
