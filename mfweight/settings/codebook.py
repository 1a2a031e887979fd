"""Converters for the codebook's tables. They raise ValueError, and give plain values that JSON can hold."""

from collections.abc import Mapping
from typing import Any

from mfweight.settings.convert import Convert, items, name, number, switch, text


def _code(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else name(value).strip()


def _table(convert: Convert) -> Convert:
    def converted(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or not value:
            raise ValueError("expected a table with entries.")
        return {_code(key): convert(item) for key, item in value.items()}

    return converted


def _codes(value: Any) -> list[str]:
    if not (codes := list(map(_code, items(value)))):
        raise ValueError("the list is empty.")
    if len(set(codes)) < len(codes):
        raise ValueError("an entry stands twice.")
    return codes


def _answers(value: Any) -> list[str] | dict[str, str]:
    return dict(_table(name)(value)) if isinstance(value, Mapping) else _codes(value)


def _separator(value: Any) -> str:
    if not text(value):
        raise ValueError("the value is empty.")
    return text(value)


_COMMON = {"text": name, "answers": _answers, "nets": _table(_codes), "base": name, "base_text": name}
_QUESTION = _COMMON | {"scores": _table(number(lambda _: True, "a number"))}
_SET = _COMMON | {"columns": _codes, "column": name, "separator": _separator, "answered_only": switch}


def _entries(value: Any, keys: Mapping[str, Convert]) -> dict[str, dict[str, Any]]:
    if not isinstance(value, Mapping) or not all(isinstance(entry, Mapping) for entry in value.values()):
        raise ValueError("expected a table for each name.")
    entries: dict[str, dict[str, Any]] = {name(title): {} for title in value}
    for (title, converted), entry in zip(entries.items(), value.values(), strict=True):
        for key, item in entry.items():
            if key not in keys:
                raise ValueError(f"'{title}' cannot have '{key}'. The keys are {', '.join(keys)}.")
            try:
                converted[key] = keys[key](item)
            except ValueError as error:
                raise ValueError(f"'{title}', {key}: {error}") from None
    return entries


def questions(value: Any) -> dict[str, dict[str, Any]]:
    return _entries(value, _QUESTION)


def sets(value: Any) -> dict[str, dict[str, Any]]:
    entries = _entries(value, _SET)
    for title, entry in entries.items():
        if entry.keys() & {"columns", "column", "separator"} not in ({"columns"}, {"column", "separator"}):
            raise ValueError(f"'{title}' needs either columns, or a column and a separator.")
    return entries
