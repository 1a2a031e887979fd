"""mfweight estimate"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mfweight.commands.compare import theta_curve
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.questions import describe_questions
from mfweight.commands.weighing import without_opt_in
from mfweight.commands.weights import WeightedSurvey
from mfweight.estimation.engine import estimate
from mfweight.estimation.margins_of_error import margins_of_error
from mfweight.estimation.suppression import suppress
from mfweight.estimation.tables import tabulate
from mfweight.estimation.unblended import unblended_estimates
from mfweight.notices import Log
from mfweight.report import Charts, Unblended
from mfweight.settings.run import Settings
from mfweight.weighting.weighted import Weighting


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Weigh the survey, read its answers, and tabulate them."""
    weighted = WeightedSurvey(frames, settings, destinations, log)
    data = weighted.data
    observations = data.answers.observations(weighted.weighting, log)
    tables = tabulate(
        weighted.weighting, observations, settings.statistics, settings.intervals, settings.tables, log
    )

    def alone(weighting: Weighting) -> Iterator[Unblended]:
        results = estimate(weighting, observations, settings.statistics, settings.intervals, log).estimates
        hidden = [
            suppress(result, settings.tables) if settings.tables.hides else result for result in results
        ]
        return unblended_estimates(tables.estimation.estimates, hidden)

    estimation = replace(tables.estimation, unblended=without_opt_in(data, weighted.weighting, alone))
    labels, questions = describe_questions(data.answers.rows(), observations, settings.statistics)
    # A poll's margin of error goes with its proportions.
    is_poll = settings.statistics.banner or any(row.level is not None for row in tables.estimates)
    margins = margins_of_error(tables.estimation.estimates, settings.intervals.confidence)
    report = replace(
        weighted.report(observations, estimation),
        estimates=tables.estimates,
        labels=labels or None,
        questions=questions or None,
        margins_of_error=list(margins)
        if is_poll and not (settings.statistics.by or data.survey.links or data.survey.has_opt_in)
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
