"""mfweight estimate"""

from dataclasses import replace
from typing import Any

from mfweight.commands.compare import theta_curve
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.weights import WeightedSurvey
from mfweight.estimation.records import estimate_records
from mfweight.notices import Log
from mfweight.report import Charts
from mfweight.settings.run import Settings


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    weighted = WeightedSurvey(frames, settings, destinations, log)
    data = weighted.data
    observations = data.observations(weighted.weighting)
    estimation = data.estimate(weighted.weighting, observations)
    report = replace(
        weighted.report(observations, estimation), estimates=estimate_records(estimation.estimates)
    )
    if "quantile" in settings.statistics.stat and settings.variance.method in ("jackknife", "supplied"):
        log.note(
            "jackknife_quantile",
            "Replicates give the variance of the distribution function, for Woodruff's interval. A jackknife "
            "of the quantile itself, which other programs compute from exported weights, cannot be trusted.",
        )
    return weighted.outcome(
        report, Charts(theta_curve=theta_curve(data) if settings.output.wants_charts else None)
    )
