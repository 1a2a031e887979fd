"""What is to be estimated: the study variables and the groups, one entry per observation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Item:
    """A level that a row can have beside others: a net, or an answer to a multiple-response question."""

    label: str
    chosen: Bools
    is_net: bool = False


@dataclass(frozen=True)
class Variable:
    """Numbers (0 where missing), categories, or both. `valid` is None where nothing is missing."""

    name: str
    read: Callable[[], Floats] | None
    valid: Bools | None = None
    categories: Ints | None = None
    levels: Sequence[str] = ()
    # The value labels of its numbers.
    codes: Mapping[float, str] = field(default_factory=dict)
    items: Sequence[Item] = ()
    # The statistics that it gets where none is asked for, if it has some of its own.
    defaults: tuple[str, ...] | None = None

    @classmethod
    def of(cls, name: str, values: Floats | None, *more: Any, **named: Any) -> "Variable":
        return cls(name, None if values is None else lambda: values, *more, **named)

    @property
    def values(self) -> Floats | None:
        return self.read() if self.read else None

    def numbers(self) -> Floats:
        """The values of a variable that is known to have them."""
        assert self.read is not None
        return self.read()

    def among(self, rows: Bools) -> "Variable":
        """The variable as missing outside these rows."""
        valid = rows if self.valid is None else self.valid & rows
        return replace(
            self,
            read=(lambda: self.numbers() * valid) if self.read else None,
            valid=valid,
            categories=None if self.categories is None else np.where(valid, self.categories, -1),
        )

    def indicators(self) -> Iterator[Floats]:
        """The columns whose totals describe the variable."""
        if self.read:
            yield self.read()
        else:
            yield from (
                np.asarray(self.categories == code, dtype=np.float64) for code in range(len(self.levels))
            )


@dataclass(frozen=True)
class Grouping:
    """A group per observation. Those outside the subpopulation have the code `len(labels)`."""

    code: Ints
    labels: list[dict[str, str]] = field(default_factory=lambda: [{}])
    # Each group's stored codes, where value labels stand for them.
    codes: list[list[str]] = field(default_factory=lambda: [[]])

    @property
    def inside(self) -> Bools:
        return np.asarray(self.code < len(self.labels))

    def whole(self) -> "Grouping":
        """Its groups as one."""
        return Grouping((~self.inside).astype(np.int32))


@dataclass(frozen=True)
class Observations:
    """An observation is a survey row or, in a network sample, a link."""

    variables: list[Variable]
    groupings: list[Grouping]
    over: Variable | None = None
    # By grouping column that has gaps: the observations that have a value.
    grouped: dict[str, Bools] = field(default_factory=dict)
    # The observations that meet the condition, whatever they lack.
    selected: Bools | None = None
