"""How far a few strata hold an estimate's variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Floats, divide, sums
from mfweight.variance.forms import GroupedForm, VarianceForm
from mfweight.variance.linearised import Linearisation
from mfweight.variance.scores import Scores
from mfweight.variance.terms import StratifiedTerm

# Strata with this many degrees of freedom cannot bring an estimate's below it.
FEW_DF = 4
_MOST_SUSPECTS = 20


@dataclass(frozen=True)
class Concentration:
    """Per estimate: the degrees of freedom over the strata, and the largest stratum's share and its own
    df.
    """

    df: Floats
    share: Floats
    own_df: Floats


def has_small_strata(form: VarianceForm) -> bool:
    return any(
        isinstance(term, StratifiedTerm)
        and (term.stratum_df[term.stratum[term.coefficient > 0]] < FEW_DF).any()
        for term in form.terms
        if term.stage == 1
    )


def concentration(
    linearisation: Linearisation, grouped: GroupedForm, scores: Scores, exact: bool
) -> Concentration:
    """Unless `exact`, the weighting steps' residuals are formed only for estimates that look concentrated."""
    terms = len(linearisation.form.terms)
    found = _over_strata(grouped, [scores] * terms)
    if linearisation.corrects:
        suspects = np.argsort(found[0])[: 1 + min(int((found[0] < FEW_DF).sum()), _MOST_SUSPECTS)]
        columns = range(found.shape[1]) if exact else suspects.tolist()
        found[0] = np.inf
        for column, residuals in zip(columns, linearisation.residuals(scores, columns), strict=True):
            found[:, column] = _over_strata(linearisation.whole, residuals[:terms])[:, 0]
    return Concentration(*found)


def _over_strata(grouped: GroupedForm, scores: Sequence[Scores]) -> Floats:
    """(Σv)²/Σ(v²/(d + 2)) − 2, for the strata's variances v on d degrees of freedom.

    This is Satterthwaite's formula with v² made unbiased.
    """
    strata, groups = grouped.strata[: len(scores)], scores[0].groups
    group, df = np.concatenate([own.group for own in strata]), np.concatenate([own.df for own in strata])
    out = np.zeros((3, groups, scores[0].levels))
    for level, parts in enumerate(
        zip(*(own.parts(z) for own, z in zip(strata, scores, strict=True)), strict=True)
    ):
        variance = np.concatenate(parts)
        share = divide(variance, sums(group, variance, groups)[group])
        np.maximum.at(out[1, :, level], group, share)
        top = share == out[1, group, level]
        out[2, group[top], level] = df[top]
        out[0, :, level] = np.maximum(divide(1, sums(group, share**2 / (df + 2), groups), np.inf) - 2, 1)
    return out.reshape(3, -1)
