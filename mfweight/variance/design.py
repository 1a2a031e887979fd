"""The variance of each frame's sampling design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, counts, sums
from mfweight.survey.model import OPT_IN, Design, Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.freedom import stage_of, term_df
from mfweight.variance.lonely import describe_lonely, terms_with_lonely
from mfweight.variance.matrix_term import MatrixTerm
from mfweight.variance.stratified import StratifiedTerm, deville_term, independent_term
from mfweight.variance.terms import Term


class _SamplingStage(NamedTuple):
    term: Term
    # Per unit: its slack if it is alone in its stratum, and otherwise 0. None where no unit is alone.
    lonely_slack: Floats | None = None


def design_form(survey: Survey, lonely_psu: str) -> VarianceForm:
    """The design's variance: a term for each stage of each frame.

    Under the policy `error`, lonely strata are centred on the frame's mean, and the caller refuses them.
    """
    terms: list[Term] = []
    lonely, df, stages = [], [], []
    for frame, sample in enumerate(survey.frames):
        stage_df = []
        for term, lonely_slack in _sampling_stages(survey, frame):
            stage_df.append(term_df(term))
            stages.append(stage_of(term, None if lonely_psu == "certainty" else lonely_slack))
            if isinstance(term, StratifiedTerm) and lonely_slack is not None:
                design = survey.shared if survey.shared and term.stage == 1 else sample.design
                lonely.append(describe_lonely(design, term, lonely_slack))
                terms += terms_with_lonely(term, lonely_slack, lonely_psu)
            else:
                terms.append(term)
        # Where every PSU is taken for certain, the second stage has all the variance.
        df.append(max(next(filter(None, stage_df), 0), 1))
    form = VarianceForm(
        sources=survey.names, df=np.array(df, dtype=np.float64), terms=terms, stages=stages, lonely=lonely
    )
    if not survey.shared:
        return form
    apart = [
        replace(term, source=frame, rows=span, unit=term.row_unit[span])
        for term in terms
        if term.stage == 1
        for frame, span in enumerate(survey.spans)
    ]
    return replace(form, df=np.full(len(df), float(df[0])), apart=apart)


def _sampling_stages(survey: Survey, frame: int) -> list[_SamplingStage]:
    """One frame's stages. A first stage that the frames share stands with the first of them."""
    sample, rows = survey.frames[frame], survey.spans[frame]
    design, pi = sample.design, sample.pi

    def slack(fraction: Floats) -> Floats:
        """1 − f, or 1/k − f for a sample that is planned to be k times as large."""
        if sample.growth == 1:
            return 1 - fraction
        return np.where(fraction < 1, np.maximum(1 / sample.growth - fraction, 0), 0.0)

    def of_psus(design: Design, rows: slice, pi: Floats) -> _SamplingStage:
        fraction = _stratum_fractions(design, pi)[design.unit_stratum]
        return _stratified(
            frame, rows, design.psu, design.unit_stratum, len(design.stratum_names), slack(fraction)
        )

    if survey.shared:
        stages = [] if frame else [of_psus(survey.shared, slice(0, survey.size), _probabilities(survey))]
    elif design.joint is not None:
        matrix = _sen_yates_grundy(pi, design.joint)
        return [
            _SamplingStage(MatrixTerm(source=frame, rows=rows, units=len(pi), matrix=matrix, shift_free=True))
        ]
    elif design.kind == OPT_IN:
        # It has no design. The step that models its selection adds its variance.
        return [_SamplingStage(independent_term(frame, rows, np.zeros(len(pi))))]
    elif design.kind == "poisson":
        return [_SamplingStage(independent_term(frame, rows, slack(pi)))]
    elif design.kind == "wor":
        return [_stratified(frame, rows, None, design.stratum, len(design.stratum_names), slack(pi))]
    else:
        stages = [of_psus(design, rows, pi)]
    if design.fpc2 is not None:
        unsampled = 1 - counts(design.unit, 1) / design.fpc2
        second_slack = first_stage_fractions(survey, frame) * unsampled[design.unit]
        term, lonely_slack = _stratified(frame, rows, None, design.unit, len(unsampled), second_slack)
        stages.append(_SamplingStage(replace(term, stage=2), lonely_slack))
    return stages


def _stratified(
    frame: int, rows: slice, unit: Ints | None, stratum: Ints, strata: int, slack: Floats
) -> _SamplingStage:
    term = deville_term(frame, rows, unit, stratum, strata, slack)
    is_lonely = (term.coefficient == 0) & (slack > 0)
    return _SamplingStage(term, np.where(is_lonely, slack, 0.0) if is_lonely.any() else None)


def _sen_yates_grundy(pi: Floats, joint: Floats) -> Floats:
    """Σ_{i<j} (π_i π_j − π_ij)/π_ij · (z_i − z_j)² as a matrix: Singh and Mecatti (2011) eq. 6."""
    matrix = 1 - np.outer(pi, pi) / joint
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def sampling_fractions(survey: Survey) -> Floats:
    """Per row, the fraction that the finite population correction uses: 0 with replacement."""
    by_frame = []
    for frame, sample in enumerate(survey.frames):
        fraction, design = first_stage_fractions(survey, frame), sample.design
        if design.fpc2 is not None:
            fraction = fraction * (counts(design.unit, 1) / design.fpc2)[design.unit]
        by_frame.append(fraction)
    return np.concatenate(by_frame)


def first_stage_fractions(survey: Survey, frame: int) -> Floats:
    """The same for the first stage alone, on one frame's rows."""
    sample = survey.frames[frame]
    if shared := survey.shared:
        return _stratum_fractions(shared, _probabilities(survey))[shared.stratum[survey.spans[frame]]]
    if sample.design.kind in ("wor", "poisson", "joint"):
        return sample.pi
    return _stratum_fractions(sample.design, sample.pi)[sample.design.stratum]


def _probabilities(survey: Survey) -> Floats:
    return np.concatenate([sample.pi for sample in survey.frames])


def _stratum_fractions(design: Design, pi: Floats) -> Floats:
    """n/N per stratum. Without population counts it is 0, or 1 for a single PSU whose rows all have π = 1."""
    strata = len(design.stratum_names)
    sampled = counts(design.unit_stratum, strata)
    if design.fpc is not None:
        return sampled / design.fpc
    if not (sampled == 1).any():
        return np.zeros(strata)
    return np.where((sampled == 1) & (sums(design.stratum, 1 - pi, strata) == 0), 1.0, 0.0)
