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
    weighted = WeightedSurvey(frames, settings, destinations, log)
    data = weighted.data
    observations = data.observations(weighted.weighting)
    tables = tabulate(
        weighted.weighting, observations, settings.statistics, settings.intervals, settings.tables, log
    )
    rows, named = (
        data.observed_rows(),
        [*(own.name for own in observations.variables), *settings.statistics.by, *settings.statistics.banner],
    )
    report = replace(
        weighted.report(observations, tables.estimation),
        estimates=tables.estimates,
        labels={own.name: own.label for own in map(rows.column, named) if own.label} or None,
        differences=tables.differences,
        tests=tables.estimation.tests if settings.tables.test else None,
    )
    # The curve would show what a hidden cell holds.
    hidden = any(
        own.suppressed and (not own.group or len(observations.groupings[0].labels) == 1)
        for own in tables.estimates
    )
    if "quantile" in settings.statistics.stat and settings.variance.method in ("jackknife", "supplied"):
        log.note(
            "jackknife_quantile",
            "Replicates give the variance of the distribution function, for Woodruff's interval. A jackknife "
            "of the quantile itself, which other programs compute from exported weights, cannot be trusted.",
        )
    return weighted.outcome(
        report, Charts(theta_curve=theta_curve(data) if settings.output.wants_charts and not hidden else None)
    )
