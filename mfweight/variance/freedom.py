"""Degrees of freedom belong to the estimate: they count the sampling units that hold its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, sums

# Replicate weights are rounded, which leaves eigenvalues this small beside the largest.
_RANK_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Stage:
    """One stage of a frame's sampling. Without `unit`, each of the survey `rows` is a unit."""

    frame: int
    rows: slice
    unit: Ints | None
    # Per unit.
    stratum: Ints
    uncertain: Bools
    first: bool = True


@dataclass(frozen=True)
class Freedom:
    # Frames × groups; NaN where the frame has no sampled unit of the group.
    df: Floats
    # Groups whose rows all lie in one sampled PSU, with no later stage to vary.
    single_psu: Bools
    # Groups that hold any unit that could have been missed.
    sampled: Bools


def count_freedom(
    stages: Sequence[Stage], frames: int, row: Ints | None, group: Ints, groups: int
) -> Freedom:
    """With k_h uncertain units of a group in stratum h, df = min(Σ max(k_h − 1, 1), Σ k_h − 1), at least 1.

    Each entry lies in the survey row `row` (None for one each); entries with the code `groups` do not
    count. A later stage counts only where the earlier ones have no uncertain unit.
    """
    df = np.full((frames, groups), np.nan)
    psus, drawn, later = np.zeros((3, groups))
    for stage in stages:
        unit, own = _units(stage, row, group, groups)
        strata = int(stage.stratum.max()) + 1
        psus += counts(own, groups + 1)[:groups] * stage.first
        if not stage.uncertain.all():
            own = np.where(stage.uncertain[unit], own, groups)
        block, keys = compact(own.astype(np.int64) * strata + stage.stratum[unit], (groups + 1) * strata)
        held, owner = counts(block, len(keys)), keys // strata
        units = sums(owner, held, groups + 1)[:groups]
        free = np.minimum(sums(owner, np.maximum(held - 1, 1), groups + 1)[:groups], units - 1)
        df[stage.frame] = np.where(
            np.isnan(df[stage.frame]) & (units > 0), np.maximum(free, 1), df[stage.frame]
        )
        (drawn if stage.first else later)[:] += units
    return Freedom(df, (psus == 1) & (drawn + later > 0) & (later < 2), drawn + later > 0)


def _units(stage: Stage, row: Ints | None, group: Ints, groups: int) -> tuple[Ints | slice, Ints]:
    """The distinct pairs of unit and group."""
    if row is None and stage.unit is None:
        return slice(None), group[stage.rows]
    if row is None:
        unit, own = stage.unit, group[stage.rows]
    else:
        inside = (row >= stage.rows.start) & (row < stage.rows.stop)
        unit, own = row[inside] - stage.rows.start, group[inside]
        unit = unit if stage.unit is None else stage.unit[unit]
    assert unit is not None
    keys = compact(unit.astype(np.int64) * (groups + 1) + own, len(stage.stratum) * (groups + 1))[1]
    return keys // (groups + 1), keys % (groups + 1)


def replicate_rank(factors: Floats) -> int:
    """The rank of replicates × rows factors."""
    count, rows = factors.shape
    if not rows:
        return 0
    gram = factors @ factors.T if count <= rows else factors.T @ factors
    values = np.linalg.eigvalsh(gram)
    # The largest eigenvalue is the mean factor's, which says nothing of the replicates' spread.
    spread = float(np.trace(gram) - (factors.sum(axis=0) ** 2).sum() / count)
    scale = max(values[-2] if len(values) > 1 else 0.0, spread / count)
    return int(np.count_nonzero(values > max(_RANK_TOLERANCE * scale, 1e-13 * values[-1])))


def rank_freedom(factors: Sequence[Floats], row: Ints | None, group: Ints, groups: int) -> Freedom:
    """For supplied replicates: the rank of each frame's factors on the group's rows, less 1."""
    row = np.arange(len(group)) if row is None else row
    ranks, start = np.zeros((len(factors), groups)), 0
    for frame, own in enumerate(factors):
        inside = np.flatnonzero((row >= start) & (row < start + own.shape[1]))
        ordered = row[inside[np.argsort(group[inside], kind="stable")]] - start
        members = np.split(ordered, np.cumsum(counts(group[inside], groups + 1)))[:groups]
        ranks[frame] = [replicate_rank(own[:, rows]) for rows in members]
        start += own.shape[1]
    return Freedom(
        np.where(ranks > 0, np.maximum(ranks - 1, 1), np.nan), ranks.sum(axis=0) == 1, ranks.sum(axis=0) > 0
    )
