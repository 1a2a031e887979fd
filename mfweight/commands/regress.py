"""mfweight regress"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.weighing import without_opt_in
from mfweight.commands.weights import WeightedSurvey
from mfweight.estimation.regression import regress
from mfweight.estimation.unblended import unblended_coefficients
from mfweight.notices import Log
from mfweight.reading.predictors import read_model
from mfweight.report import Unblended
from mfweight.settings.run import Settings
from mfweight.survey.observations import Grouping, Observations, Variable
from mfweight.weighting.weighted import Weighting


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Weigh the survey and fit the model. Its terms go through the checks as variables and groups."""
    weighted = WeightedSurvey(frames, settings, destinations, log)
    rows, counted = weighted.data.answers.rows(weighted.weighting.recipe.first), weighted.weighting.answering
    data = read_model(rows, settings.statistics, settings.model, counted, log)
    fitted = regress(weighted.weighting, data, settings.model.family, settings.intervals, log)
    numeric = {
        predictor.name: predictor.values for predictor in data.predictors if predictor.values is not None
    }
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

    def alone(weighting: Weighting) -> Iterator[Unblended]:
        return unblended_coefficients(
            fitted, regress(weighting, data, settings.model.family, settings.intervals, log)
        )

    unblended = without_opt_in(weighted.data, weighted.weighting, alone)
    report = weighted.report(observations, replace(fitted.estimation, unblended=unblended))
    return weighted.outcome(
        replace(report, model=fitted.model, coefficients=fitted.coefficients, tests=fitted.estimation.tests)
    )
