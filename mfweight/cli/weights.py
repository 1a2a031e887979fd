"""mfweight weights"""

from mfweight.cli.flags import Command

COMMAND = Command(
    "weights",
    "The input rows with weights added, to standard output or to files.",
    "mfweight weights shelter.csv kitchen.csv street.csv -o weighted.csv",
)
