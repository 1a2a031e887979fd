"""The user's columns across all frames, in the survey's row order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.errors import DataError, suggest
from mfweight.files.labels import Labels, unify
from mfweight.files.names import matching_columns, name_key
from mfweight.files.table import Table
from mfweight.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Part:
    """One frame's rows: a whole table, or the `rows` of a stacked one."""

    name: str
    table: Table
    rows: Ints | None = None
    roles: dict[str, str] = field(default_factory=dict)
    # Roles that the user switched off.
    declined: frozenset[str] = frozenset()

    @property
    def size(self) -> int:
        return self.table.height if self.rows is None else len(self.rows)

    def table_rows(self, rows: Ints) -> Ints:
        return rows if self.rows is None else self.rows[rows]

    def numbers(self, column: str) -> Floats:
        values = self.table.numbers(column)
        return values if self.rows is None else values[self.rows]

    def codes(self, column: str) -> Ints:
        """Like `numbers`, for a column of flags or small counts: as integers if nothing is missing."""
        values = self.table.small_codes(column) if self.rows is None else None
        return self.numbers(column) if values is None else values

    def labels(self, column: str) -> Labels:
        labels = self.table.labels(column)
        return labels if self.rows is None else labels.take(self.rows)

    def check(self, bad: Bools, code: str, message: str, hint: str, column: str | None = None) -> None:
        if bad.any():
            raise self.table.refusal(code, message, hint, column, self.table_rows(np.flatnonzero(bad)))


@dataclass(frozen=True)
class Column:
    """A column of every part, perhaps under a different name in each.

    `index` picks, for each row of the view that made the column, a row of the parts.
    """

    name: str
    parts: tuple[Part, ...]
    spellings: tuple[str, ...]
    index: Ints | None = None

    @property
    def dtypes(self) -> list[pl.DataType]:
        return [part.table.dtype(column) for part, column in zip(self.parts, self.spellings, strict=True)]

    @property
    def label(self) -> str | None:
        stored = (
            part.table.metadata.column_labels.get(name)
            for part, name in zip(self.parts, self.spellings, strict=True)
        )
        return next(filter(None, stored), None)

    @property
    def value_labels(self) -> dict[float, str]:
        """Those of its numbers."""
        stored = (
            part.table.metadata.value_labels.get(name, {})
            for part, name in zip(self.parts, self.spellings, strict=True)
        )
        return {
            float(code): label
            for of_part in stored
            for code, label in of_part.items()
            if not isinstance(code, str)
        }

    def numbers(self, as_shown: bool = False) -> Floats:
        """`as_shown` reads a 4-byte float as the decimal that it prints as."""
        values, start = np.empty(sum(part.size for part in self.parts)), 0
        stacked: dict[str, Floats] = {}
        for part, column in zip(self.parts, self.spellings, strict=True):
            of_part, start = values[start : start + part.size], start + part.size
            if part.rows is None:
                part.table.numbers(column, out=of_part)
            else:
                stacked[column] = stacked[column] if column in stacked else part.table.numbers(column)
                of_part[:] = stacked[column][part.rows]
            if as_shown and part.table.dtype(column) == pl.Float32:
                of_part[:] = pl.Series(of_part).cast(pl.Float32).cast(pl.String).cast(pl.Float64).to_numpy()
        return values if self.index is None else values[self.index]

    def labels(self) -> Labels:
        by_part = unify(
            [part.labels(column) for part, column in zip(self.parts, self.spellings, strict=True)]
        )
        merged = replace(by_part[0], codes=np.concatenate([labels.codes for labels in by_part]))
        return merged if self.index is None else merged.take(self.index)

    def release(self) -> None:
        for part, column in zip(self.parts, self.spellings, strict=True):
            part.table.release([column])

    def stored_order(self) -> list[str] | None:
        """Its labels in the order that the files store, if any does."""
        orders = [
            part.table.stored_order(name) for part, name in zip(self.parts, self.spellings, strict=True)
        ]
        return list(dict.fromkeys(label for order in orders for label in order or ())) or None

    def check(self, bad: Bools, code: str, message: str, hint: str) -> None:
        if bad.any():
            raise _refusal(self.parts, self.spellings, self.index, bad, code, message, hint)


@dataclass(frozen=True)
class Rows:
    """A view of the parts' rows. A column that they lack is looked up in `behind`."""

    parts: tuple[Part, ...]
    index: Ints | None = None
    behind: "Rows | None" = None

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts) if self.index is None else len(self.index)

    @cached_property
    def frame(self) -> Ints:
        frame = np.repeat(np.arange(len(self.parts), dtype=np.int8), [part.size for part in self.parts])
        return frame if self.index is None else frame[self.index]

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([part.size for part in self.parts]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def tables(self) -> list[Table]:
        return list({id(part.table): part.table for part in self.parts}.values())

    def take(self, index: Ints) -> "Rows":
        behind = self.behind.take(index) if self.behind else None
        return Rows(self.parts, index if self.index is None else self.index[index], behind)

    @property
    def names(self) -> list[str]:
        """The columns that any of its tables has, or any behind it."""
        tables = [*self.tables, *(self.behind.tables if self.behind else ())]
        return list(dict.fromkeys(column for table in tables for column in table.columns))

    def as_seen_from(self, frames: Sequence[int]) -> "Rows":
        """A view of as many rows that needs only these frames' columns. The others' rows repeat its first."""
        inside = np.isin(self.frame, frames)
        index = np.where(inside, np.cumsum(inside) - 1, 0)
        return Rows(tuple(self.parts[frame] for frame in frames), index)

    def has(self, name: str) -> bool:
        return any(table.find(name) is not None for table in self.tables)

    def knows(self, name: str) -> bool:
        return self.has(name) or bool(self.behind and self.behind.has(name))

    def implicit(self, name: str) -> pl.Series | None:
        """Each row's frame, where `frame` is asked for and is no column."""
        if name_key(name) != "frame" or self.knows(name):
            return None
        return pl.Series([part.name for part in self.parts]).gather(self.frame)

    def column(self, name: str) -> Column:
        if self.behind and not self.has(name) and self.behind.has(name):
            return self.behind.column(name)
        # A column mapped to `y` frame by frame answers to any of its names.
        study = self.role("y", required=False)
        if study and len(set(study.spellings)) > 1 and name_key(name) == name_key(study.name):
            return study
        spellings = tuple(part.table.require(name) for part in self.parts)
        return Column(spellings[0], self.parts, spellings, self.index)

    def matching(self, patterns: Sequence[str], option: str) -> list[Column]:
        """The columns of these names, or those that fit them as patterns."""
        names: list[str] = []
        for pattern in patterns:
            is_name = self.knows(pattern) or not set(pattern) & set("*?[")
            names += [pattern] if is_name else matching_columns(pattern, self.names, option)
        return list({column.name: column for column in map(self.column, names)}.values())

    def role(self, role: str, required: bool = True) -> Column | None:
        """The role's column; None if no frame has it, and a refusal if only some do."""
        lacking = [part for part in self.parts if role not in part.roles]
        if len(lacking) == len(self.parts) or (lacking and not required):
            return None
        if lacking:
            name = next(part.roles[role] for part in self.parts if role in part.roles)
            hint = (
                f"{suggest(name, lacking[0].table.columns)} Name it with --col "
                f"{lacking[0].name}:{role}=COLUMN."
            )
            message = f"other frames have this column for '{role}', and this one does not."
            raise DataError("unknown_column", message, hint, file=lacking[0].table.name, column=name)
        spellings = tuple(part.roles[role] for part in self.parts)
        return Column(spellings[0], self.parts, spellings, self.index)

    def refusal(self, bad: Bools, code: str, message: str, hint: str, role: str | None = None) -> DataError:
        columns = [part.roles.get(role or "") for part in self.parts]
        return _refusal(self.parts, columns, self.index, bad, code, message, hint)

    def check(self, bad: Bools, code: str, message: str, hint: str, role: str | None = None) -> None:
        if bad.any():
            raise self.refusal(bad, code, message, hint, role)


def _refusal(
    parts: Sequence[Part],
    columns: Sequence[str | None],
    index: Ints | None,
    bad: Bools,
    code: str,
    message: str,
    hint: str,
) -> DataError:
    """Point at the first file with bad rows, and count those in the others."""
    rows = np.flatnonzero(bad) if index is None else np.unique(index[bad])
    by_table: dict[int, tuple[Table, str | None, list[Ints]]] = {}
    start = 0
    for part, column in zip(parts, columns, strict=True):
        of_part = rows[np.searchsorted(rows, start) : np.searchsorted(rows, start + part.size)] - start
        if len(of_part):
            by_table.setdefault(id(part.table), (part.table, column, []))[2].append(part.table_rows(of_part))
        start += part.size
    (table, column, bad_rows), *others = by_table.values()
    if others:
        message += (
            " Also " + ", ".join(f"{sum(map(len, more))} in {other.name}" for other, _, more in others) + "."
        )
    return table.refusal(code, message, hint, column, np.sort(np.concatenate(bad_rows)))
