"""`--where`: a SQL condition on the user's columns."""

import re

import numpy as np
import polars as pl

from mfweight.arrays import Bools
from mfweight.errors import DataError, UsageError
from mfweight.files.labels import NO_WORDS, YES_WORDS, is_numeral
from mfweight.survey.rows import Column, Rows

_HINT = "Write SQL, such as age >= 18 AND region = 'North'. Put names with spaces in double quotes."


def condition_columns(sql: str) -> list[str]:
    return list(dict.fromkeys(_parse(sql).meta.root_names()))


def _parse(sql: str) -> pl.Expr:
    try:
        return pl.sql_expr(sql)
    except pl.exceptions.PolarsError as error:
        raise UsageError(
            "bad_where", f"--where cannot be read: {str(error).splitlines()[0]}", _HINT
        ) from None


def select_rows(rows: Rows, sql: str) -> tuple[Bools, Bools]:
    """The rows that meet the condition, and those for which missing values leave it undecided."""
    condition = _parse(sql)
    try:
        columns = {name: rows.column(name) for name in condition_columns(sql)}
    except DataError as error:
        error.hint += " In --where, text goes in single quotes."
        raise
    table = pl.DataFrame({name: _typed(column, name, sql) for name, column in columns.items()})
    try:
        outcome = table.select(condition).to_series()
    except pl.exceptions.PolarsError as error:
        raise UsageError(
            "bad_where", f"--where cannot be applied: {str(error).splitlines()[0]}", _HINT
        ) from None
    if outcome.dtype != pl.Boolean or len(outcome) != rows.size:
        raise UsageError("bad_where", "--where must be true or false for each row.", _HINT)
    return outcome.fill_null(False).to_numpy(), outcome.is_null().to_numpy()


def _typed(column: Column, name: str, sql: str) -> pl.Series:
    """A column is text, numbers or truth values according to what the condition compares it with."""
    mention = rf"""(?<![\w'])["`]?{re.escape(name)}["`]?(?!\w)"""
    operator = r"\s*(?:[=!<>]+|(?:not\s+)?(?:in\s*\(|i?like|between))\s*"
    quoted = re.findall(rf"{mention}{operator}'([^']*)'|'([^']*)'\s*[=!<>]+\s*{mention}", sql, re.IGNORECASE)
    with_number = re.search(
        rf"{mention}(?:{operator}[-+.\d]|\s*[-+*/%])|\d\s*[=!<>]+\s*{mention}", sql, re.IGNORECASE
    )
    if with_number and not quoted:
        return pl.Series(column.numbers(), nan_to_null=True)
    labels = column.labels()
    words = labels.levels.str.to_lowercase()
    truth = words.is_in([*YES_WORDS, *NO_WORDS, "0", "1"]).all()
    compared = re.search(rf"{mention}\s*[-+*/=!<>,)]|[-+*/=<>(,]\s*{mention}", sql)
    with_truth = re.search(rf"{mention}\s*([=!<>]+|is(\s+not)?)\s*(true|false)", sql, re.IGNORECASE)
    levels = labels.levels
    if not quoted and truth and (with_truth or not compared):
        levels = words.is_in([*YES_WORDS, "1"])
    elif not quoted:
        try:
            return pl.Series(column.numbers(), nan_to_null=True)
        except DataError:
            # Numbers with a stray word must not be compared as text.
            if is_numeral(levels).sum() * 2 > len(levels):
                raise
    if levels.dtype == pl.String and labels.names and not {a or b for a, b in quoted} & set(labels.names):
        levels = pl.Series(labels.shown())
    return levels.extend_constant(None, 1).gather(np.where(labels.codes < 0, len(levels), labels.codes))
