"""Do the frames agree with each other, and with what is known of them?"""

from collections.abc import Iterator

import numpy as np

from mfweight.checks.note import Note
from mfweight.checks.subject import Subject
from mfweight.errors import DataError, listing
from mfweight.numerics.arrays import Bools, divide, sums
from mfweight.numerics.distributions import t_quantile
from mfweight.variance.distinct import inclusion_in_any
from mfweight.weighting.estimators.clustering import USUAL_CORRELATION, clustering_differs
from mfweight.weighting.overlap import FALSE_ALARMS, SURPRISING_ROWS

THIN_OVERLAP_ROWS = 10
_PROPORTIONAL = ("pm", "cm", "hm", "hm2", "sfrak", "nm")


def _counted(subject: Subject) -> Bools:
    """Domains × frames: the overlaps that each frame has a share of; without weights, all of its own."""
    survey = subject.survey
    shared = survey.domain_frames & (survey.domain_frames.sum(axis=1) > 1)[:, None]
    table = subject.weighting.shares.parameters.shares if subject.weighting else None
    for domain, entry in zip(survey.overlaps, table or (), strict=False):
        shared[domain, survey.domain_frames[domain]] = [share != 0 for share in entry.shares.values()]
    return np.asarray(shared)


def _screened(subject: Subject) -> list[int]:
    return [frame for frame in subject.overlaps.screened if _counted(subject)[:, frame].any()]


def screened_sample(subject: Subject) -> Iterator[str]:
    if names := listing(subject.survey.names[frame] for frame in _screened(subject)):
        yield (
            f"Frame {names} has no overlap row and was probably screened. Its share of the overlap is lost, "
            "so totals are too low. Use --estimator screening."
        )


def overlap_disagreement(subject: Subject) -> Iterator[str]:
    if not len(subject.survey.overlaps) or _screened(subject) or subject.survey.is_misreported:
        return
    sizes = subject.overlaps.sizes
    disputed = np.flatnonzero((sizes.differs | (sizes.absent & _counted(subject))).any(axis=1))
    if names := listing(map(subject.survey.domain_name, disputed)):
        yield (
            f"The frames disagree beyond sampling error on the size of {names}. Check the membership "
            "questions, the probabilities and nonresponse."
        )


def thin_overlap(subject: Subject) -> Iterator[str]:
    if not len(subject.survey.overlaps):
        return
    survey, sizes = subject.survey, subject.overlaps.sizes
    thin = np.nonzero(_counted(subject) & (sizes.rows + sizes.possible_rows < THIN_OVERLAP_ROWS))
    if names := listing(
        f"{survey.domain_name(k)} in {survey.names[q]} ({sizes.rows[k, q]})"
        for k, q in zip(*thin, strict=True)
    ):
        yield (
            f"Under {THIN_OVERLAP_ROWS} rows stand for an overlap: {names}. --priority can give it to "
            "another frame."
        )


def one_sided_information(subject: Subject) -> Iterator[str]:
    if subject.uses("hm", "hm2") and (
        names := listing(map(subject.survey.domain_name, subject.overlaps.one_sided))
    ):
        yield (
            f"The frames disagree on how many units have full information in {names}. Those units' shares do "
            "not sum to 1, so the estimates are biased. Use sm."
        )


def no_duplicates_found(subject: Subject) -> Iterator[str]:
    """A row's unit is in the other frames' samples with known chances, so repeats can be foreseen."""
    if subject.weighting and subject.weighting.shares.parameters.repeats == 0:
        expected = sum(
            float((1 - inclusion_in_any(sample) / sum(sample.membership.probabilities.values())).sum())
            for sample in subject.survey.frames
        )
        if expected >= SURPRISING_ROWS:
            yield (
                f"No id occurs in two frames, where about {expected:.0f} were to be expected. If the ids are "
                "not shared across frames, nm overestimates: use pm."
            )


def duplicates_differ(subject: Subject) -> Iterator[str]:
    rows, observations = subject.rows, subject.observations
    first = subject.weighting.recipe.first if subject.weighting else None
    if not (rows and observations) or first is None or subject.survey.links:
        return
    differing = []
    grouping = (name for each in observations.groupings for name in each.labels[0])
    for name in dict.fromkeys([*(variable.name for variable in observations.variables), *grouping]):
        if not rows.knows(name):
            continue  # A multiple-response set.
        column = rows.column(name)
        try:
            values = column.numbers()
        except DataError:
            values = np.where((codes := column.labels().codes) < 0, np.nan, codes)
        if (~np.isnan(values) & (values != values[first])).any():
            differing.append(name)
    if differing:
        yield (
            f"Units drawn twice have different values of {listing(differing)}. Each unit's first row is used."
        )


def shares_inconsistent(subject: Subject) -> Iterator[str]:
    if subject.uses(*_PROPORTIONAL):
        wrong = subject.overlaps.wrong_share_sums
        if sums_by_domain := listing(
            f"{total:.2f} in {subject.survey.domain_name(k)}" for k, total in wrong.items()
        ):
            yield (
                f"The frames' shares sum to {sums_by_domain}, not to 1, so estimates are biased. The files "
                "disagree on the probabilities, as when only their own weights are adjusted for "
                "nonresponse. Use --estimator rate or sm."
            )


def frame_size_mismatch(subject: Subject) -> Iterator[str]:
    survey, form, sizes = (
        subject.survey,
        subject.overlaps.form,
        [sample.known_size for sample in subject.survey.frames],
    )
    if not any(sizes):
        return
    weight = subject.adjusted.weight
    variance = form.variances(survey.design_weight)[:, 0]
    limits = t_quantile(1 - FALSE_ALARMS / (2 * len(sizes)), form.df) * np.sqrt(np.abs(variance))

    for frame, (size, span) in enumerate(zip(sizes, survey.spans, strict=True)):
        total = float(weight[span].sum())
        if (
            size
            and frame not in subject.overlaps.screened
            and abs(total - size) > max(0.05 * size, limits[frame])
        ):
            yield (
                f"The weights of frame {survey.names[frame]} sum to {total:.6g}, {total / size:.0%} of its "
                "size. Calibration then distorts the overlaps. Check the size, and adjust for nonresponse "
                "first."
            )


def missing_differs_by_frame(subject: Subject) -> Iterator[str]:
    """Dropping missing values has a target only if being missing belongs to the unit, not to its frame."""
    observations, survey = subject.observations, subject.survey
    if not observations or survey.links or survey.multiplicity.max() == 1:
        return
    variables = [*observations.variables, *([observations.over] if observations.over else [])]
    gaps = observations.grouped | {
        variable.name: variable.valid for variable in variables if variable.valid is not None
    }
    counted = survey.responded & (survey.multiplicity > 1)
    counted = counted if observations.selected is None else counted & observations.selected
    if names := [name for name, valid in gaps.items() if _shares_differ(subject, counted, valid, len(gaps))]:
        yield (
            f"In an overlap, {listing(names)} is missing far more often in one frame than in another, so the "
            "estimates describe no one population. Impute it, or give the overlap to the frame that has the "
            "values with --priority."
        )


def _shares_differ(subject: Subject, counted: Bools, valid: Bools, variables: int) -> bool:
    """Whether, in some overlap, one frame's share of `valid` rows differs from the others' beyond chance."""
    if valid[counted].all():
        return False
    survey, form = subject.survey, subject.overlaps.form
    shape = survey.domain_frames.shape
    cell = survey.domain.astype(np.int64) * shape[1] + survey.frame
    weight = subject.adjusted.weight * counted
    if subject.weighting:
        weight = weight * (subject.weighting.shares.alpha != 0)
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
    variance = form.variances(residual, survey.domain, shape[0]).sum(axis=0)
    return bool((suspect & (gap > limit * np.sqrt(np.abs(variance))[:, None])).any())


def clustering_unseen(subject: Subject) -> Iterator[str]:
    if not (weighting := subject.weighting) or weighting.shares.parameters.cluster_divisors:
        return
    estimator = weighting.estimator
    if estimator.can_see_clusters and clustering_differs(subject.survey, subject.adjusted.weight):
        yield Note(
            f"Some frames are far more clustered than others, and the shares of {estimator.name} do not "
            f"allow for that. --cluster-correlation {USUAL_CORRELATION} would usually give smaller standard "
            "errors."
        )
