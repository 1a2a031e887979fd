"""mfweight estimate"""

from dataclasses import replace
from typing import Any

from mfweight.commands.compare import theta_curve
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.questions import describe_questions
from mfweight.commands.weights import WeightedSurvey
from mfweight.estimation.margins_of_error import margins_of_error
from mfweight.estimation.tables import tabulate
from mfweight.notices import Log
from mfweight.report import Charts
from mfweight.settings.run import Settings


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Weigh the survey, read its answers, and tabulate them."""
    weighted = WeightedSurvey(frames, settings, destinations, log)
    data = weighted.data
    observations = data.answers.observations(weighted.weighting, log)
    tables = tabulate(
        weighted.weighting, observations, settings.statistics, settings.intervals, settings.tables, log
    )
    labels, questions = describe_questions(data.answers.rows(), observations, settings.statistics)
    # A poll's margin of error goes with its proportions.
    is_poll = settings.statistics.banner or any(row.level is not None for row in tables.estimates)
    margins = margins_of_error(tables.estimation.estimates, settings.intervals.confidence)
    report = replace(
        weighted.report(observations, tables.estimation),
        estimates=tables.estimates,
        labels=labels or None,
        questions=questions or None,
        margins_of_error=list(margins)
        if is_poll and not (settings.statistics.by or data.survey.links)
        else None,
        differences=tables.differences,
        tests=tables.estimation.tests if settings.tables.test else None,
    )
    # The curve would show what a hidden cell holds.
    hidden = any(
        row.suppressed and (not row.group or len(observations.groupings[0].labels) == 1)
        for row in tables.estimates
    )
    has_basis = any(result.statistic.basis is not result.statistic for result in tables.estimation.estimates)
    if has_basis and settings.variance.method in ("jackknife", "supplied"):
        log.note(
            "jackknife_quantile",
            "Replicates give the variance of the distribution function, for Woodruff's interval. A jackknife "
            "of the quantile itself, which other programs compute from exported weights, cannot be trusted.",
        )
    return weighted.outcome(
        report, Charts(theta_curve=theta_curve(data) if settings.output.wants_charts and not hidden else None)
    )
