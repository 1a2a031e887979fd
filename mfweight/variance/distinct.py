"""The variance of the NM estimator, which counts each sampled unit once.

Here every row of a unit, repeats too, carries the unit's whole value z = y/π*.
"""

from dataclasses import replace

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, counts, cross, divide, first_rows, sums
from mfweight.survey.model import FrameSample, Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.matrix_term import MatrixTerm
from mfweight.variance.stratified import StratifiedTerm, independent_term
from mfweight.variance.terms import Term

# The exact form is a dense matrix on classes of like units.
MOST_CLASSES = 4000


def inclusion_in_any(sample: FrameSample) -> Floats:
    """π* = 1 − Π(1 − π), Singh and Mecatti (2011) eq. 15, summed so that tiny π keep their digits."""
    total = np.zeros(len(sample.pi))
    for pi in sample.membership.probabilities.values():
        total = total + pi * (1 - total)
    return total


def distinct_units_form(
    survey: Survey, design: VarianceForm, first: Ints, analytic: bool
) -> tuple[VarianceForm, str]:
    """The estimator's form, and why it is the projection alone; '' where it is exact."""
    is_first = first == np.arange(survey.size)
    form = projected_form(survey, design, is_first)
    exact = exact_terms(survey, is_first) if analytic else "replicates follow it"
    return (form, exact) if isinstance(exact, str) else (replace(form, exact=exact), "")


def projected_form(survey: Survey, design: VarianceForm, is_first: Bools) -> VarianceForm:
    """Hoeffding's projection of "drawn at least once" on the frames' samples.

    Frame q's own form applies to z·Π_{r≠q}(1 − π_r). The rest of each unit's own variance,
    π*(1 − π*) − Σ_q π_q(1 − π_q) Π_{r≠q}(1 − π_r)², is added unit by unit. Left out are covariances
    between two units through two frames at once. The result is exact for Poisson samples.
    """
    terms: list[Term] = []
    for frame, (sample, span) in enumerate(zip(survey.frames, survey.spans, strict=True)):
        probabilities = sample.membership.probabilities
        missed = {
            q: np.prod(
                [np.ones(len(sample.pi)), *(1 - pi for r, pi in probabilities.items() if r != q)], axis=0
            )
            for q in probabilities
        }
        terms += [replace(term, scale=missed[frame]) for term in design.terms if term.source == frame]
        drawn = inclusion_in_any(sample)
        explained = sum(pi * (1 - pi) * missed[q] ** 2 for q, pi in probabilities.items())
        rest = (
            np.maximum(1 - drawn - explained / drawn, 0)
            * (sample.membership.multiplicity > 1)
            * is_first[span]
        )
        terms.append(independent_term(frame, span, rest))
    return replace(design, terms=terms)


def exact_terms(survey: Survey, is_first: Bools) -> list[Term] | str:
    """Singh and Mecatti (2011) eq. B5 over classes of like units, or the reason why it does not apply."""
    strata, fractions = [], []
    for frame, sample in enumerate(survey.frames):
        if (fraction := _stratum_fractions(sample)) is None:
            return f"frame {sample.name} is not a (stratified) simple random sample"
        stratum = np.concatenate([_strata_in(survey, frame, other) for other in range(len(survey.frames))])
        listed = survey.listed_in(frame)
        if (stratum[listed] < 0).any():
            return f"some units' strata in frame {sample.name} are not given (stratum_{sample.name})"
        stratum = np.where(listed, stratum, -1)
        quoted = np.concatenate(
            [s.membership.probabilities.get(frame, np.zeros(len(s.pi))) for s in survey.frames]
        )
        if (np.abs(quoted / fraction[stratum] - 1)[listed] > 0.05).any():
            return f"some probabilities in frame {sample.name} are not those of the unit's stratum"
        strata.append(stratum)
        fractions.append(fraction)
    unit, classes = cross(*(stratum + 1 for stratum in strata))
    if classes > MOST_CLASSES:
        return f"the units fall into more than {MOST_CLASSES} combinations of strata"
    first = first_rows(unit, classes)
    missed, pair_ratio = np.ones(classes), np.ones((classes, classes))
    for sample, stratum, fraction in zip(survey.frames, strata, fractions, strict=True):
        of_class = stratum[first]
        missed *= np.where(of_class >= 0, 1 - fraction[of_class], 1)
        # P(neither of two units of one stratum is drawn) / (1 − π)² = 1 − π / ((1 − π)(N − 1))
        population = counts(sample.design.stratum, len(fraction)) / fraction
        ratio = 1 - divide(fraction, (1 - fraction) * (population - 1))
        pair_ratio *= np.where((of_class[:, None] == of_class) & (of_class >= 0), ratio[of_class], 1)
    covariance = np.outer(missed, missed) * (pair_ratio - 1)
    both = np.outer(1 - missed, 1 - missed) + covariance
    pairs = divide(covariance, np.where(both > 1e-15 * np.outer(1 - missed, 1 - missed), both, 0))
    # Σ P z² + Σ_{i≠j} ω z z splits into a within-class sum of squares and a form on the class totals.
    single = missed - np.diag(pairs)
    members = sums(unit, is_first, classes)
    pairs[np.diag_indices(classes)] += divide(single, members)
    rows = slice(0, survey.size)
    within = StratifiedTerm(
        source=0,
        rows=rows,
        units=survey.size,
        stratum=unit,
        strata=classes,
        coefficient=single[unit] * is_first,
        centre=divide(is_first, members[unit]),
    )
    return [
        within,
        MatrixTerm(
            source=0, rows=rows, units=classes, unit=unit, scale=is_first.astype(np.float64), matrix=pairs
        ),
    ]


def _stratum_fractions(sample: FrameSample) -> Floats | None:
    design = sample.design
    if (
        design.kind not in ("wor", "fpc")
        or len(design.unit_stratum) < len(sample.pi)
        or design.fpc2 is not None
    ):
        return None
    sampled = counts(design.stratum, 1)
    fraction = sample.pi[first_rows(design.stratum, len(sampled))]
    lonely = ((sampled == 1) & (fraction < 1)).any()
    return (
        fraction
        if not lonely and np.allclose(sample.pi, fraction[design.stratum], rtol=1e-6, atol=0)
        else None
    )


def _strata_in(survey: Survey, frame: int, drawn_from: int) -> Ints:
    sample = survey.frames[drawn_from]
    if drawn_from == frame:
        return sample.design.stratum
    if len(survey.frames[frame].design.stratum_names) == 1:
        return np.zeros(len(sample.pi), dtype=np.int32)
    return sample.strata.get(frame, np.full(len(sample.pi), -1, dtype=np.int32))
