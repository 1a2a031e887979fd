"""A table with the columns of a second one, matched on a key."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np
import polars as pl

from mfweight.errors import DataError
from mfweight.files.labels import Labels, canonical, one_spelling_by_row
from mfweight.files.table import Metadata, Table
from mfweight.numerics.arrays import Floats, Ints


def matching_rows(left: Table, right: Table, on: Sequence[str]) -> Ints:
    """For each left row, the right row with its key, or -1. A blank key matches nothing."""
    keys = [
        one_spelling_by_row([canonical(table.raw(table.require(name))) for table in (left, right)])
        for name in on
    ]
    ours, theirs = (
        pl.DataFrame({f"key{place}": pair[side].replace("", None) for place, pair in enumerate(keys)})
        for side in (0, 1)
    )
    numbered = theirs.with_row_index("row").drop_nulls()
    if numbered.n_unique(theirs.columns) < len(numbered):
        rows = numbered.filter(pl.struct(theirs.columns).is_duplicated())["row"].to_numpy()
        message, hint = (
            "a key stands more than once, so its rows cannot be told apart.",
            "Keep one row per key, or add to --on.",
        )
        raise right.refusal("duplicate_key", message, hint, right.require(on[0]), rows)
    matched = ours.join(numbered, theirs.columns, "left", maintain_order="left")["row"]
    return matched.cast(pl.Int64).fill_null(-1).to_numpy()


class JoinedTable(Table):
    """Every row of `left`.

    Each column is still read by its own file's reader, and refused at its own lines.
    """

    def __init__(self, left: Table, right: Table, row: Ints, on: Sequence[str]) -> None:
        """`row` holds each left row's match in `right`, or -1."""
        self._left, self._right, self._row = left, right, row
        self._index = pl.Series(row).replace(-1, None)
        keys = {right.require(name) for name in on}
        self._added = [
            column
            for column in right.columns
            if column and column not in keys and not self._is_repeat(column)
        ]
        super().__init__(
            left.name, [*left.columns, *self._added], pl.LazyFrame(), left.height, left.options, left.log
        )
        self.repeated, self.size, self.sha256 = left.repeated | right.repeated, left.size, left.sha256
        for kind in fields(Metadata):
            added = {
                column: value
                for column, value in getattr(right.metadata, kind.name).items()
                if column in self._added
            }
            setattr(self.metadata, kind.name, getattr(left.metadata, kind.name) | added)

    def _is_repeat(self, column: str) -> bool:
        """Whether the left table has this column too. The two must then agree."""
        if (ours := self._left.find(column)) is None:
            return False
        spelt = [canonical(self._left.raw(ours)), canonical(self._right.raw(column).gather(self._index))]
        stored, joined = one_spelling_by_row(spelt)
        differs = (joined.is_not_null() & stored.ne_missing(joined)).to_numpy()
        message = f"{self._right.name} has this column too, with other values."
        self._left.check(differs, "column_exists", message, "Rename the column in one of the files.", ours)
        return True

    def source(self, column: str) -> Table:
        return self._right if column in self._added else self._left

    def aligned(self, column: str, values: pl.Series) -> pl.Series:
        """From a column on its source's rows to one on these."""
        return values.gather(self._index) if column in self._added else values

    def refusal(
        self, code: str, message: str, hint: str, column: str | None, rows: Ints, option: str | None = None
    ) -> DataError:
        if column not in self._added:
            return self._left.refusal(code, message, hint, column, rows, option)
        if (self._row[rows] >= 0).all():
            return self._right.refusal(code, message, hint, column, np.unique(self._row[rows]), option)
        message = f"{message} These rows have no match in {self._right.name}."
        return self._left.refusal(code, message, hint, column, rows[self._row[rows] < 0], option)

    def load(
        self,
        numeric: Sequence[str] = (),
        text: Sequence[str] = (),
        small: Sequence[str] = (),
        few: Sequence[str] = (),
    ) -> None:
        for table in (self._left, self._right):
            table.load(
                *(
                    [c for c in kind if c not in self.derived and self.source(c) is table]
                    for kind in (numeric, text, small, few)
                )
            )

    def release(self, columns: Sequence[str]) -> None:
        for column in columns:
            self.source(column).release([column])

    def dtype(self, column: str) -> pl.DataType:
        return super().dtype(column) if column in self.derived else self.source(column).dtype(column)

    def has_repeats(self, column: str) -> bool:
        return column in self.derived or column in self._added or self._left.has_repeats(column)

    def raw(self, column: str) -> pl.Series:
        return (
            super().raw(column)
            if column in self.derived
            else self.aligned(column, self.source(column).raw(column))
        )

    def exported(self, column: str, package: str | None) -> pl.Series:
        return (
            self.raw(column)
            if column in self.derived
            else self.aligned(column, self.source(column).exported(column, package))
        )

    def numbers(self, column: str, keep_codes: bool = False, out: Floats | None = None) -> Floats:
        if column in self.derived:
            return super().numbers(column, keep_codes, out)
        if column not in self._added:
            return self._left.numbers(column, keep_codes, out)
        return np.append(self._right.numbers(column, keep_codes), np.nan).take(self._row, out=out)

    def labels(self, column: str) -> Labels:
        if column in self.derived:
            return super().labels(column)
        labels = self.source(column).labels(column)
        return (
            replace(labels, codes=np.append(labels.codes, np.int32(-1))[self._row])
            if column in self._added
            else labels
        )

    def stored_order(self, column: str) -> list[str] | None:
        return None if column in self.derived else self.source(column).stored_order(column)

    def batches(self, rows: int) -> Iterator[pl.DataFrame]:
        self.load(text=self._added)
        others, start = {column: self.raw(column) for column in (*self._added, *self.derived)}, 0
        for batch in self._left.batches(rows):
            yield batch.with_columns(
                values.slice(start, batch.height).alias(name) for name, values in others.items()
            )
            start += batch.height
