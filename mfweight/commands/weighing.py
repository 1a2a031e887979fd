"""The third stage: a reading of the inputs under one estimator."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from mfweight.commands.dataset import Dataset
from mfweight.commands.run_targets import element_targets
from mfweight.errors import DataError, UsageError
from mfweight.network.elements import weigh_elements
from mfweight.notices import Log
from mfweight.reading.opt_in import read_blend
from mfweight.reading.replicate_weights import check_blanks
from mfweight.report import Unblended
from mfweight.variance.lonely import check_lonely, lonely_message
from mfweight.weighting.estimators.choice import choose
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.steps.calibration import Calibration
from mfweight.weighting.steps.opt_in import Blend, WithoutOptIn
from mfweight.weighting.steps.step import Step
from mfweight.weighting.weigh import weigh
from mfweight.weighting.weighted import Weighting


def choose_estimator(data: Dataset) -> tuple[Estimator, str]:
    return choose(data.overlaps, data.settings.estimator, data.settings.calibration.method)


def weigh_dataset(data: Dataset, estimator: Estimator, log: Log, blended: bool = True) -> Weighting:
    """The weights under this estimator. What is said of them alone goes to `log`.

    Unless `blended`, an opt-in sample gets no weight.
    """
    settings, survey = data.settings, data.survey
    _check_applicable(data, estimator)
    estimator = estimator.seeing_clusters(
        survey, data.adjusted.weight, settings.estimator.cluster_correlation
    )
    shares = estimator.shares(survey, settings.estimator) if estimator.shares else None
    of_opt_in: list[Step] = []
    if data.match:
        targets, of_opt_in = data.targets(shares, data.log), [replace(data.match)]
    elif survey.has_opt_in and blended:
        targets, of_opt_in = data.targets(shares, data.log, False), _blending_steps(data, shares)
    else:
        targets, of_opt_in = (
            data.targets(shares, data.log),
            [WithoutOptIn(survey.opted_in)] if survey.has_opt_in else [],
        )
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
        of_opt_in,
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


def _blending_steps(data: Dataset, shares: Shares | None) -> list[Step]:
    """Targets on the frames' members are met before the blend: nobody knows who lists an opt-in row."""
    settings, survey, steps = data.settings, data.survey, list[Step]()
    if (of_frames := data.targets(shares, data.log, True)).targets:
        steps.append(
            Calibration("frame targets", of_frames, replace(settings.calibration, trim=None, trim_below=None))
        )
        data.log.note(
            "frame_targets_first",
            "The targets that count a frame's members are met before the opt-in rows join.",
        )
    needed = data.adjusted.weight != 0 if shares is None else data.adjusted.weight * shares.alpha != 0
    covariates = read_blend(
        data.inputs.rows, settings.opt_in.match_on, settings.model.categorical, survey.opted_in, needed
    )
    return [*steps, Blend(covariates, survey.is_unscaled and not of_frames.fix_the_scale)]


def without_opt_in(
    data: Dataset, blended: Weighting, work: Callable[[Weighting], Iterable[Unblended]]
) -> list[Unblended]:
    """What `work` makes of the probability frames' weights alone. It warns where those give no estimates."""
    if not data.survey.has_opt_in or data.match:
        return []
    try:
        return list(work(weigh_dataset(data, blended.estimator, Log(), blended=False)))
    except DataError as error:
        data.log.warn(
            "opt_in_support",
            f"There are no estimates without the opt-in rows to compare with: {error.message}",
        )
        return []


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
