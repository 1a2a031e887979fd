"""Converters from what a flag, a TOML key or a keyword holds to a checked value. They raise ValueError."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

# The key of a per-frame option that stands for every frame.
ALL = ""
Convert = Callable[[Any], Any]


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected one text value, got {value!r}.")
    return str(value)


def name(value: Any) -> str:
    if not (spelt := text(value)).strip():
        raise ValueError("the value is empty.")
    return spelt


def table(value: Any) -> Any:
    return value if type(value).__name__ in ("DataFrame", "LazyFrame") else name(value)


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"expected true or false, got {value!r}.")
    return value


def word(value: Any) -> str:
    return name(value).strip().lower()


def choice(*choices: str) -> Convert:
    def convert(value: Any) -> str:
        if word(value) not in choices:
            raise ValueError(f"'{value}' is not one of {', '.join(choices)}.")
        return word(value)

    return convert


def number(accept: Callable[[float], bool], described: str, kind: type = float) -> Convert:
    def convert(value: Any) -> Any:
        try:
            found = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            found = math.nan
        if not math.isfinite(found) or not accept(found) or kind(found) != found:
            raise ValueError(f"expected {described}, got '{value}'.")
        return kind(found)

    return convert


def whole(low: int, high: int) -> Convert:
    return number(lambda n: low <= n <= high, f"a whole number from {low} to {high}", int)


positive = number(lambda n: n > 0, "a number above 0")
share = number(lambda n: 0 <= n <= 1, "a number from 0 to 1")
open_share = number(lambda n: 0 < n < 1, "a number between 0 and 1, such as 0.95")


def items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def many(convert: Convert) -> Convert:
    return lambda value: tuple(dict.fromkeys(convert(item) for item in items(value)))


def keyed(convert: Convert, form: str | None = None) -> Convert:
    """KEY=VALUE items, or a mapping. Without a `form` to insist on, a bare value is for every frame."""

    def parse(value: Any) -> dict[str, Any]:
        pairs = (
            list(value.items())
            if isinstance(value, Mapping)
            else [_split(item, form) for item in items(value)]
        )
        parsed: dict[str, Any] = {}
        for key, item in pairs:
            key = text(key).strip()
            if key.casefold() in map(str.casefold, parsed):
                raise ValueError(f"'{key}' is given twice." if key else "it is given twice.")
            parsed[key] = convert(item)
        return parsed

    return parse


def _split(item: Any, form: str | None) -> tuple[str, Any]:
    if isinstance(item, str) and "=" in item[1:]:
        key, _, value = item.partition("=")
        return key, value
    if form:
        raise ValueError(f"expected {form}, got '{item}'.")
    return ALL, item
