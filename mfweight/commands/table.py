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
    "regress": Command(
        "Linear, logistic and Poisson models on the same weights.",
        "A=landline.csv B=mobile.csv -y smokes -x age -x sex --family logistic",
        help={
            "y": "The outcome. Default: the column y.",
            "missing": "error (default), or drop rows that lack any of the model's values.",
        },
    ),
    "inspect": Command(
        "Roles found, information levels, overlaps, and which estimators apply.",
        "shelter.csv street.csv --write-config survey.toml",
    ),
    "compare": Command("Every applicable estimator side by side.", "A=landline.csv B=mobile.csv -y income"),
    "allocate": Command(
        "How many rows to draw from each frame, from a pilot or an earlier wave.",
        "A=landline.csv B=mobile.csv -y income --cost A=20 --cost B=45 --budget 30000",
    ),
    "simulate": Command(
        "A Monte Carlo study of estimators and variance methods.",
        "population.csv --sample A=300 --sample B=200",
        "A TOML scenario, a population file, or the name of a shipped study, such as coverage.",
        {
            "estimator": "The estimators to study, separated by commas.",
            "col": "Map a column of the population file to y, x, stratum, psu or in_<frame>.",
            "stat": (
                "total (default), size, mean, ratio (y over x), proportion, quantile, difference, "
                "slope, rao-scott or wald; repeatable."
            ),
            "variance": "analytic (default), bootstrap or jackknife.",
            "y": "The study variable of the population file. Default: y.",
        },
    ),
}


def run_command(inputs: Any, settings: Settings, log: Log) -> "Outcome":
    from mfweight.checks.table import check_codes
    from mfweight.commands.outcome import Destinations

    check_codes(settings.batch.accept)
    log.accepted = settings.batch.accept
    module = import_module(f"mfweight.commands.{settings.command}")
    outcome: Outcome = module.run(
        inputs, settings, Destinations(settings.output, [settings.config] if settings.config else []), log
    )
    return outcome
