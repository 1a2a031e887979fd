"""Conditions and computed columns. The SQL parser loads only when there is SQL."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mfweight.errors import DataError, UsageError
from mfweight.files.dates import clock_text
from mfweight.numerics.arrays import Bools, Floats
from mfweight.reading.codes import warn_of_use
from mfweight.reading.rows import Rows

if TYPE_CHECKING:
    from mfweight.sql.values import Value


def _evaluate(
    rows: Rows, sql: str, place: str, view: Callable[["Value"], pl.Series], among: Bools
) -> pl.Series:
    """The expression's value in each row. `place` names it in refusals, and the rows `among` matter."""
    from mfweight.sql.evaluation import Evaluation
    from mfweight.sql.magnitudes import codes_as_amounts
    from mfweight.sql.parsing import SqlError

    def run(evaluation: Evaluation) -> pl.Series:
        values = view(evaluation.run(sql))
        return values.new_from_index(0, rows.size) if len(values) == 1 else values

    evaluation = Evaluation(rows)
    try:
        values = run(evaluation)
    except SqlError as error:
        code = "bad_where" if place == "--where" else "bad_expression"
        raise UsageError(code, f"{place}: {error}.", error.hint) from None
    except DataError as error:
        error.message = f"{error.message} It is used in {place}."
        raise
    for coded, codes in codes_as_amounts(evaluation, values, run, among):
        warn_of_use(rows.column(coded.name), codes, f"ordered or summed in {place}")
    return values


def condition(rows: Rows, sql: str, place: str, among: Bools) -> tuple[Bools, Bools]:
    """The rows that meet the condition, and those for which missing values leave it undecided."""
    outcome = _evaluate(rows, sql, place, lambda value: value.truth(), among)
    return outcome.fill_null(False).to_numpy(), outcome.is_null().to_numpy()


def numbers(rows: Rows, sql: str, place: str, among: Bools) -> Floats:
    return _evaluate(rows, sql, place, lambda value: value.number(), among).cast(pl.Float64).to_numpy()


def column(rows: Rows, sql: str, place: str) -> pl.Series:
    """In the type that it comes to, as narrow as files can hold."""
    values = _evaluate(rows, sql, place, lambda value: value.natural(), np.ones(rows.size, dtype=np.bool_))
    if values.dtype == pl.Duration:
        return clock_text(values)
    if values.dtype == pl.Int128:
        return values.cast(pl.Int64 if (values.cast(pl.Float64).abs() < 9e18).all() else pl.String)
    if values.dtype == pl.Datetime and (values == values.dt.truncate("1d")).all():
        return values.dt.date()
    return values
