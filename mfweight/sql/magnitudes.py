"""Does an expression treat a code for "Don't know" as an amount?

The expression is run again with the code's amount changed, while tests for equality still see the code. So
`rating >= 4` takes in the code 8, and neither `rating BETWEEN 4 AND 5` nor `rating < 8` does.
"""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from mfweight.files.non_answers import non_answers
from mfweight.numerics.arrays import Bools
from mfweight.sql.columns import SourceColumn
from mfweight.sql.evaluation import Evaluation
from mfweight.sql.parsing import SqlError


def codes_as_amounts(
    evaluation: Evaluation, result: pl.Series, rerun: Callable[[Evaluation], pl.Series], among: Bools
) -> Iterator[tuple[SourceColumn, dict[float, str]]]:
    """Each column whose non-answers shape the `result` by their size in the rows `among`, and the codes."""
    for name, value in evaluation.columns.items():
        labels = value.column.value_labels
        if not labels or value.kind != "number":
            continue
        amounts = value.number().cast(pl.Float64).to_numpy()
        seen = np.unique(amounts[~np.isnan(amounts)])
        codes = non_answers(labels, seen.tolist())
        answers, is_code = seen[~np.isin(seen, list(codes))], np.isin(amounts, list(codes))
        if not len(answers) or not (is_code & among).any():
            continue
        is_high = amounts > answers.mean()
        trials = (
            np.where(is_high, answers[-1], answers[0]),
            np.where(is_high, answers[0], answers[-1]),
            amounts + np.where(is_high, 0.25, -0.25),
            amounts * 2,
        )
        try:
            as_nearest, as_farthest, nudged, doubled = (
                _same(result, rerun(evaluation.supposing(name, np.where(is_code, trial, amounts))))
                for trial in trials
            )
        except SqlError:
            # The column is an argument that must be whole, such as a position in a text.
            continue
        ordered = as_nearest & ~as_farthest & _holds(result)
        summed = ~nudged & ~doubled if result.dtype.is_numeric() else np.zeros(len(result), dtype=np.bool_)
        if len(taken := np.unique(amounts[(ordered | summed) & is_code & among])):
            yield value.column, {code: codes[code] for code in taken.tolist()}


def _same(result: pl.Series, other: pl.Series) -> Bools:
    if result.dtype.is_numeric() and other.dtype.is_numeric():
        result, other = result.cast(pl.Float64), other.cast(pl.Float64)
    return result.eq_missing(other.cast(result.dtype, strict=False)).to_numpy()


def _holds(result: pl.Series) -> Bools:
    """Where the result is a value, and not just the absence of one: neither missing, false nor 0."""
    if result.dtype == pl.Boolean or result.dtype.is_numeric():
        return (result.cast(pl.Float64) != 0).fill_null(False).to_numpy()
    return result.is_not_null().to_numpy()
