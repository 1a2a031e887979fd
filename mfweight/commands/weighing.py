"""The third stage: a reading of the inputs under one estimator."""

from dataclasses import replace
from functools import partial

from mfweight.commands.dataset import Dataset
from mfweight.commands.run_targets import element_targets
from mfweight.errors import DataError, UsageError
from mfweight.network.elements import weigh_elements
from mfweight.notices import Log
from mfweight.reading.replicate_weights import check_blanks
from mfweight.variance.lonely import check_lonely, lonely_message
from mfweight.weighting.estimators.choice import choose
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.weigh import weigh
from mfweight.weighting.weighted import Weighting


def choose_estimator(data: Dataset) -> tuple[Estimator, str]:
    return choose(data.overlaps, data.settings.estimator, data.settings.calibration.method)


def weigh_dataset(data: Dataset, estimator: Estimator, log: Log) -> Weighting:
    """The weights under this estimator. What is said of them alone goes to `log`."""
    settings, survey = data.settings, data.survey
    _check_applicable(data, estimator)
    shares = estimator.shares(survey, settings.estimator) if estimator.shares else None
    targets = data.targets(shares, data.log)
    _check_variances(data, estimator, log)
    on_elements = settings.network.calibrate_on == "elements"
    calibration = (
        replace(settings.calibration, trim=None, trim_below=None) if on_elements else settings.calibration
    )
    weighting = weigh(
        data.adjusted,
        estimator,
        shares,
        data.answers.objective,
        targets,
        calibration,
        settings.variance,
        data.supplied,
    )
    if data.supplied:
        check_blanks(data.inputs.rows, data.supplied, weighting.recipe.read_rows)
    if on_elements:
        read_targets = partial(element_targets, data.inputs, settings, data.log)
        weighting = weigh_elements(weighting, read_targets, settings.calibration)
    if weighting.approximate:
        message = f"The variance of nm is the projection approximation, because {weighting.approximate}."
        log.note("nm_variance_approximate", message)
    if weighting.shares.parameters.constrained:
        log.note(
            "shares_constrained", "The best shares lay outside [0, 1], so the best ones inside are used."
        )
    return weighting


def _check_applicable(data: Dataset, estimator: Estimator) -> None:
    """Refuse steps that do not go with the estimator, or with a screened sample."""
    settings, survey, response = data.settings, data.survey, data.settings.response
    by_frame = response.respondent or response.adjust or response.rescale or not survey.responded.all()
    if estimator.needs_id and (by_frame or data.supplied or settings.targets.agree_on):
        message = (
            "nm merges the frames' samples, so it cannot go with --respondent, [[adjust]], --rescale, "
            "--replicate-weights or --agree-on."
        )
        raise UsageError("option_not_used", message, "Use --estimator pm, which is nearly the same.")
    if response.rescale and data.overlaps.screened:
        message = (
            f"frame '{survey.names[min(data.overlaps.screened)]}' was screened, so its rows do not "
            "stand for its whole size."
        )
        hint = "Keep the screened-out rows in the file, and use --estimator screening."
        raise DataError("screened_sample", message, hint)


def _check_variances(data: Dataset, estimator: Estimator, log: Log) -> None:
    """Apply the policy for lonely strata, if the run needs the design's variances."""
    method, policy = data.settings.variance.method, data.settings.design.lonely_psu
    if method == "supplied" or (
        method == "analytic" and not (data.settings.analyses or estimator.uses_variances)
    ):
        return
    check_lonely(data.survey, data.adjusted.form.lonely, policy)
    for lonely in data.adjusted.form.lonely:
        log.note("lonely_psu", f"--lonely-psu {policy} applies: {lonely_message(data.survey, lonely)}.")
