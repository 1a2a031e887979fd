"""The third moment M of a total, from the same linearised values as its variance: docs/variance.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, counts, divide, sums
from mfweight.survey.model import Survey
from mfweight.variance.design import first_stage_fractions
from mfweight.variance.linearised import Linearisation
from mfweight.variance.scores import Scores
from mfweight.variance.stratified import GroupSplit, StratifiedTerm, deville_term
from mfweight.variance.terms import Term


class ThirdMoments:
    """M = Σ c(t − A)³, over terms like the variance's but with coefficients c of their own."""

    def __init__(self, survey: Survey, linearisation: Linearisation) -> None:
        self._linearisation, self._has_links = linearisation, survey.links is not None
        # Each with the position of the variance's term whose values it sees.
        self._terms = [
            (position, cubic)
            for position, term in enumerate(linearisation.form.terms)
            for cubic in _cubic_terms(survey, term)
            if cubic.coefficient.any()
        ]
        self._whole = self._splits(np.zeros(survey.size, dtype=np.int32), 1)

    def _splits(self, group: Ints, groups: int) -> list[GroupSplit]:
        return [GroupSplit(term, group[term.rows], groups) for _, term in self._terms]

    def of(self, scores: Scores, count: int) -> Floats:
        """For the first `count` groups of scores that have one level."""
        linearisation, moments = self._linearisation, np.zeros(count)
        if not (linearisation.corrects or self._has_links):
            for split in self._splits(scores.group, scores.groups):
                moments += sums(split.part_group, split.cubes(scores.values), scores.groups)[:count]
            return moments
        # A group's residuals are nonzero on every row, and their cubes have no shorter form.
        slopes = linearisation.slopes(scores)
        for group, by_term in enumerate(linearisation.residuals(scores, range(count), slopes)):
            for (position, _), split in zip(self._terms, self._whole, strict=True):
                moments[group] += split.cubes(by_term[position].values).sum()
        return moments


def _unbiasing(units: Floats | Ints) -> Floats:
    """n²/((n − 1)(n − 2)), or 0 if n < 3."""
    n = units.astype(np.float64)
    return divide(n * n * (n > 2), (n - 1) * (n - 2))


def _cubic_terms(survey: Survey, term: Term) -> Iterator[StratifiedTerm]:
    """A unit with the slack s in the variance has s²·n²/((n − 1)(n − 2)) here."""
    if not isinstance(term, StratifiedTerm):
        # Deville's approximation stands in for a joint matrix.
        pi = survey.frames[term.source].pi
        term = deville_term(term.source, term.rows, None, np.zeros(len(pi), dtype=np.int32), 1, 1 - pi)
    if not term.fixed_size:
        yield replace(term, coefficient=term.coefficient**2)
        return
    units = sums(term.stratum, term.coefficient > 0, term.strata)[term.stratum]
    squared_slack = (
        term.coefficient * (1 - sums(term.stratum, term.centre**2, term.strata))[term.stratum]
    ) ** 2
    if term.scale is not None:
        squared_slack *= term.scale
    if term.stage == 2:
        fraction = first_stage_fractions(survey, term.source)
        squared_slack *= divide(2 - fraction, fraction)
    yield replace(term, coefficient=squared_slack * _unbiasing(units))
    if term.unit is not None and (units == 2).any():
        # Two PSUs have no skewness, so that of their rows stands in.
        stratum = term.stratum[term.unit]
        rows = counts(stratum, term.strata)[stratum]
        coefficient = (squared_slack * (units == 2))[term.unit] * _unbiasing(rows)
        yield replace(
            term, units=len(stratum), unit=None, stratum=stratum, coefficient=coefficient, centre=1 / rows
        )


def row_skewness(scores: Scores, rows: Ints) -> Floats:
    """Roughly M/SE³ in each group, as if its `rows` were drawn one by one and their weights were fixed."""
    z, count = scores.values, len(rows)
    squares = z * z
    first, second, third = (
        sums(scores.group, power, scores.groups)[:count] for power in (z, squares, squares * z)
    )
    mean = divide(first, rows)
    spread = second - mean * first
    cubes = third - 3 * mean * second + 2 * mean**2 * first
    # Values that hardly vary leave only rounding.
    return divide(cubes * (spread > 1e-8 * second), np.abs(spread) ** 1.5)
