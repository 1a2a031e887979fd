"""Degrees of freedom belong to the estimate: they count the sampling units that hold its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, sums
from mfweight.variance.stratified import StratifiedTerm
from mfweight.variance.terms import Term

# Replicate weights are rounded, which leaves eigenvalues this small beside the largest.
_RANK_TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One stage or phase of a frame's sampling. Without `unit`, each of the survey's `rows` is a unit."""

    source: int
    rows: slice
    unit: Ints | None
    # Per unit: its stratum, and whether it could have been missed.
    stratum: Ints
    uncertain: Bools
    is_first: bool


def stage_of(term: Term, lonely_slack: Floats | None = None) -> Stage:
    if isinstance(term, StratifiedTerm):
        stratum, uncertain = term.stratum, term.coefficient > 0
    else:
        stratum, uncertain = np.zeros(term.units, np.int32), np.ones(term.units, np.bool_)
    return Stage(
        source=term.source,
        rows=term.rows,
        unit=term.unit,
        stratum=stratum,
        uncertain=uncertain if lonely_slack is None else uncertain | (lonely_slack > 0),
        is_first=term.is_first_stage,
    )


def term_df(term: Term) -> int:
    """The units that vary, less one for each stratum of a fixed size."""
    if not isinstance(term, StratifiedTerm):
        return term.units - 1
    sizes = counts(term.stratum[term.coefficient > 0], term.strata)
    return int(sizes.sum() - (np.count_nonzero(sizes) if term.fixed_size else 0))


@dataclass(frozen=True, kw_only=True)
class Freedom:
    # Sources × groups; NaN where the source has no sampled unit of the group.
    df: Floats
    # Groups whose rows all lie in one sampled PSU, with no later stage to vary.
    single_psu: Bools
    # Groups that hold any unit that could have been missed.
    sampled: Bools


def count_freedom(
    stages: Sequence[Stage], sources: int, row: Ints | None, group: Ints, groups: int
) -> Freedom:
    """Each group's degrees of freedom in each source.

    With k_h uncertain units of a group in stratum h, df = min(Σ max(k_h − 1, 1), Σ k_h − 1), and at least 1.
    A later stage counts only where the earlier ones have no uncertain unit. Each entry of `group` lies in the
    survey row `row` (None for one each), and entries with the code `groups` do not count.
    """
    df = np.full((sources, groups), np.nan)
    psus, uncertain_psus, later_units = np.zeros((3, groups))
    for stage in stages:
        unit, unit_group = _units_by_group(stage, row, group, groups)
        if stage.is_first:
            psus += counts(unit_group, groups + 1)[:groups]
        if not stage.uncertain.all():
            unit_group = np.where(stage.uncertain[unit], unit_group, groups)
        strata = int(stage.stratum.max()) + 1
        pair, pairs = compact(
            unit_group.astype(np.int64) * strata + stage.stratum[unit], (groups + 1) * strata
        )
        k, pair_group = counts(pair, len(pairs)), pairs // strata
        units = sums(pair_group, k, groups + 1)[:groups]
        free = np.minimum(sums(pair_group, np.maximum(k - 1, 1), groups + 1)[:groups], units - 1)
        is_new = np.isnan(df[stage.source]) & (units > 0)
        df[stage.source, is_new] = np.maximum(free, 1)[is_new]
        if stage.is_first:
            uncertain_psus += units
        else:
            later_units += units
    sampled = uncertain_psus + later_units > 0
    return Freedom(df=df, single_psu=(psus == 1) & sampled & (later_units < 2), sampled=sampled)


def _units_by_group(stage: Stage, row: Ints | None, group: Ints, groups: int) -> tuple[Ints | slice, Ints]:
    """The distinct pairs of unit and group."""
    if row is not None:
        inside = (row >= stage.rows.start) & (row < stage.rows.stop)
        within, group = row[inside] - stage.rows.start, group[inside]
        unit = within if stage.unit is None else stage.unit[within]
    elif stage.unit is None:
        return slice(None), group[stage.rows]
    else:
        unit, group = stage.unit, group[stage.rows]
    _, pairs = compact(unit.astype(np.int64) * (groups + 1) + group, len(stage.stratum) * (groups + 1))
    return pairs // (groups + 1), pairs % (groups + 1)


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


def rank_freedom(
    factors: Mapping[int, tuple[slice, Floats]], sources: int, row: Ints | None, group: Ints, groups: int
) -> Freedom:
    """The same for supplied replicates: the rank of a source's factors on the group's rows, less 1.

    `factors` holds, by source, its rows and its replicates × rows factors.
    """
    row = np.arange(len(group)) if row is None else row
    ranks = np.zeros((sources, groups))
    for source, (span, of_source) in factors.items():
        inside = np.flatnonzero((row >= span.start) & (row < span.stop))
        by_group = row[inside[np.argsort(group[inside], kind="stable")]] - span.start
        members = np.split(by_group, np.cumsum(counts(group[inside], groups + 1)))[:groups]
        ranks[source] = [replicate_rank(of_source[:, rows]) for rows in members]
    return Freedom(
        df=np.where(ranks > 0, np.maximum(ranks - 1, 1), np.nan),
        single_psu=ranks.sum(axis=0) == 1,
        sampled=ranks.sum(axis=0) > 0,
    )
