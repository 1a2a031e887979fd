"""CAST, and TRY_CAST, which gives a missing value where CAST would refuse."""

import polars as pl
from sqlglot import exp

from mfweight.errors import DataError
from mfweight.files import dates
from mfweight.files.labels import NO_WORDS, YES_WORDS
from mfweight.sql.operations import apply, finite, rounded
from mfweight.sql.parsing import SqlError
from mfweight.sql.values import Value


def cast(value: Value, target: exp.DataType) -> pl.Series:
    if target.is_type(*exp.DataType.TEXT_TYPES):
        return value.code_text()
    if target.is_type(*exp.DataType.INTEGER_TYPES):
        return value.number().cast(pl.Int128)
    if target.is_type(*exp.DataType.NUMERIC_TYPES):
        numbers = value.number().cast(pl.Float64)
        if target.is_type("decimal") and (sizes := [int(size.name) for size in target.expressions]):
            return apply(rounded, numbers, pl.Series([sizes[1] if len(sizes) > 1 else 0]))
        return numbers
    if target.is_type("boolean"):
        return value.number() != 0 if value.kind == "number" else value.truth()
    if not target.is_type(*exp.DataType.TEMPORAL_TYPES):
        raise SqlError(f"there is no type {target.sql()}")
    times = value.time()
    if target.is_type("time") and times.dtype != pl.Duration:
        return dates.comparable(times.dt.time())
    return dates.comparable(times.dt.date()) if target.is_type("date") else times


def try_cast(value: Value, target: exp.DataType) -> pl.Series:
    try:
        return cast(value, target)
    except (SqlError, DataError) as error:
        if isinstance(error, DataError) and error.code != "not_a_number":
            raise
    text = value.code_text().str.strip_chars()
    if target.is_type(*exp.DataType.NUMERIC_TYPES):
        if text.str.contains(r"^[+-]?[\d.]*\d,\d+$").any():
            raise SqlError(
                f"{value.name} has numbers with commas beside words", "Declare the words with --na."
            )
        return cast(Value(finite(text.cast(pl.Float64, strict=False)), value.name), target)
    if target.is_type("boolean"):
        words = text.str.to_lowercase()
        return words.is_in([*YES_WORDS, "1"]).set(
            ~words.is_in([*YES_WORDS, *NO_WORDS, "0", "1"]).fill_null(False), None
        )
    return cast(Value(text.set(~dates.could_be_dates(text), None), value.name), target)
