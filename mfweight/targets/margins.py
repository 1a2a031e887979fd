"""Match a margin's levels with the rows' values."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.errors import listing, suggest
from mfweight.files.labels import Labels, canonical, is_numeral, unify
from mfweight.numerics.arrays import Bools, Ints, counts, cross, first_rows
from mfweight.reading.codes import warn_of_codes
from mfweight.reading.rows import Column, Rows
from mfweight.targets.lines import Lines, crossed_names, crossing_mark

_NUMBER = r"(-?\d+(?:\.\d+)?)"
# Each band's ends, both inside it.
_BANDS: dict[str, Callable[..., tuple[float, float]]] = {
    rf"{_NUMBER} ?(?:-|–|to) ?{_NUMBER}": lambda low, high: (low, high),
    rf"{_NUMBER} ?(?:\+|(?:and|or) (?:over|more|older|up))": lambda low: (low, np.inf),
    rf"(?:>=|≥) ?{_NUMBER}": lambda low: (low, np.inf),
    rf"(?:>|over) ?{_NUMBER}": lambda low: (np.nextafter(low, np.inf), np.inf),
    rf"(?:<=|≤) ?{_NUMBER}": lambda high: (-np.inf, high),
    rf"(?:<|under) ?{_NUMBER}": lambda high: (-np.inf, np.nextafter(high, -np.inf)),
    _NUMBER: lambda value: (value, value),
}


def _band(level: str) -> tuple[float, float] | None:
    matches = ((re.fullmatch(pattern, level.lower()), ends) for pattern, ends in _BANDS.items())
    return next((ends(*map(float, match.groups())) for match, ends in matches if match), None)


def _banded(labels: Labels, wanted: list[str], lines: Lines) -> Labels:
    """A numeric column's values as the bands that they fall in. 24.5 lies in 18-24 if 25-34 follows."""
    bands = {level: _band(level) for level in wanted if level not in labels.names.values()}
    if (
        not bands
        or None in bands.values()
        or is_numeral(pl.Series(list(bands))).all()
        or not is_numeral(labels.levels).all()
    ):
        return labels
    values, names = labels.levels.cast(pl.Float64).to_numpy(), labels.levels.to_numpy().copy()
    starts, taken = {band[0] for band in bands.values() if band}, np.zeros(len(values), dtype=np.bool_)
    for level, (low, high) in ((level, band) for level, band in bands.items() if band):
        inside = (values >= low) & (
            values < high + 1 if high + 1 in starts and high % 1 == 0 else values <= high
        )
        if (twice := inside & taken).any():
            message = f"{lines.variable} = {values[twice][0]:g} lies in both {names[twice][0]} and {level}."
            raise lines.refusal("bad_target", message, "Let one band end below the next.", "level")
        names[inside], taken = level, taken | inside
    levels, code = np.unique(names.astype(str), return_inverse=True)
    return Labels(np.append(code, -1).astype(np.int32)[labels.codes], pl.Series(levels), labels.names)


@dataclass(frozen=True)
class Margin:
    """A margin's lines, matched with the rows. A cell is a combination of levels in either of them."""

    lines: Lines
    columns: list[Column]
    # The columns whose numbers were put into bands.
    banded: list[Column]
    # Each line's cell, and each row's: -1 outside the margin's scope, or where a value is not known.
    line_cell: Ints
    row_cell: Ints
    cells: int
    cell_name: Callable[[int], str]

    @property
    def names(self) -> list[str]:
        return list(map(self.cell_name, self.line_cell))

    @cached_property
    def position(self) -> Ints:
        """Each row's line, or -1."""
        line_of_cell = np.full(self.cells + 1, -1, dtype=np.int32)
        line_of_cell[self.line_cell] = np.arange(len(self.line_cell))
        return line_of_cell[self.row_cell]

    def check(self, needed: Bools) -> None:
        """Refuse a target that none of the `needed` rows counts towards, and such rows without a target."""
        lines, variable = self.lines, self.lines.variable
        placed = needed & (self.row_cell >= 0)
        rows_in_cell = counts(self.row_cell[placed], self.cells)
        if (empty := (rows_in_cell[self.line_cell] == 0) & (lines.totals > 0)).any():
            level, total = lines.levels[int(empty.argmax())], lines.totals[empty][0]
            occupied = map(self.cell_name, np.flatnonzero(rows_in_cell)[:1000])
            raise lines.refusal(
                "target_without_rows",
                f"no row has {variable} = {level}, whose target is {total:g}.",
                f"Merge it with another level. {suggest(level, occupied)}",
                "level",
                empty.tolist(),
            )
        if (stray := placed & (self.position < 0)).any():
            levels = listing(map(self.cell_name, np.unique(self.row_cell[stray])[:50]))
            remedy = "Spell it as in" if lines.column else "Add a line for each level to"
            self.columns[0].check(
                stray,
                "level_without_target",
                f"{variable} = {levels} has no target.",
                f"{remedy} {lines.table.name}, merge levels, or declare it missing with --na.",
            )
        for column in self.banded:
            warn_of_codes(column, column.numbers()[placed], f"put into the bands of {lines.table.name}")


def match_levels(
    rows: Rows, lines: Lines, inside: Bools, complete: Callable[[Column, Labels], Labels]
) -> Margin:
    """Match a margin's lines with the rows `inside` its scope. `complete` deals with missing values."""
    variable, count = lines.variable, len(lines.levels)
    mark, columns = crossing_mark(variable, rows), list(map(rows.column, crossed_names(variable, rows)))
    split = [level.split(mark) if mark else [level] for level in lines.levels]
    if any(wrong := [len(parts) != len(columns) for parts in split]):
        raise lines.refusal(
            "bad_target",
            f"the level does not match '{variable}'.",
            f"Write one level per variable, joined by '{mark}'.",
            "level",
            wrong,
        )
    by_column = [complete(column, column.labels()) for column in columns]
    inside = np.logical_and.reduce([inside, *(labels.codes >= 0 for labels in by_column)])
    joined, shown, banded = [], [], []
    for position, labels in enumerate(by_column):
        wanted = canonical(pl.Series([parts[position].strip() for parts in split]))
        distinct = wanted.unique(maintain_order=True)
        codes = wanted.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32)
        in_bands = _banded(labels, distinct.to_list(), lines)
        if in_bands is not labels and columns[position].value_labels:
            banded.append(columns[position])
        ours, theirs = unify([in_bands, Labels(codes, distinct)])
        joined.append(np.concatenate([theirs.codes, ours.codes[inside]]))
        shown.append(ours.shown())
    cell, cells = cross(*joined)
    target_cell, first = cell[:count], first_rows(cell, cells)
    if (twice := counts(target_cell, cells)[target_cell] > 1).any():
        raise lines.refusal(
            "bad_target", f"a level of '{variable}' has two targets.", "Keep one.", "level", twice.tolist()
        )

    def spelt(code: int) -> str:
        return mark.join(names[codes[first[code]]] for names, codes in zip(shown, joined, strict=True))

    row_cell = np.full(len(inside), -1, dtype=np.int32)
    row_cell[inside] = cell[count:]
    return Margin(lines, columns, banded, target_cell, row_cell, cells, spelt)
