"""The sources of variance that weighting steps add to the design's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.variance.forms import OutsideSource, VarianceForm
from mfweight.variance.freedom import stage_of, term_df
from mfweight.variance.stratified import StratifiedTerm, deville_term, independent_term


@dataclass(frozen=True, kw_only=True)
class Phase:
    """A further phase of chance among the rows, such as response. It adds Σ slack·z² to its rows' frames.

    The design's variance holds the share 1 − f of such a phase already, where f is the fraction that the
    finite population correction used. So a row that had the chance p to be kept has the slack f(1 − p).
    """

    slack: Floats
    # Each row's p. Later phases get the fraction fp.
    kept: Floats | float = 1.0
    # A code per row, if the number of rows kept is taken as fixed in each class. z is then centred in them.
    classes: Ints | None = None
    # Each row's weight in its class's centre. By default that is its slack, as in Deville's formula.
    centre: Floats | None = None
    # Multiplies z before it is centred, and is divided out of the slack again.
    scale: Floats | None = None
    # Whether its rows count as sampling units for the degrees of freedom, where the design has none.
    has_df: bool = True
    # Under 1 if the step is so far from linear that the bootstrap must shrink its deviations by this factor.
    damping: float = 1.0


@dataclass(frozen=True, kw_only=True)
class EstimatedInputs:
    """A step's inputs are estimates from outside the survey, with the covariance root @ root'.

    `root` has a row for each column of the step's correction. Steps that give one `name` share the errors
    that the columns of their roots stand for.
    """

    name: str
    df: float
    root: Floats


StepSource = Phase | EstimatedInputs


def with_step_sources(
    form: VarianceForm,
    spans: Sequence[slice],
    fraction: Floats,
    steps: Sequence[Callable[[Floats], Sequence[StepSource]]],
) -> VarianceForm:
    """Add each step's sources, which it gives for the sampling `fraction` that is left by its turn."""
    for step, sources_of in enumerate(steps):
        for source in sources_of(fraction):
            if isinstance(source, Phase):
                form = _with_phase(form, spans, source, step)
                fraction = fraction * source.kept
            else:
                form = _with_inputs(form, source, step)
    return form


def _with_phase(form: VarianceForm, spans: Sequence[slice], phase: Phase, step: int) -> VarianceForm:
    terms, stages, df = list(form.terms), list(form.stages), form.df.copy()
    for frame, span in enumerate(spans):
        if not phase.slack[span].any():
            continue
        term = replace(_phase_term(frame, span, phase), step=step)
        if not term.coefficient.any():
            continue
        terms.append(term)
        if phase.has_df:
            if not any(stage.uncertain.any() for stage in stages if stage.source == frame):
                df[frame] = max(term_df(term), 1)
            stages.append(stage_of(term))
    return replace(form, terms=terms, stages=stages, df=df, damping=min(form.damping, phase.damping))


def _phase_term(frame: int, span: slice, phase: Phase) -> StratifiedTerm:
    scale = None if phase.scale is None else phase.scale[span]
    slack = phase.slack[span] if scale is None else divide(phase.slack[span], scale**2)
    if phase.classes is None:
        return replace(independent_term(frame, span, slack), scale=scale)
    classes = phase.classes[span]
    term = replace(deville_term(frame, span, None, classes, int(classes.max()) + 1, slack), scale=scale)
    if phase.centre is None:
        return term
    centre = phase.centre[span]
    rows, total = (sums(classes, each, term.strata)[classes] for each in (centre > 0, centre))
    return replace(
        term, coefficient=slack * divide(rows, rows - 1), centre=divide(centre, total), other_centre=True
    )


def _with_inputs(form: VarianceForm, inputs: EstimatedInputs, step: int) -> VarianceForm:
    outside, names = list(form.outside), form.sources[form.frames :]
    if inputs.name in names:
        earlier = outside[names.index(inputs.name)]
        outside[names.index(inputs.name)] = replace(earlier, roots={**earlier.roots, step: inputs.root})
        return replace(form, outside=outside)
    outside.append(OutsideSource(source=len(form.sources), roots={step: inputs.root}))
    return replace(
        form, sources=[*form.sources, inputs.name], df=np.append(form.df, inputs.df), outside=outside
    )
