"""The commands: what each is for, and an example. They differ in nothing else on this side."""

from mfweight.cli.flags import INPUTS

# By name: the help, the example, and the help of the positional arguments.
COMMANDS = {
    "estimate": (
        "Estimates with their variance report.",
        "mfweight estimate A=landline.csv B=mobile.csv -y income --stat mean",
        INPUTS,
    ),
    "weights": (
        "The input rows with weights added, to standard output or to files.",
        "mfweight weights shelter.csv kitchen.csv street.csv -o weighted.csv",
        INPUTS,
    ),
    "inspect": (
        "Roles found, information levels, overlaps, and which estimators apply.",
        "mfweight inspect shelter.csv street.csv --write-config survey.toml",
        INPUTS,
    ),
    "compare": (
        "Every applicable estimator side by side.",
        "mfweight compare A=landline.csv B=mobile.csv -y income",
        INPUTS,
    ),
    "simulate": (
        "A Monte Carlo study of estimators and variance methods.",
        "mfweight simulate population.csv --sample A=300 --sample B=200",
        "A TOML scenario, a population file, or a shipped study: singh-mecatti-2011, mecatti-2007, "
        "aidara, automatic-choice, nm-variance or fb-pml.",
    ),
}
