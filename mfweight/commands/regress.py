"""mfweight regress"""

from dataclasses import replace
from typing import Any

from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.weights import WeightedSurvey
from mfweight.estimation.regression import regress
from mfweight.notices import Log
from mfweight.reading.predictors import read_model
from mfweight.settings.run import Settings
from mfweight.survey.observations import Grouping, Observations, Variable


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    weighted = WeightedSurvey(frames, settings, destinations, log)
    rows, counted = weighted.data.observed_rows(weighted.weighting.recipe.first), weighted.weighting.answering
    data = read_model(rows, settings.statistics, settings.model, counted, log)
    found = regress(weighted.weighting, data, settings.model.family, settings.intervals, log)
    numeric = {own.name: own.values for own in data.predictors if own.values is not None}
    numeric |= {} if settings.model.family == "logistic" else {data.outcome: data.y}
    variables = [
        Variable.of(name, values, codes=rows.column(name).value_labels) for name, values in numeric.items()
    ]
    observations = Observations(
        variables,
        [Grouping(1 * ~data.inside), *filter(None, (term.grouping(data.inside) for term in data.predictors))],
        grouped={"a value of the model": data.inside},
        selected=data.selected,
    )
    report = weighted.report(observations, found.estimation)
    return weighted.outcome(
        replace(report, model=found.model, coefficients=found.coefficients, tests=found.estimation.tests)
    )
