"""How far a few strata hold an estimate's variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Floats, divide, sums
from mfweight.variance.forms import GroupedForm, VarianceForm
from mfweight.variance.linearised import Linearisation
from mfweight.variance.scores import Scores
from mfweight.variance.stratified import StratifiedTerm

# Strata with this many degrees of freedom cannot bring an estimate's below it.
FEW_DF = 4
_MOST_SUSPECTS = 20


@dataclass(frozen=True, kw_only=True)
class Concentration:
    """Per estimate: the degrees of freedom over the strata, and the largest stratum's share and df."""

    pooled_df: Floats
    largest_share: Floats
    largest_df: Floats


def has_small_strata(form: VarianceForm) -> bool:
    return any(
        isinstance(term, StratifiedTerm)
        and (term.stratum_df[term.stratum[term.coefficient > 0]] < FEW_DF).any()
        for term in form.terms
        if term.is_first_stage
    )


def concentration(
    linearisation: Linearisation, grouped: GroupedForm, scores: Scores, exact: bool
) -> Concentration:
    """Each column's concentration in strata.

    Unless `exact`, the weighting steps' residuals are formed only for columns that look concentrated without
    them, and the others get infinite degrees of freedom.
    """
    terms = len(linearisation.form.terms)
    result = _over_strata(grouped, [scores] * terms)
    if not linearisation.corrects:
        return result
    suspects = 1 + min(int((result.pooled_df < FEW_DF).sum()), _MOST_SUSPECTS)
    columns = np.argsort(result.pooled_df)[: None if exact else suspects].tolist()
    result.pooled_df[:] = np.inf
    by_column = linearisation.residuals(scores, columns, linearisation.slopes(scores))
    for column, residuals in zip(columns, by_column, strict=True):
        corrected = _over_strata(linearisation.whole, residuals[:terms])
        result.pooled_df[column] = corrected.pooled_df[0]
        result.largest_share[column] = corrected.largest_share[0]
        result.largest_df[column] = corrected.largest_df[0]
    return result


def _over_strata(grouped: GroupedForm, scores: Sequence[Scores]) -> Concentration:
    """(Σv)²/Σ(v²/(d + 2)) − 2, for the strata's variances v on d degrees of freedom.

    This is Satterthwaite's formula with v² made unbiased. Each term has its `scores`.
    """
    parts, groups = grouped.parts[: len(scores)], scores[0].groups
    group, df = np.concatenate([part.group for part in parts]), np.concatenate([part.df for part in parts])
    pooled_df, largest_share, largest_df = np.zeros((3, groups, scores[0].levels))
    by_term = [part.values(z) for part, z in zip(parts, scores, strict=True)]
    for level, values in enumerate(zip(*by_term, strict=True)):
        variance = np.concatenate(values)
        share = divide(variance, sums(group, variance, groups)[group])
        spread = sums(group, share**2 / (df + 2), groups)
        pooled_df[:, level] = np.maximum(divide(1, spread, np.inf) - 2, 1)
        np.maximum.at(largest_share[:, level], group, share)
        is_largest = share == largest_share[group, level]
        largest_df[group[is_largest], level] = df[is_largest]
    return Concentration(
        pooled_df=pooled_df.ravel(), largest_share=largest_share.ravel(), largest_df=largest_df.ravel()
    )
