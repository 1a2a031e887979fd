"""The parts of a report that describe the survey, its weights and the run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np

from mfweight.commands.dataset import Dataset
from mfweight.numerics.arrays import Floats, counts
from mfweight.report import (
    AdjustmentSummary,
    Derivation,
    Frame,
    FrameDesign,
    Overlap,
    OverlapEstimate,
    VarianceMethod,
    WeightSummary,
)
from mfweight.settings.run import Settings
from mfweight.survey.model import LEVEL_NAMES
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.weighted import Weighting


def _frames(data: Dataset) -> list[Frame]:
    """Each frame's rows by information level and domain, its design, and the columns in its roles."""
    survey, inputs, frames = data.survey, data.inputs, []
    for frame, (sample, span, part) in enumerate(
        zip(survey.frames, survey.spans, inputs.rows.parts, strict=True)
    ):
        design, responded = sample.design, survey.responded[span]
        levels = counts(sample.membership.information[survey.answered[span]], len(LEVEL_NAMES)).tolist()
        unknown = int(np.count_nonzero(responded)) - sum(levels)
        domains = {
            survey.domain_name(k): int(rows)
            for k, rows in enumerate(survey.domain_rows[:, frame])
            if k and rows
        }
        columns = {"frame": inputs.frame_column} if inputs.frame_column else {}
        columns |= {
            role: column
            for role, column in part.roles.items()
            if role != "y" or not (data.settings.statistics.y or survey.links)
        }
        steps = data.adjusted.recipe.summaries(AdjustmentSummary)
        rates = [
            step.response_rate
            for step in steps
            if step.frame == sample.name and step.response_rate is not None
        ]
        frames.append(
            Frame(
                response_rate=math.prod(rates) if rates else None,
                name=sample.name,
                file=part.table.name,
                rows=len(sample.pi),
                respondents=int(np.count_nonzero(responded)),
                information=dict(zip(LEVEL_NAMES, levels, strict=True)),
                domains=domains | ({"not known": levels[0] + unknown} if levels[0] + unknown else {}),
                unknown_membership=unknown if survey.unknown else None,
                design=FrameDesign(
                    kind="two-stage" if design.fpc2 is not None else design.kind,
                    strata=len(design.stratum_names),
                    psus=len(design.unit_stratum),
                    df=float(data.overlaps.form.df[frame]),
                ),
                columns=columns,
            )
        )
    return frames


def _overlaps(overlaps: Overlaps) -> list[Overlap]:
    """Each frame's estimate of each overlap's size, and whether they agree."""
    survey = overlaps.survey
    if not len(survey.overlaps):
        return []
    sizes = overlaps.sizes
    return [
        Overlap(
            domain=survey.domain_members(domain),
            agree=bool(domain not in sizes.disagreeing),
            z=float(np.abs(sizes.z[domain]).max()) if np.count_nonzero(sizes.rows[domain]) > 1 else None,
            frames={
                survey.names[frame]: OverlapEstimate(
                    rows=int(sizes.rows[domain, frame]),
                    size=float(sizes.estimate[domain, frame]),
                    se=float(np.sqrt(sizes.variance[domain, frame])),
                )
                for frame in np.flatnonzero(survey.domain_frames[domain])
            },
        )
        for domain in survey.overlaps
    ]


def summarise(weights: Floats) -> WeightSummary:
    """The range of the nonzero weights, Kish's effect n Σw²/(Σw)², and the effective sample size."""
    used = weights if weights.all() else weights[weights != 0]
    total, squares = float(used.sum()), float(np.einsum("i,i->", used, used))
    summary = WeightSummary(rows=len(used), zero=len(weights) - len(used), sum=total)
    if not total:
        return summary
    size = total**2 / squares
    return replace(
        summary,
        min=float(used.min()),
        mean=total / len(used),
        max=float(used.max()),
        kish_effect=len(used) / size,
        effective_sample_size=size,
    )


def _by_frame(weighting: Weighting) -> dict[str, Floats]:
    survey = weighting.survey
    return {
        name: weighting.recipe.weight[span] for name, span in zip(survey.names, survey.spans, strict=True)
    }


def describe_weights(weighting: Weighting) -> WeightSummary:
    steps = [replace(summarise(weights), step=step) for step, weights in weighting.recipe.after.items()]
    element_steps = weighting.elements.recipe.after if weighting.elements else {}
    of_elements = [
        replace(summarise(weights), step=f"elements' {step}") for step, weights in element_steps.items()
    ]
    return replace(
        steps[-1],
        step=None,
        by_frame={name: summarise(weights) for name, weights in _by_frame(weighting).items()},
        steps=steps + of_elements,
    )


def weight_ranges(weighting: Weighting) -> dict[str, list[float]]:
    return {
        name: np.quantile(weights[weights != 0], [0, 0.25, 0.5, 0.75, 1]).tolist()
        for name, weights in _by_frame(weighting).items()
        if weights.any()
    }


def describe_variance(settings: Settings, weighting: Weighting, failures: Sequence[str]) -> VarianceMethod:
    """The variance method with what it holds fixed, or with its replicates."""
    variance, replicates = settings.variance, weighting.replicates
    method = VarianceMethod(
        method=variance.method,
        confidence=settings.intervals.confidence,
        interval=settings.intervals.interval,
        shared_psu=bool(weighting.survey.shared) or None,
        nm_formula=None
        if weighting.approximate is None
        else "projection"
        if weighting.approximate
        else "exact",
    )
    if not replicates:
        return replace(method, held_fixed=["the estimated shares"] if weighting.estimator.fit else [])
    if replicates.is_bootstrap:
        method = replace(method, scheme=variance.scheme or "combined", draws=variance.draws or "random")

    return replace(
        method,
        replicates=len(replicates.scale),
        failed_replicates=len(failures),
        fay_factor=replicates.damping if replicates.damping < 1 else None,
        grouped=replicates.grouped,
        seed=replicates.seed,
        columns=replicates.columns,
    )


class SurveyFields(TypedDict):
    command: str
    frames: list[Frame]
    overlaps: list[Overlap]
    derived: list[Derivation]
    adjustments: list[AdjustmentSummary]


def describe_survey(data: Dataset) -> SurveyFields:
    """The fields that every report on a survey has."""
    return SurveyFields(
        command=data.settings.command,
        frames=_frames(data),
        overlaps=_overlaps(data.overlaps),
        derived=data.inputs.derived,
        adjustments=data.adjusted.recipe.summaries(AdjustmentSummary),
    )
