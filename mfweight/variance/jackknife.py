"""The delete-one-PSU jackknife, and its delete-a-group form for samples of very many PSUs."""

# Unevaluated annotations keep numpy.random, which is slow to load, out of analytic runs.
from __future__ import annotations

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.stages import DEFAULT_REPLICATES, VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.replicates import Block, Replicates, from_indices, generator, varying_terms
from mfweight.variance.terms import StratifiedTerm, Term

MOST_UNGROUPED = 5000
_LEAST_DEFAULT_GROUPS = 50


def jackknife(survey: Survey, form: VarianceForm, settings: VarianceSettings) -> Replicates:
    terms = varying_terms(survey, form)
    sizes = [len(term.active) for term in terms]
    most = settings.replicates or (
        MOST_UNGROUPED
        if sum(sizes) <= MOST_UNGROUPED
        else max(DEFAULT_REPLICATES, _LEAST_DEFAULT_GROUPS * len(terms))
    )
    if most < sum(min(size, 2) for size in sizes):
        message = f"the jackknife of this design needs at least {2 * len(terms)} replicates."
        raise UsageError("bad_option", message, "Raise --replicates.")
    seed = settings.random_seed
    blocks, df = [], form.df.copy()
    for index, (term, groups) in enumerate(zip(terms, _allot(sizes, most), strict=True)):
        if groups == len(term.active) and isinstance(term, StratifiedTerm):
            blocks.append(_delete_one(term))
        else:
            blocks.append(_delete_groups(term, groups, generator(seed, index)))
            df[term.frame] = min(df[term.frame], groups - 1)
    grouped = most < sum(sizes)
    return Replicates(survey, form.terms, blocks, df, seed if grouped else None, grouped)


def _allot(sizes: list[int], most: int) -> list[int]:
    """Equal numbers of replicates, with what a small term cannot use going to the others."""
    allotted = [0] * len(sizes)
    for rank, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        allotted[index] = min(sizes[index], (most - sum(allotted)) // (len(sizes) - rank))
    return allotted


def _delete_one(term: StratifiedTerm) -> Block:
    """Unit u gets factor 0 and its stratum's others 1 + a/(1 − a_u); the scale is c_u (1 − a_u)².

    With equal probabilities these are n/(n − 1) and (1 − f)(n − 1)/n. For a total, the result is the
    analytic variance exactly.
    """

    moved, runs = term.moved, term.runs

    def deviation(replicates: Ints, run: int) -> Floats:
        deleted, units = term.active[replicates, None], moved[runs[run]]
        out = (term.stratum[units] == term.stratum[deleted]) * term.centre[units] / (1 - term.centre[deleted])
        return np.where(units == deleted, -1.0, out)

    return from_indices(term, (term.coefficient * (1 - term.centre) ** 2)[term.active], deviation)


def _delete_groups(term: Term, groups: int, rng: np.random.Generator) -> Block:
    """Random groups that cut across the strata, as in Kott's extended delete-a-group jackknife.

    Each stratum is rescaled so that, over the random grouping, a total's variance is the analytic one.
    """
    units = len(term.active)
    if not (term.centred and isinstance(term, StratifiedTerm)):
        # Units of one group move in random directions, so that they do not add up to a bias.
        group = rng.permutation(units) % groups
        sign = rng.choice([-1.0, 1.0], units) if groups < units else np.full(units, -1.0)
        return from_indices(
            term,
            np.full(groups, 4.0),
            lambda replicates, _: term.deviation((group == replicates[:, None]) * sign / 2),
        )
    sizes = term.active_sizes
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    group = np.empty(units, dtype=np.int64)
    group[np.lexsort((rng.random(units), stratum))] = np.arange(units) % groups
    fewest, fuller = np.divmod(sizes, groups)
    pairs = groups * fewest * (fewest - 1) + 2 * fuller * fewest
    kept = 1 - pairs / (sizes * (sizes - 1.0))
    # (G − 1)/G, or the little more that keeps a deleted unit's weight from going below 0.
    largest = np.maximum.reduceat(term.coefficient[term.active], np.cumsum(sizes) - sizes)
    scale = max(
        (groups - 1) / groups, float(((1 - np.maximum(fewest, 1) / sizes) ** 2 * largest / kept).max())
    )
    stretch = ((scale * kept) ** -0.5)[stratum]

    runs = term.runs

    def deviation(replicates: Ints, run: int) -> Floats:
        deleted, own = group[runs[run]] == replicates[:, None], term.run_sizes(run)
        share = np.add.reduceat(deleted, np.cumsum(own) - own, axis=1, dtype=np.int64) / own
        noise = np.repeat(share, own, axis=1)
        noise -= deleted
        return term.deviation(np.multiply(noise, stretch[runs[run]], out=noise), run)

    return from_indices(term, np.full(groups, scale), deviation)
