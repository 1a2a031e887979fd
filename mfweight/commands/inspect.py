"""mfweight inspect"""

from dataclasses import replace
from typing import Any

from mfweight.checks.table import run_checks
from mfweight.commands.dataset import Dataset, read_dataset, variable_names
from mfweight.commands.describe import describe_survey
from mfweight.commands.opening import open_run
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.questions import draft_questions
from mfweight.commands.run_details import describe_run
from mfweight.errors import DataError, UsageError
from mfweight.network import levy
from mfweight.notices import Log
from mfweight.reading.inputs import Inputs
from mfweight.report import Candidate, Choice, Inspection, PlanningReport, Report
from mfweight.reporting.formats import csv_lines
from mfweight.settings.config import draft_config, read_config
from mfweight.settings.convert import is_table
from mfweight.settings.option import flag
from mfweight.settings.run import Settings
from mfweight.targets.lines import draft_lines
from mfweight.variance.lonely import lonely_message
from mfweight.weighting.estimators.choice import HYBRIDS, automatic
from mfweight.weighting.estimators.clustering import USUAL_CORRELATION, clustering_differs
from mfweight.weighting.estimators.table import ESTIMATORS, find_estimator, obstacle

_EXAMPLES = {
    "y": ["COLUMN"],
    "estimator": "auto",
    "stat": ["total", "mean"],
    "by": ["COLUMN"],
    "variance": "analytic",
    "out_dir": "weighted",
}


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Describe a survey or a whole population, and draft the files that were asked for."""
    inputs, texts, advised = open_run(frames, settings, destinations, log), {}, {}
    if levy.is_population(inputs, settings.network):
        report = _planning(inputs, settings, log)
    else:
        data = read_dataset(inputs, settings, log)
        report = inspection = _inspection(data)
        chosen = ESTIMATORS.get(inspection.estimator.name or "")
        if chosen and chosen.can_see_clusters and clustering_differs(data.survey, data.adjusted.weight):
            advised["cluster_correlation"] = USUAL_CORRELATION
        if path := settings.output.write_targets:
            weight = data.adjusted.weight / data.survey.multiplicity
            texts[path] = "".join(csv_lines(draft_lines(inputs.rows, weight, settings.targets.margin)))
    if path := settings.output.write_config:
        texts[path] = _draft(inputs, settings, path, advised)
    return Outcome(report, destinations, log, texts=texts)


def automatic_choice(data: Dataset) -> Choice:
    try:
        name, reason = automatic(data.overlaps)
    except DataError as error:
        data.log.warn(error.code, f"No estimator is chosen automatically: {error.message} {error.hint}")
        return Choice(name=None, requested="auto", reason=error.message)
    return Choice(name=name, requested="auto", reason=reason)


def candidate(data: Dataset, name: str, choice: Choice) -> Candidate:
    estimator = find_estimator(name, data.settings.estimator)
    error = obstacle(estimator, data.survey, data.settings.calibration.method)
    chosen = name == choice.name and "theta" not in estimator.options
    reason = error.finding if error else choice.reason if chosen else None
    return Candidate(
        name=name, title=estimator.title, applicable=error is None, automatic=chosen, reason=reason
    )


def _inspection(data: Dataset) -> Inspection:
    """The automatic choice, every estimator's obstacle, and the checks that need no weights."""
    choice, biased = automatic_choice(data), HYBRIDS if len(data.overlaps.one_sided) else ()
    reason = "The frames disagree on how many units have full information, so it would be biased."
    entries = [candidate(data, name, choice) for name in ESTIMATORS]
    run_checks(data.subject(), data.log)
    say = data.log.warn if data.settings.design.lonely_psu == "error" else data.log.note
    for lonely in data.overlaps.form.lonely:
        say(
            "lonely_psu",
            f"Variances need --lonely-psu, or merged strata: {lonely_message(data.survey, lonely)}.",
        )
    return Inspection(
        estimator=choice,
        **describe_survey(data),
        estimators=[
            replace(entry, applicable=False, reason=reason) if entry.name in biased else entry
            for entry in entries
        ],
        run=describe_run(data.settings, data.inputs, data.answers.names),
    )


def _planning(inputs: Inputs, settings: Settings, log: Log) -> Report:
    for name in ("design", "joint", "respondent", "adjust", "write_targets", "frame_size", "blank_means_no"):
        if settings.value(name):
            raise UsageError(
                "option_not_used", f"{flag(name)} does not apply to a whole population.", "Leave it out."
            )
    planning = levy.plan(inputs, settings.network, settings.statistics, log)
    return PlanningReport(
        command="inspect",
        planning=planning,
        run=describe_run(settings, inputs, variable_names(inputs, settings, log)),
    )


def _draft(inputs: Inputs, settings: Settings, path: str, advised: dict[str, Any]) -> str:
    """A config with the run's inputs and options, the `advised` ones, and examples of some others."""
    sources = [source for _, source in inputs.sources]
    if any(map(is_table, [*sources, settings.network.links])):
        raise UsageError("option_not_used", "write_config needs files, not tables in memory.", "Give paths.")
    frames = (
        sources
        if inputs.frame_column
        else {part.name: source for part, source in zip(inputs.rows.parts, sources, strict=True)}
    )
    kept = {
        name: value
        for name, value in (advised | settings.changed()).items()
        if name not in ("write_config", "write_targets", "format", "report", "quiet", "details")
        and (name != "margin" or inputs.benchmark)
    }
    stored = read_config(settings.config)[1] if settings.config else {}
    if "sets" in stored:
        kept["sets"] = stored["sets"]
    if questions := draft_questions(inputs.described) | stored.get("questions", {}):
        kept["questions"] = questions
    return draft_config(
        path, frames, kept, {name: value for name, value in _EXAMPLES.items() if name not in kept}
    )
