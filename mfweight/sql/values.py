"""The operands of an expression. Each is compared in the type that its data has, or refused."""

from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from mfweight.errors import DataError
from mfweight.files import dates
from mfweight.files.labels import NO_WORDS, YES_WORDS, Labels, is_numeral
from mfweight.numerics.arrays import Floats
from mfweight.sql.columns import SourceColumn
from mfweight.sql.parsing import SqlError

Kind = Literal["number", "text", "truth", "time", "null"]


class Value:
    """A computed value: one entry per row, or a single one for all."""

    def __init__(self, series: pl.Series, name: str) -> None:
        self._series, self.name = series, name

    @property
    def kind(self) -> Kind:
        dtype = self._series.dtype
        if dtype in (pl.Null, pl.Boolean):
            return "null" if dtype == pl.Null else "truth"
        return "number" if dtype.is_numeric() else "time" if dtype.is_temporal() else "text"

    @property
    def literal(self) -> str | None:
        """The text, if it is one text for all rows."""
        return str(self._series[0]) if self.kind == "text" and len(self._series) == 1 else None

    def view(self, kind: Kind) -> pl.Series:
        if kind == "null":
            return self._series
        return {"number": self.number, "text": self.text, "truth": self.truth, "time": self.time}[kind]()

    def natural(self) -> pl.Series:
        return self.view(self.kind)

    def _refusal(self, wanted: str, hint: str = "") -> SqlError:
        return SqlError(f"{self.name} is not {wanted}", hint)

    def number(self) -> pl.Series:
        if self.kind == "text" and is_numeral(self._series.drop_nulls()).all():
            return exact_numbers(self._series)
        if self.kind in ("text", "time"):
            raise self._refusal("a number")
        return self._series if self.kind == "number" else self._series.cast(pl.Int64)

    def code_number(self) -> pl.Series:
        """The number as a test for equality sees it."""
        return self.number()

    def text(self) -> pl.Series:
        """As people see it: a labelled code gives its label."""
        if self._series.dtype == pl.Duration:
            return dates.clock_text(self._series)
        spelt = self._series.cast(pl.String)
        if self._series.dtype == pl.Datetime:
            at_midnight = (self._series == self._series.dt.truncate("1d")).all()
            return spelt.str.slice(0, 10) if at_midnight else spelt.str.replace(r"\.0+$", "")
        return spelt.str.strip_suffix(".0") if self._series.dtype.is_float() else spelt

    def code_text(self) -> pl.Series:
        """As a text file would hold it: a labelled code gives the code."""
        return self.text()

    @property
    def is_labelled(self) -> bool:
        return False

    @cached_property
    def _distinct_text(self) -> pl.Series:
        """The texts that its type is judged by. A literal has none, and takes the type of what it meets."""
        return self._series.drop_nulls().unique() if len(self._series) > 1 else self._series.clear()

    @property
    def looks_like_dates(self) -> bool:
        return self.kind == "time" or (self.kind == "text" and dates.look_like_dates(self._distinct_text))

    @property
    def looks_like_numbers(self) -> bool:
        """Numbers with a stray word must not be put in order as text."""
        if self.kind != "text":
            return self.kind == "number"
        return bool(is_numeral(self._distinct_text).sum() * 2 > len(self._distinct_text))

    def truth(self) -> pl.Series:
        if self.kind in ("truth", "null"):
            return self._series.cast(pl.Boolean)
        words = self.text().str.to_lowercase()
        if not words.is_in([*YES_WORDS, *NO_WORDS, "0", "1"]).all():
            raise self._refusal("true or false for each row")
        return words.is_in([*YES_WORDS, "1"])

    def time(self) -> pl.Series:
        if self.kind in ("time", "null"):
            return dates.comparable(self._series)
        if (
            self.kind != "text"
            or (parsed := dates.parse(self._series, year_first=len(self._series) == 1)) is None
        ):
            raise self._refusal(
                "a date or a time", "Write it as '2024-03-01', '2024-03-01 12:00:00' or '12:00:00'."
            )
        return parsed


def exact_numbers(text: pl.Series) -> pl.Series:
    """Whole numbers keep all their digits."""
    if text.str.contains(r"^[+-]?[0-9]{1,37}$").all():
        return text.cast(pl.Int64 if (text.str.len_chars() < 19).all() else pl.Int128)
    return text.cast(pl.Float64)


class ColumnValue(Value):
    """One of the user's columns. Text that is all numbers, dates or yes and no is of that kind."""

    def __init__(self, column: SourceColumn, amounts: Floats | None = None) -> None:
        """`amounts` stand in for the column's numbers wherever they are ordered or computed with."""
        self.column, self.name, self._amounts = column, f"column '{column.name}'", amounts

    @cached_property
    def labels(self) -> Labels:
        return self.column.labels()

    def _by_row(self, levels: pl.Series) -> pl.Series:
        codes = self.labels.codes
        return levels.extend_constant(None, 1).gather(np.where(codes < 0, len(levels), codes))

    @cached_property
    def _numbers(self) -> pl.Series | DataError:
        try:
            values = self.column.numbers(as_shown=True)
        except DataError as error:
            return error
        series = pl.Series(values, nan_to_null=True)
        if (series.abs() >= 2**53).any():
            exact = is_numeral(self.labels.levels).all()
            return self._by_row(exact_numbers(self.labels.levels)) if exact else series
        return series.cast(pl.Int64) if (series == series.round()).all() else series

    @cached_property
    def _times(self) -> pl.Series | None:
        return dates.parse(self.labels.levels, year_first=False)

    @cached_property
    def kind(self) -> Kind:
        stored = self.column.dtypes
        if all(dtype == pl.Boolean for dtype in stored):
            return "truth"
        if all(dtype.is_numeric() for dtype in stored):
            return "number"
        if isinstance(self._numbers, DataError):
            return "time" if any(dtype.is_temporal() for dtype in stored) else "text"
        if self._numbers.n_unique() > 100_000:
            return "number"
        # Words for yes and no are text, and so are codes that differ only in their zeros.
        levels = self.labels.levels
        coded = levels.str.contains(r"^-?0[0-9]|^[A-Za-z]+$").any()
        return "text" if coded else "number"

    @property
    def literal(self) -> None:
        return None

    @cached_property
    def _distinct_text(self) -> pl.Series:
        return self.labels.levels

    @property
    def is_labelled(self) -> bool:
        return bool(self.labels.names)

    @property
    def is_blank(self) -> bool:
        return (
            self.kind == "number" and isinstance(self._numbers, pl.Series) and self._numbers.is_null().all()
        )

    def number(self) -> pl.Series:
        return self.code_number() if self._amounts is None else pl.Series(self._amounts, nan_to_null=True)

    def code_number(self) -> pl.Series:
        if isinstance(self._numbers, DataError):
            raise self._numbers
        return self._numbers

    def code_text(self) -> pl.Series:
        return self._by_row(self.labels.levels)

    def text(self) -> pl.Series:
        return (
            self._by_row(pl.Series(self.labels.shown(), dtype=pl.String))
            if self.labels.names
            else self.code_text()
        )

    def truth(self) -> pl.Series:
        words = self.labels.levels.str.to_lowercase()
        if not words.is_in([*YES_WORDS, *NO_WORDS, "0", "1"]).all():
            raise self._refusal("true or false for each row", "Compare it with a value, as in flag = 1.")
        return self._by_row(words.is_in([*YES_WORDS, "1"]))

    def time(self) -> pl.Series:
        if self._times is None:
            hint = (
                "Write its dates year first, or cut them up with substr, where day and month could be "
                "swapped."
            )
            raise self._refusal("dates or times in one plain order", hint)
        return self._by_row(self._times)


def common_kind(values: list[Value]) -> Kind:
    """The kind in which these can stand in one column."""
    kinds = {value.kind for value in values} - {"null"}
    if len(kinds) <= 1:
        return next(iter(kinds), "null")
    if kinds == {"number", "truth"}:
        return "number"
    return "time" if kinds == {"time", "text"} else "text"


def comparable(left: Value, others: list[Value], ordered: bool) -> list[pl.Series]:
    """All of them in one type. `ordered` is for < and its kin, where text must not stand in for numbers."""
    values = [left, *others]
    column = next((value for value in values if isinstance(value, ColumnValue)), None)
    literals = [value.literal for value in values if value.literal is not None]
    kinds = {value.kind for value in values} - {"null"}
    nulls = sum(value.kind == "null" for value in values)
    if column and literals and len(literals) + nulls == len(others) and not ordered:
        labels = column.labels
        codes, shown = labels.levels.is_in(literals).any(), set(literals) & set(labels.names.values())
        spelt = column.kind == "text" or any(dtype == pl.String for dtype in column.column.dtypes)
        dated = column.looks_like_dates and not set(literals) <= set(labels.levels)
        if shown and not codes:
            return [value.text() for value in values]
        if spelt and not dated and (codes or column.kind == "text"):
            return [column.code_text() if value is column else value.text() for value in values]
    # Computed text is judged like a column's where it is put in order.
    judged = [value for value in values if ordered or isinstance(value, ColumnValue)]
    if "time" in kinds or any(value.looks_like_dates for value in judged):
        times = [value.time() for value in values]
        if len({series.dtype for series in times if series.null_count() < len(series)}) > 1:
            raise SqlError(f"{left.name} compares a date with a time of day")
        return times
    if "number" in kinds or (ordered and any(value.looks_like_numbers for value in judged)):
        numbers = [value.number() if ordered else value.code_number() for value in values]
        # A whole number written as 1e16 or 5.0 must not turn long identifiers into floats.
        whole = all(
            series.dtype.is_integer()
            or (len(series) == 1 and (series % 1 == 0).all() and (series.abs() < 1e37).all())
            for series in numbers
        )
        return (
            [series.cast(pl.Int128) for series in numbers]
            if whole and len({series.dtype for series in numbers}) > 1
            else numbers
        )
    return [value.view("truth" if "truth" in kinds else "text") for value in values]
