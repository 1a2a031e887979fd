"""The first stage of a command: check what can be checked without the data, and open the files."""

from dataclasses import replace
from typing import Any

from mfweight.commands.outcome import Destinations
from mfweight.errors import UsageError
from mfweight.estimation.statistics.table import check_statistics
from mfweight.files.names import fits, name_key
from mfweight.files.readers import open_table
from mfweight.files.streams import STDIN
from mfweight.files.table import ReadOptions
from mfweight.notices import Log
from mfweight.reading.adjustments import check_steps
from mfweight.reading.households import households_as_psus
from mfweight.reading.inputs import TARGETS, Inputs, name_frames, named_sources, open_inputs, paths_of
from mfweight.reading.roles import LINKS
from mfweight.settings.run import BENCHMARK, Settings
from mfweight.weighting.estimators.table import find_estimator


def open_run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Inputs:
    """The opened inputs with their roles. No output may replace one of them."""
    check_statistics(settings.statistics)
    check_steps(settings.response.adjust)
    _check_categorical(settings)
    if settings.estimator.estimator != "auto":
        find_estimator(settings.estimator.estimator, settings.estimator)
    maps_y = any(
        key.rpartition(":")[2].lower() == "y" and column for key, column in settings.input.col.items()
    )
    if settings.statistics.y and maps_y:
        raise UsageError(
            "option_not_used", "-y and --col y= both name the study variable.", "Use one of them."
        )
    sources, rates = named_sources(frames), settings.estimator.misclassification
    named = {
        LINKS: settings.network.links,
        BENCHMARK: settings.targets.benchmark,
        TARGETS: settings.targets.calibrate,
    }
    others = {name: source for name, source in named.items() if source is not None}
    further = [*others.values(), rates, *settings.input.join.values(), *settings.design.joint.values()]
    paths = paths_of([*(source for _, source in sources), *further])
    if paths.count(STDIN) > 1:
        raise UsageError("stdin_twice", "'-' is given twice.", "Standard input can be read once.")
    destinations.check(paths)
    log.progress("Reading", 0, 0)
    inputs = open_inputs(sources, others, settings.input, settings.opt_in.opt_in, log)
    if "frame" in map(
        name_key,
        (
            *settings.statistics.by,
            *settings.statistics.banner,
            *settings.model.x,
            settings.targets.calibrate_within or "",
        ),
    ):
        name_frames(inputs.rows.parts)
    if rates is not None:
        error_rates = open_table(rates, "misclassification", ReadOptions(), log, settings.input.sha256)
        inputs = replace(inputs, error_rates=error_rates)
    if household := settings.targets.same_weight:
        inputs = replace(inputs, rows=households_as_psus(inputs.rows, household, log))
    return inputs


def _check_categorical(settings: Settings) -> None:
    """Each --categorical column must be a term of some model."""
    in_steps = (name for step in settings.response.adjust for name in step.get("model", ()))
    terms = [*settings.model.x, *settings.response.propensity, *settings.opt_in.match_on, *in_steps]
    terms += [part for term in settings.model.x for part in term.split(":")]
    for name in settings.model.categorical:
        # A config's terms for regress mean nothing to the other commands.
        if not any(fits(term, name) for term in terms) and (
            settings.command == "regress" or not settings.config
        ):
            message = f"--categorical: '{name}' is no term of a model."
            raise UsageError("option_not_used", message, "Name it as a term too, or leave it out.")
