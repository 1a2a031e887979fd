"""Which sections each command's report has."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mfweight.report import PlanningReport, Report
from mfweight.reporting import choice_sections as choice
from mfweight.reporting import estimate_sections as estimate
from mfweight.reporting import survey_sections as survey
from mfweight.reporting.document import Section

_WEIGHTED = (
    *(
        estimate.method,
        estimate.estimates,
        survey.notices,
        estimate.variance_shares,
        survey.frames,
        survey.overlaps,
    ),
    *(
        estimate.shares,
        survey.adjustments,
        estimate.adjustments,
        estimate.weights,
        estimate.network,
        estimate.export,
        survey.derived,
        survey.columns,
    ),
)
OUTLINES: dict[str, Sequence[Callable[[Any], Iterator[Section]]]] = {
    "estimate": _WEIGHTED,
    "weights": _WEIGHTED,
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
