"""Converters from what a flag, a TOML key or a keyword holds to a checked value. They raise ValueError."""

import codecs
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

# The key of a per-frame option that stands for every frame.
ALL = ""
Convert = Callable[[Any], Any]


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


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


def is_table(value: Any) -> bool:
    """A polars table, or any other that offers the Arrow interface."""
    return type(value).__name__ == "LazyFrame" or hasattr(value, "__arrow_c_stream__")


def table(value: Any) -> Any:
    return value if is_table(value) else name(value)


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
            parsed = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            parsed = math.nan
        if not math.isfinite(parsed) or not accept(parsed) or kind(parsed) != parsed:
            raise ValueError(f"expected {described}, got '{value}'.")
        return kind(parsed)

    return convert


def whole(low: int, high: int) -> Convert:
    return number(lambda n: low <= n <= high, f"a whole number from {low} to {high}", int)


positive = number(lambda n: n > 0, "a number above 0")
share = number(lambda n: 0 <= n <= 1, "a number from 0 to 1")
fraction = number(lambda n: 0 < n <= 1, "a number above 0 and at most 1")
open_share = number(lambda n: 0 < n < 1, "a number between 0 and 1, such as 0.95")


def items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def many(convert: Convert) -> Convert:
    return lambda value: tuple(dict.fromkeys(convert(item) for item in items(value)))


def keyed(convert: Convert, form: str | None = None) -> Convert:
    """KEY=VALUE items, or a mapping. Without a `form` to insist on, a bare value is for every frame."""

    def parse(value: Any) -> dict[str, Any]:
        value = {ALL: value} if is_table(value) else value
        pairs = (
            list(value.items())
            if isinstance(value, Mapping)
            else [_split(item, form) for item in items(value)]
        )
        parsed: dict[str, Any] = {}
        for key, item in (pair for entry in pairs for pair in _flattened(*entry)):
            key = text(key).strip()
            if key.casefold() in map(str.casefold, parsed):
                raise ValueError(f"'{key}' is given twice." if key else "it is given twice.")
            parsed[key] = convert(item)
        return parsed

    return parse


def _flattened(key: Any, value: Any) -> list[tuple[Any, Any]]:
    """A table within a table, as TOML's [derive.land], is for that frame."""
    return (
        [(f"{key}:{inner}", item) for inner, item in value.items()]
        if isinstance(value, Mapping)
        else [(key, value)]
    )


def _split(item: Any, form: str | None) -> tuple[str, Any]:
    if isinstance(item, str) and "=" in item[1:]:
        key, _, value = item.partition("=")
        return key, value
    if form:
        raise ValueError(f"expected {form}, got '{item}'.")
    return ALL, item


def missing_codes(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{column}={text(code)}" for column, codes in value.items() for code in items(codes)]
    codes: tuple[str, ...] = many(text)(value)
    for code in codes:
        if re.search(r"\d, ?-?\d", code):
            raise ValueError(
                f"'{code}' may be two codes. Repeat the option for each, and write decimals with a point."
            )
    return codes


def separator(value: Any) -> str:
    words = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
    mark = words.get(text(value).lower(), text(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise ValueError(f"expected one punctuation mark, or one of {', '.join(words)}; got '{value}'.")
    return mark


def decimal(value: Any) -> str:
    return str(choice(".", ",")({"point": ".", "dot": ".", "comma": ","}.get(word(value), value)))


def encoding(value: Any) -> str:
    try:
        "".encode(codecs.lookup(name(value)).name)
    except (LookupError, UnicodeError):
        raise ValueError(f"'{value}' is not a known text encoding, such as utf-8 or cp1252.") from None
    return name(value)


def bounds(value: Any) -> tuple[float, ...]:
    limits_given = tuple(number(lambda _: True, "two numbers")(item) for item in items(value))
    if len(limits_given) != 2 or not limits_given[0] < 1 < limits_given[1]:
        raise ValueError(
            "expected LOW and HIGH with LOW < 1 < HIGH: they bound the ratio of new to old weight."
        )
    return limits_given


def weight_limit(value: Any) -> str:
    if (spelt := word(value)).startswith("p"):
        number(lambda n: 0 < n < 100, "a percentile between p0 and p100")(spelt[1:])
    elif re.fullmatch(r"[\d.]+ ?%", spelt):
        raise ValueError(f"write a percentile as p{spelt[:-1].strip()}.")
    else:
        number(lambda n: n > 0, "a weight, a multiple of the median such as 5x, or a percentile such as p95")(
            spelt.removesuffix("x")
        )
    return spelt


def adjustments(value: Any) -> tuple[dict[str, Any], ...]:
    """Tables of texts and lists of columns. Which keys go together is checked where the steps are read."""
    steps = []
    for number, step in enumerate(items(value), 1):
        if not isinstance(step, Mapping):
            raise ValueError(f"step {number} must be a table.")
        steps.append(
            {
                key: list(many(name)(item)) if key in ("by", "model") else name(item)
                for key, item in step.items()
            }
        )
    return tuple(steps)


def freedom(value: Any) -> float | str:
    if word(value) in ("inf", "strata"):
        return word(value)
    return float(number(lambda n: n >= 1, "a number from 1 up, inf or strata")(value))


def replicate_type(value: Any) -> str:
    kind, _, rho = word(value).partition(":")
    if kind == "fay":
        number(lambda n: 0 <= n < 1, "fay:RHO with RHO from 0 to below 1")(rho)
    else:
        choice("bootstrap", "jk1", "brr", "fay:RHO", "sdr")(value)
    return word(value)
