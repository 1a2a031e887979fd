"""The report's records as JSON values, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from mfweight.report import Comparison, Inspection, PlanningReport, Report, Simulation, WeightedReport

_KINDS: dict[str, type[Report]] = {"inspect": Inspection, "compare": Comparison, "simulate": Simulation}


_hints = cache(get_type_hints)


@cache
def _keys(kind: type) -> list[tuple[str, str, bool]]:
    """Each field's name, its key, and whether it is left out when None."""
    ordered = sorted(fields(kind), key=lambda each: "last" in each.metadata)
    return [(each.name, each.metadata.get("key", each.name), "optional" in each.metadata) for each in ordered]


def to_plain(value: Any) -> Any:
    if value is None or isinstance(value, str | float | int):
        return value
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [to_plain(item) for item in value]
    return {key: to_plain(item) for key, item in fields_of(value).items()}


def fields_of(record: Any) -> dict[str, Any]:
    kind: type = type(record)
    return {
        key: item
        for name, key, optional in _keys(kind)
        if (item := getattr(record, name)) is not None or not optional
    }


def read_report(stored: Mapping[str, Any]) -> Report:
    """A JSON report of this or an earlier version."""
    report: Report = from_plain(
        PlanningReport if "planning" in stored else _KINDS.get(stored["command"], WeightedReport), stored
    )
    return report


def from_plain(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(kind, UnionType):
        return from_plain(next(member for member in get_args(kind) if member is not NoneType), value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _hints(kind)
        return kind(
            **{name: from_plain(hints[name], value[key]) for name, key, _ in _keys(kind) if key in value}
        )
    if get_origin(kind) is Mapping:
        return {key: from_plain(get_args(kind)[1], item) for key, item in value.items()}
    return [from_plain(get_args(kind)[0], item) for item in value] if get_origin(kind) is Sequence else value
