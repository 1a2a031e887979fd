"""Do the frames agree with each other, and with what is known of them?"""

from collections.abc import Iterator

import numpy as np

from mfweight.arrays import Bools, divide, sums
from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.variance.student import t_quantile
from mfweight.weighting.overlap import FALSE_ALARMS, screened_frames

_PROPORTIONAL = ("pm", "cm", "hm", "hm2", "sfrak", "nm")


def shares_inconsistent(subject: Subject) -> Iterator[str]:
    if subject.recipe and subject.recipe.estimator.name in _PROPORTIONAL and len(subject.survey.overlaps):
        wrong = subject.context.share_sums
        if found := listing(f"{total:.2f} in {subject.survey.domain_name(k)}" for k, total in wrong.items()):
            yield (
                f"The frames' shares sum to {found}, not to 1, so estimates are biased. The files disagree "
                "on the probabilities, as when only their own weights are adjusted for nonresponse. Use "
                "--estimator rate or sm."
            )


def frame_size_mismatch(subject: Subject) -> Iterator[str]:
    survey, form, sizes = subject.survey, subject.context.form, subject.context.frame_sizes
    if not any(sizes):
        return
    weight = survey.design_weight
    variance = form.by_frame(form.by_group(np.zeros(survey.size, dtype=np.int32), 1)(weight))[:, 0]
    limits = t_quantile(1 - FALSE_ALARMS / (2 * len(sizes)), form.df) * np.sqrt(np.abs(variance))
    screened = screened_frames(survey, subject.context.sizes_agree) if len(survey.overlaps) else {}
    for frame, (size, span) in enumerate(zip(sizes, survey.spans, strict=True)):
        total = float(weight[span].sum())
        if size and frame not in screened and abs(total - size) > max(0.05 * size, limits[frame]):
            yield (
                f"The weights of frame {survey.names[frame]} sum to {total:.6g}, {total / size:.0%} of its "
                "size. Calibration then distorts the overlaps. Check the size, and adjust for nonresponse "
                "first."
            )


def missing_differs_by_frame(subject: Subject) -> Iterator[str]:
    """Dropping missing values has a target only if being missing belongs to the unit, not to its frame."""
    study, survey = subject.study, subject.survey
    if not study or study.unit is not None or survey.multiplicity.max() == 1:
        return
    variables = [*study.variables, *([study.over] if study.over else [])]
    gaps = study.grouped | {own.name: own.valid for own in variables if own.valid is not None}
    counted = survey.responded & (survey.multiplicity > 1)
    counted = counted if study.selected is None else counted & study.selected
    if names := [name for name, valid in gaps.items() if _shares_differ(subject, counted, valid, len(gaps))]:
        yield (
            f"In an overlap, {listing(names)} is missing far more often in one frame than in another, so the "
            "estimates describe no one population. Impute it, or give the overlap to the frame that has the "
            "values with --priority."
        )


def _shares_differ(subject: Subject, counted: Bools, valid: Bools, variables: int) -> bool:
    if valid[counted].all():
        return False
    survey, form = subject.survey, subject.context.form
    shape = survey.domain_frames.shape
    cell = survey.domain.astype(np.int64) * shape[1] + survey.frame
    weight = survey.design_weight * counted
    if subject.recipe:
        weight = weight * (subject.recipe.alpha != 0)
    size, squares, have = (
        sums(cell, values, shape[0] * shape[1]).reshape(shape)
        for values in (weight, weight**2, weight * valid)
    )
    share, rows = divide(have, size), divide(size**2, squares)
    other_rows = rows.sum(axis=1)[:, None] - rows
    tested = (rows > 0) & (other_rows > 1e-9)
    cases = (share * rows).sum(axis=1)[:, None]
    gap = np.abs(share - divide(cases - share * rows, other_rows)) * tested
    pooled, spread = divide(cases, rows + other_rows), divide(1, rows) + divide(1, other_rows)
    limit = t_quantile(1 - FALSE_ALARMS / (2 * variables * max(tested.sum(), 1)), form.df.sum(keepdims=True))
    suspect = gap > 0.02 + spread / 2 + limit * np.sqrt(np.abs(pooled * (1 - pooled)) * spread)
    if not suspect.any():
        return False
    residual = divide(weight * (valid - share.ravel()[cell]), size.ravel()[cell])
    variance = form.by_frame(form.by_group(survey.domain, shape[0])(residual)).sum(axis=0)
    return bool((suspect & (gap > limit * np.sqrt(np.abs(variance))[:, None])).any())
