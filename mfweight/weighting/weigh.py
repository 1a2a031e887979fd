"""Put together the recipe, the variance form and the replicates of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfweight.errors import DataError
from mfweight.report import Parameters
from mfweight.settings.stages import CalibrationSettings, VarianceSettings
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.variance.design import sampling_fractions
from mfweight.variance.distinct import distinct_units_form
from mfweight.variance.methods import RESAMPLERS
from mfweight.variance.step_sources import with_step_sources
from mfweight.variance.supplied import supplied
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.estimators.domains import Objective
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.overlap import SURPRISING_ROWS, Overlaps
from mfweight.weighting.steps.average_shares import AverageShares
from mfweight.weighting.steps.calibration import calibration_steps
from mfweight.weighting.steps.sharing import EstimatedShares, KnownShares
from mfweight.weighting.steps.step import Step
from mfweight.weighting.weighted import Weighting


def weigh(
    adjusted: Adjusted,
    estimator: Estimator,
    shares: Shares | None,
    objective: Objective,
    targets: Targets,
    calibration: CalibrationSettings,
    variance: VarianceSettings,
    given: Mapping[int, SuppliedReplicates] | None = None,
    of_opt_in: Sequence[Step] = (),
) -> Weighting:
    """Share, calibrate and trim the adjusted weights.

    `shares` are the estimator's, if it does not estimate them, and `given` any replicates from the files. The
    steps `of_opt_in` come between the shares and the calibration.
    """
    survey, overlaps = adjusted.survey, adjusted.overlaps
    _check_screening(overlaps, shares)
    steps: list[Step] = [
        KnownShares(shares) if shares else EstimatedShares(overlaps, estimator, objective, targets)
    ]
    if survey.unknown:
        steps.append(AverageShares(survey.unknown))
    steps += of_opt_in
    steps += calibration_steps(targets, calibration, survey.is_unscaled, survey.household)
    recipe = adjusted.recipe.then(steps)

    form, approximate = adjusted.form, None
    first = recipe.first if len(survey.overlaps) else None
    if first is not None:
        form, approximate = distinct_units_form(survey, form, first, variance.method == "analytic")
    # Supplied replicates say nothing of a finite population correction, which a later phase would restore.
    fraction = np.zeros(survey.size) if given else sampling_fractions(survey)
    form = with_step_sources(form, survey.spans, fraction, [step.sources for step in recipe.steps])

    replicates = None
    if given:
        replicates = supplied(survey, form, variance, given)
    elif variance.method in RESAMPLERS:
        replicates = replace(RESAMPLERS[variance.method](survey, form, variance), first=first)
    return Weighting(
        adjusted=adjusted,
        estimator=estimator,
        recipe=recipe,
        form=form,
        replicates=replicates,
        approximate=approximate,
        is_unscaled=survey.is_unscaled and not targets.fix_the_scale,
    )


def _check_screening(overlaps: Overlaps, shares: Shares | None) -> None:
    """Refuse a screened sample if the shares need the rows that it lacks."""
    survey, parameters = overlaps.survey, shares.parameters if shares else Parameters()
    if survey.is_misreported and overlaps.screened:
        message = (
            f"frame '{survey.names[min(overlaps.screened)]}' was screened, and the correction for wrong "
            "answers needs the rows that were screened out."
        )
        raise DataError("screened_sample", message, "Leave out --misclassification.")
    if not (parameters.order and parameters.shares):
        return
    table = np.array([[entry.shares.get(name, 0) for name in survey.names] for entry in parameters.shares])
    lost = (overlaps.sizes.expected_rows[survey.overlaps] * table).sum(axis=0)
    lost *= survey.domain_rows[survey.overlaps].sum(axis=0) == 0
    if lost.max() >= SURPRISING_ROWS:
        name = survey.names[int(lost.argmax())]
        message = (
            f"screening gives the overlap to frame '{name}', which has no overlap rows, so it would be lost."
        )
        hint = "List first the frame that kept its overlap rows, or name it with --priority."
        raise DataError("screened_sample", message, hint)
