"""Frozen dataclasses that are quick to define.

`dataclass` compiles each method anew for every class. Sharing three of them takes a tenth off a small run.
"""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Kind = TypeVar("Kind")


def _values(own: Any) -> tuple[object, ...]:
    return tuple(getattr(own, each.name) for each in fields(own) if each.compare)


def _equal(own: Any, other: Any) -> Any:
    return _values(own) == _values(other) if type(own) is type(other) else NotImplemented


def _hash(own: Any) -> int:
    return hash(_values(own))


def _shown(own: Any) -> str:
    listed = ", ".join(f"{each.name}={getattr(own, each.name)!r}" for each in fields(own) if each.repr)
    return f"{type(own).__qualname__}({listed})"


def define(kind: type[Kind], eq: bool, **options: bool) -> type[Kind]:
    methods: dict[str, Any] = {"__repr__": _shown} | ({"__eq__": _equal, "__hash__": _hash} if eq else {})
    for name in methods.keys() - vars(kind).keys():
        setattr(kind, name, methods[name])
    # Without a docstring, `dataclass` would work out the signature to serve as one.
    kind.__doc__ = kind.__doc__ or kind.__name__
    return dataclass(frozen=True, eq=False, repr=False, **options)(kind)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(kind: type[Kind]) -> type[Kind]:
    return define(kind, eq=True)
