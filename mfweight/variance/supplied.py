"""Replicate weights that came with each frame's file, combined frame by frame."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import Survey
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.variance.forms import VarianceForm
from mfweight.variance.freedom import replicate_rank
from mfweight.variance.jackknife import jackknife
from mfweight.variance.replicates import Replicates, ReplicateSet, numbered_set
from mfweight.variance.terms import DESIGN, Units


def supplied(
    survey: Survey, form: VarianceForm, settings: VarianceSettings, given: Mapping[int, SuppliedReplicates]
) -> Replicates:
    """Each replicate swaps one frame's weights and keeps the others', as in Aidara's eq. 4.

    Frames that share their PSUs swap theirs together. The `given` replicates stand for the designs alone, so
    the sources that the steps add get a jackknife's replicates after them.
    """
    columns = {survey.names[frame]: replicates.columns for frame, replicates in given.items()}
    if survey.shared:
        factors = np.hstack([replicates.factors for replicates in given.values()])
        given = {0: replace(given[0], rows=slice(0, survey.size), factors=factors)}
    of_steps = jackknife(
        survey, replace(form, terms=[term for term in form.terms if term.step != DESIGN]), settings
    )
    terms, sets, df = [], list[ReplicateSet](), of_steps.df
    for frame, replicates in given.items():
        terms.append(rows := Units(source=frame, rows=replicates.rows, units=replicates.factors.shape[1]))
        sets.append(numbered_set(rows, replicates.scale, replicates.deviations))
        df[frame] = max(replicate_rank(replicates.used_factors) - 1, 1)
    if survey.shared:
        df[: form.frames] = df[0]
    return Replicates(
        survey=survey,
        terms=[*terms, *of_steps.terms],
        sets=sets + of_steps.sets,
        df=df,
        seed=of_steps.seed,
        given=given,
        columns=columns,
    )
