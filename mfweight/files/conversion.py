"""Between text and typed columns, without changing a value."""

import polars as pl

from mfweight.files import dates
from mfweight.files.joined import JoinedTable
from mfweight.files.labels import ALWAYS_MISSING, MISSING_AMONG_NUMBERS
from mfweight.files.table import Table

_WHOLE = r"^(0|-?[1-9][0-9]{0,14})$"
# Leading zeros and 1e3 mark codes, and a double holds no more than 17 digits.
_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})?(\.[0-9]+)?([eE][+-][0-9]{1,3})?$"
_DOUBLE_DIGITS = 17


def as_text(values: pl.Series) -> pl.Series:
    """A column that a text file cannot hold as it is, as text; any other unchanged."""
    if values.dtype == pl.Duration:
        return dates.clock_text(values)
    if values.dtype == pl.Binary:
        return values.bin.encode("hex")
    if values.dtype.is_nested():
        spelt = (
            values.to_frame("v")
            .to_struct()
            .struct.json_encode()
            .str.slice(len('{"v":'))
            .str.strip_suffix("}")
        )
        return spelt.set(values.is_null(), None).alias(values.name)
    return values


def typed_column(table: Table, column: str, package: str | None = None) -> pl.Series:
    """Text becomes numbers only if no two spellings merge and nothing is lost.

    A column that the run itself has read as numbers is written as it was read.
    """
    if isinstance(table, JoinedTable) and column not in table.derived:
        return table.aligned(column, typed_column(table.source(column), column, package))
    values = table.exported(column, package)
    if (table.typed or column in table.derived) and values.dtype != pl.Null:
        return values
    values = values.cast(pl.String)
    if values.str.contains(_WHOLE).all():
        return values.cast(pl.Int64)
    spellings = values.unique().drop_nulls()
    if (numbers := _numbers(spellings, table.comma_is_decimal())) is not None:
        return values.replace_strict(spellings, numbers, default=None, return_dtype=numbers.dtype)
    if (
        column in table.read_as_numbers - table.read_as_labels
        and not spellings.str.contains(r"^\s*-?(0[0-9]|[0-9]{16})").any()
    ):
        return pl.Series(table.numbers(column, keep_codes=True), nan_to_null=True)
    return values


def _numbers(spellings: pl.Series, decimal_comma: bool) -> pl.Series | None:
    text = spellings.str.strip_chars()
    lower = text.str.to_lowercase()
    missing = lower.str.contains(ALWAYS_MISSING) | lower.str.contains(MISSING_AMONG_NUMBERS)
    marks = text.filter(missing & (text != ""))
    if missing.all() or marks.n_unique() > 1 or marks.str.contains(r"^\.\w").any():
        return None
    text = text.set(missing, None)
    if decimal_comma and text.str.contains(r",|^-?[1-9][0-9]{0,2}\.[0-9]{3}$").any():
        text = text.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
    digits = text.str.replace_all(r"[eE].*|\D", "").str.strip_chars("0").str.len_chars()
    if not (text.str.contains(_DECIMAL) & (digits <= _DOUBLE_DIGITS)).all():
        return None
    numbers = text.cast(pl.Int64 if text.str.contains(_WHOLE).all() else pl.Float64, strict=False)
    lost = numbers.cast(pl.Float64).is_infinite() | ((numbers == 0) & (digits > 0))
    merged = numbers.drop_nulls().n_unique() < text.drop_nulls().n_unique()
    return None if merged or lost.any() or numbers.null_count() > text.null_count() else numbers
