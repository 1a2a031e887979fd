"""The table of commands. Each one's work is `run` in the module of its name, which loads only when it
runs.
"""

from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mfweight.notices import Log
from mfweight.settings.run import Settings

if TYPE_CHECKING:
    from mfweight.commands.outcome import Outcome


@dataclass(frozen=True)
class Command:
    purpose: str
    example: str
    argument: str = (
        "NAME=PATH or PATH for each frame, or one stacked file with a frame column. - is standard input."
    )
    # Help for options that mean something else here.
    help: dict[str, str] = field(default_factory=dict)


COMMANDS = {
    "estimate": Command(
        "Estimates with their variance report.", "A=landline.csv B=mobile.csv -y income --stat mean"
    ),
    "weights": Command(
        "The input rows with weights added, to standard output or to files.",
        "shelter.csv kitchen.csv street.csv -o weighted.csv",
    ),
    "inspect": Command(
        "Roles found, information levels, overlaps, and which estimators apply.",
        "shelter.csv street.csv --write-config survey.toml",
    ),
    "compare": Command("Every applicable estimator side by side.", "A=landline.csv B=mobile.csv -y income"),
    "simulate": Command(
        "A Monte Carlo study of estimators and variance methods.",
        "population.csv --sample A=300 --sample B=200",
        "A TOML scenario, a population file, or the name of a shipped study, such as coverage.",
        {
            "estimator": "The estimators to study, separated by commas.",
            "col": "Map a column of the population file to y, x, stratum, psu or in_<frame>.",
            "stat": "total (default), size, mean, ratio (y over x), proportion or quantile; repeatable.",
            "variance": "analytic (default), bootstrap or jackknife.",
            "y": "The study variable of the population file. Default: y.",
        },
    ),
}


def run_command(inputs: Any, settings: Settings, config: str | None, log: Log) -> "Outcome":
    from mfweight.checks.table import check_codes
    from mfweight.commands.outcome import Destinations

    check_codes(settings.batch.accept)
    log.accepted = settings.batch.accept
    module = import_module(f"mfweight.commands.{settings.command}")
    outcome: Outcome = module.run(
        inputs, settings, Destinations(settings.output, [config] if config else []), log
    )
    return outcome
