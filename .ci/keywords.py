"""Print mfweight/keywords.py, which follows from the options: python .ci/keywords.py | ruff format - >
FILE.
"""

import textwrap
from dataclasses import fields

from mfweight.commands.table import COMMANDS
from mfweight.settings.run import OPTIONS, STAGE_OF, STAGES

HEAD = '''"""The keywords of the API's functions, for editors and type checkers. Made by .ci/keywords.py."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from mfweight.settings.convert import ArrowTable

Path = str | os.PathLike[str]


class _Config(TypedDict, total=False):
    config: Path | None
    """Inputs and options in TOML. Keywords win."""
'''
SPECIAL = {
    "col": "Mapping[str, str | None] | Sequence[str]",
    "na": "Mapping[str, Any] | Sequence[str | float] | float",
    "join": "Path | ArrowTable | Mapping[str, Path | ArrowTable] | Sequence[str]",
    "questions": "Mapping[str, Mapping[str, Any]]",
    "sets": "Mapping[str, Mapping[str, Any]]",
    "bounds": "Sequence[float]",
    "adjust": "Sequence[Mapping[str, Any]]",
}
NUMBER_OR_TEXT = ("trim", "trim_below", "df", "sheet", "replicate_scale", "yes", "no", "difference")


def annotation(name, option):
    declared = next(own.type for own in fields(STAGES[STAGE_OF[name]]) if own.name == name)
    if name in SPECIAL or (option.path and "Any" in str(declared)):
        return SPECIAL.get(name, "Path | ArrowTable")
    item = next(
        kind for kind in ("bool", "float", "int", "str") if kind in str(declared).replace("dict[str", "")
    )
    item = "Path" if option.path else "str | float" if name in NUMBER_OR_TEXT else item
    if str(declared).startswith("dict"):
        return f"{item} | Mapping[str, {item}] | Sequence[str]"
    return f"{item} | Sequence[{item}]" if option.shape == "many" else item


def main():
    groups = {}
    for name, option in OPTIONS.items():
        if name != "format":
            groups.setdefault(frozenset(option.commands), []).append(name)
    classes = {commands: "_" + names[0].title().replace("_", "") for commands, names in groups.items()}
    print(HEAD)
    for commands, names in groups.items():
        print(f"class {classes[commands]}(TypedDict, total=False):")
        for name in names:
            text = "\n    ".join(textwrap.wrap(OPTIONS[name].help, 100))
            print(f'    {name}: {annotation(name, OPTIONS[name])} | None\n    """{text}"""')
    for command in COMMANDS:
        bases = ", ".join(own for commands, own in classes.items() if command in commands)
        print(f'class {command.title()}Keywords(_Config, {bases}):\n    """Of `{command}`."""')


if __name__ == "__main__":
    main()
