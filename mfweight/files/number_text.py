"""Read one column of text as numbers, or say which cell is none."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from mfweight.errors import DataError, listing
from mfweight.files import numbers
from mfweight.files.labels import factorize
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints

# From a code, a message, a hint, the column, its bad rows and an option, to an error that names the lines.
RowRefusal = Callable[[str, str, str, str, Ints, str | None], DataError]


@dataclass(frozen=True, kw_only=True)
class Decimals:
    """What is known of a table's decimal mark."""

    given: str | None
    # Whether `1.234` can be read as a decimal without looking further.
    point_is_safe: bool
    # The marks that the columns read so far prove. Each further column adds its evidence.
    proven: set[str]
    # The same, after a look at the rest of the table.
    of_file: Callable[[], set[str]]

    def mark_of(self, text: pl.Series) -> str | None:
        """The mark of a tidy column: by its own evidence, else by the file's. None where doubt remains."""
        if self.given:
            return self.given
        in_column, doubtful = numbers.decimal_marks(text), text.filter(numbers.ambiguous(text))
        if len(in_column) == 2:
            points = numbers.parse(text, ".").null_count() <= numbers.parse(text, ",").null_count()
            return "." if points else ","
        if not len(doubtful):
            self.proven.update(in_column)
            return next(iter(in_column), ".")
        marks = in_column or self.of_file()
        if len(marks) == 1:
            return next(iter(marks))
        return "." if self.point_is_safe and not doubtful.str.contains(",").any() else None


@dataclass(frozen=True)
class NumberText:
    file: str
    column: str
    decimals: Decimals
    refusal: RowRefusal
    log: Log

    def read(self, cells: pl.Series, is_missing: Callable[[pl.Series], pl.Series]) -> pl.Series:
        """The cells as floats. `is_missing` marks the distinct texts that the user declared missing."""
        if self.decimals.point_is_safe:
            direct = cells.cast(pl.Float64, strict=False)
            unread = cells.filter(direct.is_null() & cells.is_not_null()).unique()
            if numbers.tidy(unread).is_null().all():
                return direct
        codes, distinct = factorize(cells)
        text = self._without_currency(numbers.tidy(distinct).set(is_missing(distinct), None))

        def rows_of(flagged: pl.Series) -> Ints:
            return np.flatnonzero(np.append(flagged.to_numpy(), False)[codes])

        if (decimal := self.decimals.mark_of(text)) is None:
            rows = rows_of(numbers.ambiguous(text))
            message = f"the mark in '{cells[int(rows[0])]}' may be decimal or may separate thousands."
            hint = "Pass --decimal . or --decimal ,"
            raise self.refusal("ambiguous_decimal", message, hint, self.column, rows, "decimal")
        parsed = numbers.parse(text, decimal)
        if len(rows := rows_of(parsed.is_null() & text.is_not_null())):
            raise self._not_a_number(cells[int(rows[0])].strip()[:40], rows, decimal)
        if (numbers.ambiguous(text) & ~text.str.contains(decimal, literal=True)).any():
            mark = "," if decimal == "." else "."
            self.log.note(
                "thousands_separator", f"In {self.file}, '{mark}' is read as a thousands separator."
            )
        return pl.Series(np.append(parsed.to_numpy(), np.nan)[codes])

    def _without_currency(self, text: pl.Series) -> pl.Series:
        text, signs = numbers.without_currency(text)
        if len(signs) > 1:
            message = f"the amounts are in several currencies: {listing(signs)}."
            raise DataError(
                "mixed_currencies", message, "Convert them to one.", file=self.file, column=self.column
            )
        if signs:
            self.log.note(
                "currency", f"In {self.file}, '{self.column}' is read as amounts in {signs[0].upper()}."
            )
        return text

    def _not_a_number(self, cell: str, rows: Ints, decimal: str) -> DataError:
        has_unit = re.fullmatch(r"\D{0,4}[-+]?\d[\d.,]* ?[^\d\s]{0,12}", cell) and re.search(
            r"[^\d\s.,+-]", cell
        )
        option: str | None
        if has_unit and len(rows) > 3:
            option, hint = None, "Remove the units or other signs from the numbers."
        elif numbers.decimal_marks(numbers.tidy(pl.Series([cell]))):
            option = "decimal"
            hint = f"The column is read with the decimal mark '{decimal}'. Use one mark, or set --decimal."
        else:
            option, hint = "na", f"Correct the cell, or pass --na '{self.column}={cell}' if it means missing."
        return self.refusal("not_a_number", f"'{cell}' is not a number.", hint, self.column, rows, option)
