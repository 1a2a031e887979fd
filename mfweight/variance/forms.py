"""A survey's design as a sum of quadratic forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.errors import listing
from mfweight.numerics.arrays import Floats, Ints, apportion, counts, divide, sums
from mfweight.survey.model import Design, Survey, Transfer
from mfweight.variance.freedom import Stage
from mfweight.variance.scores import Scores
from mfweight.variance.terms import RESPONSE_PHASE, MatrixTerm, StratifiedTerm, Term


@dataclass(frozen=True)
class LonelyStrata:
    """Strata (or, at stage 2, PSUs) that were sampled with a single unit."""

    frame: int
    stage: int
    names: list[str]
    rows: Ints
    # Whether no stratum of the frame has two units.
    everywhere: bool
    only_unit: bool


@dataclass(frozen=True)
class VarianceForm:
    """With `exact`, those terms give the variance and `terms` only split it among the frames.

    Where the frames share PSUs, `apart` is the first stage of each frame alone, which serves that split.
    """

    terms: list[Term]
    df: Floats
    lonely: list[LonelyStrata]
    stages: list[Stage]
    exact: list[Term] | None = None
    apart: Sequence[Term] = ()

    @property
    def all_terms(self) -> list[Term]:
        return [*self.terms, *(self.exact or []), *self.apart]

    def on(self, rows: Ints) -> "VarianceForm":
        exact = None if self.exact is None else [term.on(rows) for term in self.exact]
        return replace(
            self,
            terms=[term.on(rows) for term in self.terms],
            exact=exact,
            apart=[term.on(rows) for term in self.apart],
        )

    def by_frame(self, values: Floats) -> Floats:
        """Frames × groups, from the values of `all_terms` × groups."""
        out = np.zeros((len(self.df), values.shape[1]))
        if self.apart:
            np.add.at(out, [term.frame for term in self.apart], np.abs(values[len(self.terms) :]))
            return apportion(values[: len(self.terms)].sum(axis=0), out)
        np.add.at(out, [term.frame for term in self.terms], values[: len(self.terms)])
        if self.exact is None:
            return out
        return apportion(values[len(self.terms) :].sum(axis=0), out)

    def variances(self, values: Floats, group: Ints | None = None, groups: int = 1) -> Floats:
        """Frames × groups variances of the totals of these weighted values, holding the weights fixed and
        taking each frame alone.
        """
        form = (
            replace(self, terms=[*self.apart, *(own for own in self.terms if own.stage > 1)], apart=())
            if self.apart
            else self
        )
        scores = Scores(values, np.zeros(len(values), dtype=np.int32) if group is None else group, groups)
        return form.by_frame(GroupedForm(form, scores.group, groups).by_term(scores))


class GroupedForm:
    """A form made ready for many statistics over the same groups."""

    def __init__(self, form: VarianceForm, group: Ints, groups: int) -> None:
        self.strata = [term.by_stratum(group, groups) for term in form.all_terms]

    def by_term(self, scores: Scores) -> Floats:
        """Terms × the columns of the scores."""
        return np.array(
            [
                np.column_stack([sums(own.group, part, scores.groups) for part in own.parts(scores)]).ravel()
                for own in self.strata
            ]
        )


def design_form(survey: Survey, lonely_psu: str) -> VarianceForm:
    """Under the policy `error`, lonely strata are centred on the frame's mean; the caller refuses them."""
    terms: list[Term] = []
    lonely: list[LonelyStrata] = []
    df, stages = [], []
    for frame, sample in enumerate(survey.frames):
        freedom = []
        for term, alone in _stages(survey, frame):
            freedom.append(_degrees_of_freedom(term))
            stages.append(_stage(term, None if lonely_psu == "certainty" else alone))
            if isinstance(term, StratifiedTerm) and alone is not None and alone.any():
                lonely.append(
                    _describe(
                        survey.shared if survey.shared and term.stage == 1 else sample.design, term, alone
                    )
                )
                terms += _without_lonely(term, alone, lonely_psu)
            else:
                terms.append(term)
        # Where every PSU is taken for certain, the second stage has all the variance.
        df.append(max(next((count for count in freedom if count), 0), 1))
    if not survey.shared:
        return VarianceForm(terms, np.array(df, dtype=np.float64), lonely, stages)
    apart = [
        replace(term, frame=frame, rows=span, unit=term.row_unit[span])
        for term in terms
        if term.stage == 1
        for frame, span in enumerate(survey.spans)
    ]
    return VarianceForm(terms, np.full(len(df), float(df[0])), lonely, stages, apart=apart)


def _stage(term: Term, alone: Floats | None) -> Stage:
    if not isinstance(term, StratifiedTerm):
        return Stage(
            term.frame, term.rows, None, np.zeros(term.units, np.int32), np.ones(term.units, np.bool_)
        )
    uncertain = term.coefficient > 0 if alone is None else term.coefficient + alone > 0
    return Stage(term.frame, term.rows, term.unit, term.stratum, uncertain, term.stage == 1)


def _sampling_fractions(survey: Survey) -> Floats:
    """Per row, the fraction that the finite population correction uses: 0 with replacement."""
    found = []
    for frame, design in enumerate(sample.design for sample in survey.frames):
        within = 1.0 if design.fpc2 is None else (counts(design.unit, 1) / design.fpc2)[design.unit]
        found.append(first_stage_fractions(survey, frame) * within)
    return np.concatenate(found)


def first_stage_fractions(survey: Survey, frame: int) -> Floats:
    """The same for the first stage alone, on one frame's rows."""
    sample = survey.frames[frame]
    if survey.shared:
        return _stratum_fractions(survey.shared, _probabilities(survey))[
            survey.shared.stratum[survey.spans[frame]]
        ]
    if sample.design.kind in ("wor", "poisson", "joint"):
        return sample.pi
    return _stratum_fractions(sample.design, sample.pi)[sample.design.stratum]


def _probabilities(survey: Survey) -> Floats:
    return np.concatenate([sample.pi for sample in survey.frames])


def _stratum_fractions(design: Design, pi: Floats) -> Floats:
    strata = len(design.stratum_names)
    sampled = counts(design.unit_stratum, strata)
    fraction = np.zeros(strata) if design.fpc is None else sampled / design.fpc
    if design.fpc is None and (sampled == 1).any():
        fraction[(sampled == 1) & (sums(design.stratum, 1 - pi, strata) == 0)] = 1.0
    return fraction


def with_response(form: VarianceForm, survey: Survey) -> VarianceForm:
    """Add each transfer of weight as a further phase, which a finite population correction must not shrink.

    Its term is Σ f(1 − 1/a)(w·e)² over the receivers: f is the fraction that the earlier phases' correction
    used, a the class's factor, and e the linearised value, centred within the class.
    """
    terms, stages, df = list(form.terms), list(form.stages), form.df.copy()
    if not survey.adjustments or not (fraction := _sampling_fractions(survey)).any():
        return form
    for step, (transfer, weight) in enumerate(zip(survey.adjustments, survey.chain, strict=False)):
        if not isinstance(transfer, Transfer):
            continue
        classes, size = transfer.classes, len(transfer.labels)
        kept = divide(1.0, transfer.factors(weight), 1.0)
        slack, fraction = fraction * (1 - kept) * (weight > 0), fraction * kept
        least = np.full(size, np.inf)
        np.minimum.at(least, classes[slack > 0], weight[slack > 0])
        # Scaled so that deleting a unit takes no weight below 0.
        scale = divide(np.where(slack > 0, least[classes], 0), weight)
        for frame, span in enumerate(survey.spans):
            term = _deville(frame, span, None, classes[span], size, divide(slack[span], scale[span] ** 2))[0]
            if term.coefficient.any():
                if not any(stage.uncertain.any() for stage in stages if stage.frame == frame):
                    df[frame] = max(_degrees_of_freedom(term), 1)
                terms.append(replace(term, scale=scale[span], stage=RESPONSE_PHASE, step=step))
                stages.append(_stage(terms[-1], None))
    return replace(form, terms=terms, stages=stages, df=df)


def with_answers(form: VarianceForm, survey: Survey, noise: Floats) -> VarianceForm:
    """Chance in the answers about the frames is one more phase that the correction must not shrink.

    Its term is Σ f·noise·z², with f the fraction that is left after the response phases.
    """
    slack = _sampling_fractions(survey) * noise * survey.responded
    for transfer, weight in zip(survey.adjustments, survey.chain, strict=False):
        slack = divide(slack, transfer.factors(weight)) if isinstance(transfer, Transfer) else slack
    added = (
        independent_term(frame, span, slack[span])
        for frame, span in enumerate(survey.spans)
        if slack[span].any()
    )
    return replace(
        form,
        terms=[
            *form.terms,
            *(replace(own, stage=RESPONSE_PHASE, step=len(survey.adjustments)) for own in added),
        ],
    )


def has_correction(survey: Survey) -> bool:
    """Whether the design has a finite population correction."""
    return bool(_sampling_fractions(survey).any())


def _stages(survey: Survey, frame: int) -> list[tuple[Term, Floats | None]]:
    """Each stage's term, with the coefficient that each lonely unit would have (0 for the others).

    A first stage that the frames share stands with the first of them.
    """
    sample, rows = survey.frames[frame], survey.spans[frame]
    design, pi = sample.design, sample.pi

    def slack(fraction: Floats) -> Floats:
        """1 − f, or for a sample k times as large 1/k − f."""
        return (
            1 - fraction
            if sample.growth == 1
            else np.maximum(1 / sample.growth - fraction, 0) * (fraction < 1)
        )

    def first_stage(own: Design, rows: slice, pi: Floats) -> tuple[Term, Floats | None]:
        return _deville(
            frame,
            rows,
            own.psu,
            own.unit_stratum,
            len(own.stratum_names),
            slack(_stratum_fractions(own, pi))[own.unit_stratum],
        )

    if survey.shared:
        stages = [] if frame else [first_stage(survey.shared, slice(0, survey.size), _probabilities(survey))]
    elif design.joint is not None:
        matrix = _sen_yates_grundy(pi, design.joint)
        return [(MatrixTerm(frame=frame, rows=rows, units=len(pi), matrix=matrix, shift_free=True), None)]
    elif design.kind == "poisson":
        return [(independent_term(frame, rows, slack(pi)), None)]
    elif design.kind == "wor":
        return [_deville(frame, rows, None, design.stratum, len(design.stratum_names), slack(pi))]
    else:
        stages = [first_stage(design, rows, pi)]
    if design.fpc2 is not None:
        within = 1 - counts(design.unit, 1) / design.fpc2
        term, alone = _deville(
            frame,
            rows,
            None,
            design.unit,
            len(within),
            first_stage_fractions(survey, frame) * within[design.unit],
        )
        stages.append((replace(term, stage=2), alone))
    return stages


def _deville(
    frame: int, rows: slice, unit: Ints | None, stratum: Ints, strata: int, slack: Floats
) -> tuple[StratifiedTerm, Floats]:
    """Deville's Σ s (t − A)² / (1 − Σa²), with a = s/Σs and s = 1 − π.

    With s constant in a stratum it is s·n/(n−1)·Σ(t − t̄)²: Singh and Mecatti (2011) eq. 8 for
    s = 1 − n/N, the with-replacement formula for s = 1, and the second stage for s = (n/N)(1 − n_i/N_i).
    """
    centre = divide(slack, sums(stratum, slack, strata)[stratum])
    several = sums(stratum, slack > 0, strata) > 1
    inflation = divide(several, 1 - sums(stratum, centre**2, strata))
    coefficient = slack * inflation[stratum]
    term = StratifiedTerm(
        frame=frame,
        rows=rows,
        units=len(stratum),
        unit=unit,
        stratum=stratum,
        strata=strata,
        coefficient=coefficient,
        centre=centre,
    )
    return term, slack * ~several[stratum]


def independent_term(frame: int, rows: slice, coefficient: Floats) -> StratifiedTerm:
    """Σ c z², as for Poisson sampling with c = 1 − π."""
    size = len(coefficient)
    return StratifiedTerm(
        frame=frame,
        rows=rows,
        units=size,
        stratum=np.zeros(size, dtype=np.int32),
        strata=1,
        coefficient=coefficient,
        centre=np.zeros(size),
        fixed_size=False,
    )


def _sen_yates_grundy(pi: Floats, joint: Floats) -> Floats:
    """Σ_{i<j} (π_i π_j − π_ij)/π_ij · (z_i − z_j)² as a matrix: Singh and Mecatti (2011) eq. 6."""
    matrix = 1 - np.outer(pi, pi) / joint
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def _degrees_of_freedom(term: Term) -> int:
    if not isinstance(term, StratifiedTerm):
        return term.units - 1
    sizes = counts(term.stratum[term.coefficient > 0], term.strata)
    return int(sizes.sum() - term.fixed_size * np.count_nonzero(sizes))


def _describe(design: Design, term: StratifiedTerm, alone: Floats) -> LonelyStrata:
    rows = np.flatnonzero(alone[term.row_unit] > 0)
    names = [design.stratum_names[code] for code in np.unique(design.stratum[rows])]
    return LonelyStrata(
        term.frame, term.stage, names, rows + term.rows.start, not term.coefficient.any(), term.units == 1
    )


def _without_lonely(term: StratifiedTerm, alone: Floats, policy: str) -> list[Term]:
    if policy == "certainty":
        return [term]
    if policy == "average":
        others = term.strata - int(np.count_nonzero(alone))
        return [replace(term, coefficient=term.coefficient * (term.strata / max(others, 1)))]
    centre = np.full(term.units, 1 / term.units)
    whole = np.zeros(term.units, dtype=np.int32)
    return [
        term,
        replace(
            term,
            stratum=whole,
            strata=1,
            coefficient=alone * (term.units > 1),
            centre=centre,
            fixed_size=False,
        ),
    ]


def lonely_message(survey: Survey, lonely: LonelyStrata) -> str:
    name = "+".join(survey.names) if survey.shared and lonely.stage == 1 else survey.names[lonely.frame]
    if lonely.stage == 2:
        return f"{len(lonely.rows)} PSUs of frame {name} have a single sampled unit out of several"
    if lonely.names == [""]:
        return f"frame {name} has a single PSU"
    return f"in frame {name}, these strata have a single PSU: {listing(lonely.names)}"


def check_lonely(survey: Survey, form: VarianceForm, policy: str) -> None:
    for lonely in form.lonely:
        hopeless = (policy == "average" and lonely.everywhere) or (policy == "adjust" and lonely.only_unit)
        if policy == "error" or hopeless:
            bad = np.zeros(survey.size, dtype=np.bool_)
            bad[lonely.rows] = True
            hint = "Merge strata, or choose --lonely-psu adjust, average or certainty."
            if hopeless:
                hint = (
                    f"--lonely-psu {policy} has nothing to borrow from. Merge strata, or check the PSU "
                    "column."
                )
            message = f"{lonely_message(survey, lonely)}, so the variance cannot be estimated."
            raise survey.refusal(bad, "lonely_psu", message, hint, "stratum" if lonely.stage == 1 else "psu")
