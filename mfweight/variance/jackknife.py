"""The delete-one-PSU jackknife, and its delete-a-group form for samples of very many PSUs."""

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.stages import DEFAULT_REPLICATES, VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.replicates import (
    Replicates,
    ReplicateSet,
    generator,
    numbered_set,
    outside_set,
    varying_terms,
)
from mfweight.variance.stratified import StratifiedTerm
from mfweight.variance.terms import Term

MOST_UNGROUPED = 5000
_LEAST_DEFAULT_GROUPS = 50


def jackknife(survey: Survey, form: VarianceForm, settings: VarianceSettings) -> Replicates:
    """A set of replicates for each term and each outside source."""
    terms, seed = varying_terms(survey, form), settings.random_seed
    sizes = [len(term.active) for term in terms]
    if settings.replicates:
        most = settings.replicates
    elif sum(sizes) <= MOST_UNGROUPED:
        most = MOST_UNGROUPED
    else:
        most = max(DEFAULT_REPLICATES, _LEAST_DEFAULT_GROUPS * len(terms))
    if most < sum(min(size, 2) for size in sizes):
        message = f"the jackknife of this design needs at least {2 * len(terms)} replicates."
        raise UsageError("bad_option", message, "Raise --replicates.")
    sets, df = [], form.df.copy()
    for index, (term, groups) in enumerate(zip(terms, _allot(sizes, most), strict=True)):
        if groups == len(term.active) and isinstance(term, StratifiedTerm):
            sets.append(_delete_one(term))
            continue
        if isinstance(term, StratifiedTerm) and term.centred:
            sets.append(_delete_groups(term, groups, generator(seed, index)))
        else:
            sets.append(_move_groups(term, groups, generator(seed, index)))
        df[term.source] = min(df[term.source], groups - 1)
    grouped = most < sum(sizes)
    return Replicates(
        survey=survey,
        terms=form.terms,
        sets=[*sets, *map(outside_set, form.outside)],
        df=df,
        seed=seed if grouped else None,
        grouped=grouped,
    )


def _allot(sizes: list[int], most: int) -> list[int]:
    """Equal numbers of replicates, with what a small term cannot use going to the others."""
    allotted = [0] * len(sizes)
    for rank, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        allotted[index] = min(sizes[index], (most - sum(allotted)) // (len(sizes) - rank))
    return allotted


def _delete_one(term: StratifiedTerm) -> ReplicateSet:
    """Unit u gets the factor 0 and its stratum's others 1 + a/(1 − a_u), with the scale c_u(1 − a_u)².

    With equal probabilities these are n/(n − 1) and (1 − f)(n − 1)/n. For a total, the result is the
    analytic variance exactly.
    """
    units = term.moved

    def deviation(replicates: Ints) -> Floats:
        deleted = term.active[replicates, None]
        gain = term.centre[units] / (1 - term.centre[deleted])
        return np.where(
            units == deleted, -1.0, np.where(term.stratum[units] == term.stratum[deleted], gain, 0.0)
        )

    return numbered_set(term, (term.coefficient * (1 - term.centre) ** 2)[term.active], deviation)


def _move_groups(term: Term, groups: int, rng: np.random.Generator) -> ReplicateSet:
    """For a term without fixed sizes: each replicate moves one random group of units, by half their noise."""
    units = len(term.active)
    group = rng.permutation(units) % groups
    # Units of one group move in random directions, so that they do not add up to a bias.
    sign = rng.choice([-1.0, 1.0], units) if groups < units else np.full(units, -1.0)

    def deviation(replicates: Ints) -> Floats:
        return term.deviation(np.where(group == replicates[:, None], sign / 2, 0.0))

    return numbered_set(term, np.full(groups, 4.0), deviation)


def _delete_groups(term: StratifiedTerm, groups: int, rng: np.random.Generator) -> ReplicateSet:
    """Delete random groups that cut across the strata, as in Kott's extended delete-a-group jackknife.

    Each stratum is rescaled so that, over the random grouping, a total's variance is the analytic one.
    """
    units, sizes = len(term.active), term.active_sizes
    stratum, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    group = np.empty(units, dtype=np.int64)
    group[np.lexsort((rng.random(units), stratum))] = np.arange(units) % groups
    fewest, fuller = np.divmod(sizes, groups)
    pairs_together = groups * fewest * (fewest - 1) + 2 * fuller * fewest
    pairs_apart = 1 - pairs_together / (sizes * (sizes - 1.0))
    # (G − 1)/G, or the little more that keeps a deleted unit's weight from going below 0.
    largest = np.maximum.reduceat(term.coefficient[term.active], starts)
    needed = (1 - np.maximum(fewest, 1) / sizes) ** 2 * largest / pairs_apart
    scale = max((groups - 1) / groups, float(needed.max()))
    stretch = ((scale * pairs_apart) ** -0.5)[stratum]

    def deviation(replicates: Ints) -> Floats:
        deleted = group == replicates[:, None]
        deleted_share = np.add.reduceat(deleted, starts, axis=1, dtype=np.int64) / sizes
        return term.deviation((np.repeat(deleted_share, sizes, axis=1) - deleted) * stretch)

    return numbered_set(term, np.full(groups, scale), deviation)
