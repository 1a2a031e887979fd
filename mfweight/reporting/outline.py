"""Which sections each command's report has."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mfweight.report import PlanningReport, Report, Simulation
from mfweight.reporting import choice_sections as choice
from mfweight.reporting import estimate_sections as estimate
from mfweight.reporting import modelled_sections as modelled
from mfweight.reporting import survey_sections as survey
from mfweight.reporting import weight_sections as weight
from mfweight.reporting.allocation_sections import allocation
from mfweight.reporting.document import Section
from mfweight.reporting.model_sections import model
from mfweight.reporting.statement import statement
from mfweight.reporting.summary_sections import last_words, summary

_WEIGHTING = (
    survey.frames,
    survey.overlaps,
    weight.shares,
    survey.adjustments,
    weight.nonresponse,
    modelled.propensities,
    modelled.opt_in,
    weight.calibration,
    weight.weights,
    weight.network,
    weight.export,
    survey.derived,
    survey.columns,
)
_RESULTS = (estimate.estimates, estimate.differences, estimate.tests)
Outline = Sequence[Callable[[Any], Iterator[Section]]]
# The whole report, as files hold it.
OUTLINES: dict[str, Outline] = {
    "estimate": (
        *_RESULTS,
        modelled.unblended,
        statement,
        weight.method,
        survey.notices,
        estimate.variance_shares,
        *_WEIGHTING,
    ),
    "weights": (statement, weight.method, survey.notices, *_WEIGHTING),
    "regress": (model, modelled.unblended, statement, weight.method, survey.notices, *_WEIGHTING),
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
        statement,
        survey.notices,
        survey.frames,
        survey.overlaps,
        survey.derived,
        survey.columns,
    ),
    "planning": (choice.planning, survey.notices),
    "simulate": (choice.simulation, survey.notices),
}


# What the terminal shows without --details, before the notes and warnings. Other commands show all.
_BRIEF: dict[str, Outline] = {
    "estimate": (*_RESULTS, modelled.whole_unblended, estimate.few_variance_shares, summary),
    "weights": (summary,),
    "regress": (model, modelled.unblended, summary),
}


def _whole(report: Report) -> Outline:
    return (*OUTLINES["planning" if isinstance(report, PlanningReport) else report.command], survey.run)


def sections(report: Report) -> list[Section]:
    return [section for part in _whole(report) for section in part(report)]


def terminal_sections(report: Report, details: bool) -> list[Section]:
    """The answer first, and the warnings last."""
    if details or report.command not in _BRIEF:
        outline = [part for part in _whole(report) if part is not survey.notices]
    else:
        outline = list(_BRIEF[report.command])
    shown = [section for part in outline for section in part(report)]
    if details:
        return shown + list(survey.notices(report))[::-1]
    return shown + list(last_words(report))


def title_of(report: Report) -> str:
    # A simulation's title is a sentence that its first section shows.
    return (None if isinstance(report, Simulation) else report.title) or f"mfweight {report.command}"
