"""mfweight simulate"""

from mfweight.cli.flags import Command

COMMAND = Command(
    "simulate",
    "A Monte Carlo study of estimators and variance methods.",
    "mfweight simulate population.csv --sample A=300 --sample B=200",
    argument=(
        "A TOML scenario, a population file, or a shipped study: singh-mecatti-2011, mecatti-2007, aidara, "
        "coverage, automatic-choice, nm-variance or fb-pml."
    ),
    help={
        "estimator": "The estimators to study, separated by commas.",
        "col": "Map a column of the population file to y, x, stratum, psu or in_<frame>.",
        "stat": "total (default), size, mean or ratio (y over x); repeatable.",
        "variance": "analytic (default), bootstrap or jackknife.",
        "y": "The study variable of the population file. Default: y.",
    },
)
