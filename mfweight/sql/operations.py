"""Operations on operands that have their types. A series of one entry stands for every row."""

from collections.abc import Callable

import polars as pl
from sqlglot import exp

from mfweight.sql.parsing import SqlError
from mfweight.sql.values import Value, common_kind


def apply(operation: Callable[..., pl.Expr], *operands: pl.Series) -> pl.Series:
    literals = (pl.lit(operand).first() if len(operand) == 1 else pl.lit(operand) for operand in operands)
    return pl.select(operation(*literals)).to_series()


def finite(values: pl.Series) -> pl.Series:
    """Division by 0 and the like give a missing value."""
    return values.set(~values.is_finite().fill_null(True), None) if values.dtype.is_float() else values


def call(template: str, operands: list[pl.Series]) -> pl.Series:
    """One of polars' SQL functions. The template has a pair of braces for each operand."""
    height, columns, spelt = max(map(len, operands)), {}, []
    for place, operand in enumerate(operands):
        is_plain = operand.dtype.is_numeric() or operand.dtype == pl.String
        is_literal = place > 0 and len(operand) == 1 and not operand.has_nulls() and is_plain
        spelt.append(exp.convert(operand[0]).sql() if is_literal else f"a{place}")
        columns[f"a{place}"] = operand.new_from_index(0, height) if len(operand) == 1 else operand
    # Some versions of polars make a value of a missing operand.
    complete = pl.all_horizontal(pl.all().is_not_null())
    return (
        pl.DataFrame(columns).select(pl.when(complete).then(pl.sql_expr(template.format(*spelt)))).to_series()
    )


def alike(values: list[Value]) -> list[pl.Series]:
    kind = common_kind(values)
    return [value.view(kind) for value in values]


def first_true(tests: list[pl.Series], results: list[pl.Series]) -> pl.Series:
    """The result of each row's first test that holds. The last result is for rows where none does."""
    chosen = results[-1]
    for test, result in zip(tests[::-1], results[-2::-1], strict=True):
        chosen = apply(lambda holds, yes, no: pl.when(holds).then(yes).otherwise(no), test, result, chosen)
    return chosen


def rounded(values: pl.Expr, digits: pl.Expr) -> pl.Expr:
    """Halves go away from 0. Negative digits round to tens, hundreds and so on."""
    scale = pl.lit(10.0).pow(digits.cast(pl.Float64).abs())
    fine, coarse = (
        (values * scale).round(0, "half_away_from_zero"),
        (values / scale).round(0, "half_away_from_zero"),
    )
    return (
        pl.when(digits < 0)
        .then(coarse * scale)
        .when(fine.is_finite())
        .then(fine / scale)
        .when(digits > 0)
        .then(values)
    )


def searched(value: Value, search: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Search a value's text. Labelled codes are searched as codes, unless only their labels have a match."""
    in_codes = search(value.code_text())
    if not value.is_labelled:
        return in_codes
    in_labels = search(value.text())
    if in_codes.any() and (in_labels & ~in_codes).any():
        raise SqlError(
            f"the pattern fits both codes and labels of {value.name}",
            "Write CAST(column AS TEXT) for its codes, or label(column) for its labels.",
        )
    return in_codes if in_codes.any() else in_labels
