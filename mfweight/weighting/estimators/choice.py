"""The automatic choice of estimator."""

import numpy as np

from mfweight.errors import DataError
from mfweight.settings.stages import EstimatorSettings
from mfweight.survey.model import FULL
from mfweight.weighting.estimators.table import ESTIMATORS, Estimator, check_options, find_estimator, obstacle
from mfweight.weighting.overlap import Overlaps

# With fewer overlap rows, estimated shares are less precise than 1/m and intervals are too short.
ENOUGH_OVERLAP_ROWS = 30
HYBRIDS = ("hm", "hm2")


def choose(overlaps: Overlaps, settings: EstimatorSettings, distance: str) -> tuple[Estimator, str]:
    """The estimator to use, and one sentence that says why."""

    name, reason = settings.estimator, "It was requested."
    if name == "auto" and (settings.theta or settings.optimize_for):
        name, reason = "hartley", f"{'--theta' if settings.theta else '--optimize-for'} asks for it."
    elif name == "auto" and settings.priority:
        name, reason = "screening", "--priority asks for it."
    elif name == "auto":
        name, reason = automatic(overlaps)
    estimator = find_estimator(name, settings)
    check_options(estimator, settings)
    if error := obstacle(estimator, overlaps.survey, distance):
        working = [
            other.name for other in ESTIMATORS.values() if obstacle(other, overlaps.survey, distance) is None
        ]
        working = [name for name in working if name not in HYBRIDS or not len(overlaps.one_sided)]
        error.hint = f"{error.hint} These estimators apply: {', '.join(working) or 'none'}.".strip()
        raise error
    return estimator, reason


def automatic(overlaps: Overlaps, enough_rows: bool | None = None) -> tuple[str, str]:
    """The estimator that the data call for, and why.

    For planning, `enough_rows` says whether every frame is to have enough rows in each of its overlaps.
    """
    survey = overlaps.survey
    shared = survey.multiplicity > 1
    if survey.is_misreported and not shared.any():
        return "sm", "No row reports two frames, and the shares 1/m are corrected for wrong answers."
    if not shared.any():
        return "sm", "No sampled unit is in two frames, so the weights are Horvitz-Thompson's."
    for frame, expected in overlaps.screened.items():
        raise DataError(
            "screened_sample",
            f"frame '{survey.names[frame]}' has no overlap row, where the other frames imply about "
            f"{expected:.0f}. It was probably screened, and splitting the overlap would lose part of it.",
            "Use --estimator screening, with the frame that kept its overlap rows first (or named by "
            "--priority).",
        )
    # A row that errs about its frames errs about their probabilities too.
    full = 0 if survey.is_misreported else np.count_nonzero(shared & (survey.information == FULL))
    consistent = full and not overlaps.wrong_share_sums
    if consistent and full == np.count_nonzero(shared):
        return "pm", "Every overlap row has its probabilities in all of its frames."
    inconsistent = "The files' probabilities give shares that do not sum to 1, so pm would be biased."
    if not overlaps.has_basic_rows:
        fewest = survey.domain_rows[survey.overlaps][survey.domain_frames[survey.overlaps]].min()
        if fewest >= ENOUGH_OVERLAP_ROWS if enough_rows is None else enough_rows:
            return "rate", inconsistent if full and not consistent else (
                f"Every row's frames are known, and each frame has {ENOUGH_OVERLAP_ROWS} or more rows in "
                "each of its overlaps."
            )
    if full and not consistent:
        return "sm", inconsistent
    if full and not len(overlaps.one_sided):
        return (
            "hm",
            "Some overlap rows have full information, with no sign that the frames disagree on how many.",
        )
    if full:
        return (
            "sm",
            "Some overlap rows have full information, but the frames disagree on how many such units there "
            "are, so hm would be biased.",
        )
    if overlaps.has_basic_rows:
        return (
            "sm",
            "Some overlap rows tell only the number of their frames, and none has all its probabilities.",
        )
    return (
        "sm",
        f"Every row's frames are known, but a frame has under {ENOUGH_OVERLAP_ROWS} rows in an overlap: too "
        "few to estimate shares.",
    )
