"""mfweight inspect"""

from mfweight.cli.flags import Command

COMMAND = Command(
    "inspect",
    "Roles found, information levels, overlaps, and which estimators apply.",
    "mfweight inspect shelter.csv street.csv --write-config survey.toml",
)
