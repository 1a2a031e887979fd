"""Which sections each command's report has."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mfweight.report import PlanningReport, Report
from mfweight.reporting import choice_sections as choice
from mfweight.reporting import estimate_sections as estimate
from mfweight.reporting import survey_sections as survey
from mfweight.reporting import weight_sections as weight
from mfweight.reporting.allocation_sections import allocation
from mfweight.reporting.document import Section
from mfweight.reporting.model_sections import model

_WEIGHTING = (
    survey.frames,
    survey.overlaps,
    weight.shares,
    survey.adjustments,
    weight.adjustments,
    weight.weights,
    weight.network,
    weight.export,
    survey.derived,
    survey.columns,
)
OUTLINES: dict[str, Sequence[Callable[[Any], Iterator[Section]]]] = {
    "estimate": (
        weight.method,
        estimate.estimates,
        estimate.differences,
        estimate.tests,
        survey.notices,
        estimate.variance_shares,
        *_WEIGHTING,
    ),
    "weights": (weight.method, survey.notices, *_WEIGHTING),
    "regress": (weight.method, model, survey.notices, *_WEIGHTING),
    "allocate": (
        weight.method,
        allocation,
        survey.notices,
        survey.frames,
        survey.overlaps,
        survey.derived,
        survey.columns,
    ),
    "inspect": (
        choice.choice,
        survey.notices,
        survey.frames,
        survey.overlaps,
        survey.adjustments,
        choice.obstacles,
        survey.derived,
        survey.columns,
    ),
    "compare": (
        choice.choice,
        choice.side_by_side,
        choice.obstacles,
        choice.theta,
        choice.sensitivity,
        survey.notices,
        survey.frames,
        survey.overlaps,
        survey.derived,
        survey.columns,
    ),
    "planning": (choice.planning, survey.notices),
    "simulate": (choice.simulation, survey.notices),
}


def sections(report: Report) -> list[Section]:
    outline = OUTLINES["planning" if isinstance(report, PlanningReport) else report.command]
    return [section for part in (*outline, survey.run) for section in part(report)]
