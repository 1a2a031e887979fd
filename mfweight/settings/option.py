"""How an option is declared. Flags, TOML keys and Python keywords all come from one declaration."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from mfweight.settings import convert
from mfweight.settings.convert import Convert

# The commands that read a survey, those that also weight it, those that analyse it, and those that list
# estimates.
ESTIMATING = ("estimate", "compare")
ANALYSING = (*ESTIMATING, "regress", "allocate")
WEIGHTING = (*ANALYSING, "weights")
READING = (*WEIGHTING, "inspect")
EVERY = (*READING, "simulate")

# Options that only a config file or Python can give, as the file spells them.
_TABLES = {"adjust": "[[adjust]]", "questions": "[questions]", "sets": "[sets]"}
# A test of the whole `Settings`, and its description.
Condition = tuple[Callable[[Any], object], str]


@dataclass(frozen=True)
class Option:
    convert: Convert
    shape: Literal["one", "many", "switch", "pair", "config"]
    placeholder: str
    help: str
    # By default, the commands of its stage.
    commands: tuple[str, ...] = ()
    # Without this the option would have no effect, and is refused.
    needs: Condition | None = None
    # With this the option must be given.
    needed_by: Condition | None = None
    # In a config file it is relative to that file: always, or if it has this ending.
    path: bool | str = False
    # It says where results go, and changes no number.
    delivery: bool = False
    # It leads the help.
    common: bool = False
    short: str | None = None


def on_paths(option: Option, value: Any, change: Callable[[Any], Any]) -> Any:
    """The value with each of its paths changed."""
    if isinstance(option.path, str):
        return {key: change(item) if item.endswith(option.path) else item for key, item in value.items()}
    return change(value) if option.path else value


def flag(name: str) -> str:
    if name in _TABLES:
        return _TABLES[name]
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def one(check: Convert, placeholder: str, help: str, default: Any = None, **more: Any) -> Any:
    return field(
        default=default,
        metadata={"option": Option(check, more.pop("shape", "one"), placeholder, help, **more)},
    )


def many(check: Convert, placeholder: str, help: str, **more: Any) -> Any:
    return one(convert.many(check), placeholder, help, (), shape="many", **more)


def keyed(check: Convert, placeholder: str, help: str, **more: Any) -> Any:
    """KEY=VALUE items. Unless the placeholder has a key, a bare value is for every frame."""
    parse = convert.keyed(check, placeholder if "=" in placeholder else None)
    return field(default_factory=dict, metadata={"option": Option(parse, "many", placeholder, help, **more)})


def switch(help: str, **more: Any) -> Any:
    return one(convert.switch, "", help, False, shape="switch", **more)


def tables(check: Convert, help: str, **more: Any) -> Any:
    """A table of tables, which has no flag."""
    return field(default_factory=dict, metadata={"option": Option(check, "config", "", help, **more)})
