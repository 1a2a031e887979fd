"""How far a few strata hold an estimate's variance."""

from dataclasses import dataclass

import numpy as np

from mfweight.arrays import Floats, Ints, divide, sums
from mfweight.variance.forms import VarianceForm
from mfweight.variance.terms import StratifiedTerm

# Strata with more degrees of freedom than this cannot bring an estimate's below it.
FEW_DF = 4


@dataclass(frozen=True)
class Concentration:
    """Per group: the degrees of freedom over the strata, and the largest stratum's share and its own df."""

    df: Floats
    share: Floats
    own_df: Floats


def has_small_strata(form: VarianceForm) -> bool:
    return any(
        isinstance(term, StratifiedTerm) and (term.stratum_df[term.stratum[term.active]] < FEW_DF).any()
        for term in form.terms
        if term.stage == 1
    )


class StratumVariances:
    def __init__(self, form: VarianceForm, group: Ints, groups: int) -> None:
        self._groups = groups
        self._parts = [
            (term, term.by_stratum(group, groups) if isinstance(term, StratifiedTerm) else None)
            for term in form.terms
        ]
        self._group = group

    def concentration(self, values: Floats) -> Concentration:
        """(Σv)²/Σ(v²/(d + 2)) − 2, for the strata's variances v on d degrees of freedom.

        This is Satterthwaite's formula with v² made unbiased.
        """
        found = []
        for term, blocks in self._parts:
            if blocks and isinstance(term, StratifiedTerm):
                found.append((blocks[1], blocks[2](values), term.stratum_df[blocks[0]]))
            else:
                whole = term.by_group(self._group, self._groups)(values)
                found.append((np.arange(self._groups), whole, np.full(self._groups, term.units - 1.0)))
        group, variance, df = (np.concatenate(part) for part in zip(*found, strict=True))
        share = divide(variance, sums(group, variance, self._groups)[group])
        largest, own_df = np.zeros((2, self._groups))
        np.maximum.at(largest, group, share)
        top = share == largest[group]
        own_df[group[top]] = df[top]
        spread = sums(group, share**2 / (df + 2), self._groups)
        return Concentration(np.maximum(divide(1, spread, np.inf) - 2, 1), largest, own_df)
