"""mfweight simulate"""

import os
from collections.abc import Mapping
from typing import Any

from mfweight.commands.outcome import Destinations, Outcome
from mfweight.errors import UsageError, listing
from mfweight.notices import Log
from mfweight.numerics.threads import cores
from mfweight.settings.config import read_toml
from mfweight.settings.run import Settings
from mfweight.simulation.experiment import run_study
from mfweight.simulation.scenario import Study, settings_of
from mfweight.simulation.studies import STUDIES


def run(source: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    (study, paths), overrides = _find_study(source, bool(settings.simulation.sample)), _overrides(settings)
    situations = settings_of(study.scenario, overrides)
    destinations.check(
        [*paths, *(setting.population.file for setting in situations if setting.population.file)]
    )
    # Published tables need the study's own estimators, statistics and samples.
    study = study if set(overrides) <= {"runs", "seed"} else Study(study.scenario)
    return Outcome(run_study(study, situations, settings.simulation.jobs or cores(), log), destinations, log)


def _overrides(settings: Settings) -> dict[str, Any]:
    y, variance, estimators = settings.statistics.y, settings.variance, settings.given.get("estimator")
    if len(y) > 1:
        raise UsageError("bad_option", "simulate studies one variable at a time.", "Give -y once.")
    columns = settings.input.col | ({"y": y[0]} if y else {})
    values = {
        "runs": settings.simulation.runs,
        "seed": variance.seed,
        "estimators": estimators and estimators.split(","),
        "variances": variance.method if variance.variance or variance.replicates else None,
        "replicates": variance.replicates,
        "statistics": settings.statistics.stat or None,
        "frames": {name: {"n": size} for name, size in settings.simulation.sample.items()} or None,
        "population": {"columns": columns} if columns else None,
    }
    return {key: value for key, value in values.items() if value is not None}


def _find_study(source: Any, sampled: bool) -> tuple[Study, list[str]]:
    """A shipped study, a scenario or a population file as a study, and the files that it reads."""
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0][1] if isinstance(source[0], tuple) else source[0]
    if isinstance(source, Mapping):
        return Study(dict(source)), []
    hint = f"Give a TOML scenario, a population file with --sample FRAME=N, or one of {listing(STUDIES, 10)}."
    if not isinstance(source, str | os.PathLike):
        raise UsageError("no_input", "simulate takes one scenario.", hint)
    path = os.fspath(source)
    if path in STUDIES:
        return STUDIES[path](), []
    if not path.lower().endswith(".toml"):
        if not sampled:
            raise UsageError(
                "no_input", f"'{path}' is no shipped study, and a population file needs --sample.", hint
            )
        return Study({"population": {"file": path}}), [path]
    scenario = read_toml(path)
    changes = scenario.get("settings")
    for table in (scenario, *(changes if isinstance(changes, list) else ())):
        population = table.get("population") if isinstance(table, dict) else None
        if isinstance(population, dict) and isinstance(population.get("file"), str):
            population["file"] = os.path.join(os.path.dirname(path), population["file"])
    return Study(scenario), [path]
