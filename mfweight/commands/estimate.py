"""mfweight estimate"""

from dataclasses import replace
from typing import Any

from mfweight.commands.compare import theta_curve
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.weights import WeightedSurvey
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
    rows = data.answers.rows()
    named = [variable.name for variable in observations.variables]
    named += [column for grouping in observations.groupings for column in grouping.labels[0]]
    report = replace(
        weighted.report(observations, tables.estimation),
        estimates=tables.estimates,
        labels={column.name: column.label for column in map(rows.column, named) if column.label} or None,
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
