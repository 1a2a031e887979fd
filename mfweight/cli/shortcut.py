"""Read a plain command line without typer, which takes as long to start as a large survey takes to sum."""

from typing import Any

from mfweight.cli.flags import MANY, ONE, SWITCH, Call, Command


def plain_call(command: Command, arguments: list[str]) -> Call | None:
    """What typer would make of inputs, switches and `--flag value` pairs; None for anything else."""
    flags = {spelling: own for own in command.flags() for spelling in own.spellings}
    inputs: list[str] = []
    values: dict[str, Any] = {}
    words = iter(arguments)
    for word in words:
        if word == "-" or not word.startswith("-"):
            inputs.append(word)
        elif (own := flags.get(word)) is None:
            return None
        elif own.kind is SWITCH:
            values[own.option] = True
        elif (value := next(words, None)) is None:
            return None
        elif own.kind is MANY:
            values.setdefault(own.option, []).append(value)
        elif own.kind is ONE and own.option not in values:
            values[own.option] = value
        else:
            return None
    return Call(command.name, inputs or None, values)
