"""Match a margin's levels with the rows' values."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from mfweight.arrays import Bools, Ints, counts, cross, first_rows
from mfweight.errors import listing, suggest
from mfweight.files.labels import Labels, canonical, is_numeral, unify
from mfweight.survey.rows import Column, Rows
from mfweight.survey.target_file import Lines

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


def match_levels(
    rows: Rows, lines: Lines, inside: Bools, complete: Callable[[Column, Labels, Bools], Labels]
) -> tuple[Ints, list[str]]:
    """Each row's position among the margin's lines (-1 outside, or where it is not known), and their names.

    `complete` deals with the missing values of a column.
    """
    variable, count = lines.variable, len(lines.levels)
    mark = next((m for m in "*:×#" if m in variable and not rows.has(variable)), "")
    columns = [rows.column(name.strip()) for name in (variable.split(mark) if mark else [variable])]
    split = [level.split(mark) if mark else [level] for level in lines.levels]
    if any(wrong := [len(parts) != len(columns) for parts in split]):
        raise lines.refusal(
            "bad_target",
            f"the level does not match '{variable}'.",
            f"Write one level per variable, joined by '{mark}'.",
            "level",
            wrong,
        )
    found = [complete(column, column.labels(), inside) for column in columns]
    inside = np.logical_and.reduce([inside, *(labels.codes >= 0 for labels in found)])
    joined, shown = [], []
    for position, labels in enumerate(found):
        wanted = canonical(pl.Series([parts[position].strip() for parts in split]))
        distinct = wanted.unique(maintain_order=True)
        codes = wanted.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32)
        ours, theirs = unify([_banded(labels, distinct.to_list(), lines), Labels(codes, distinct)])
        joined.append(np.concatenate([theirs.codes, ours.codes[inside]]))
        shown.append(ours.shown())
    cell, cells = cross(*joined)
    target_cell, row_cell, first = cell[:count], cell[count:], first_rows(cell, cells)
    if (twice := counts(target_cell, cells)[target_cell] > 1).any():
        raise lines.refusal(
            "bad_target", f"a level of '{variable}' has two targets.", "Keep one.", "level", twice.tolist()
        )

    def spelt(code: int) -> str:
        return mark.join(own[codes[first[code]]] for own, codes in zip(shown, joined, strict=True))

    if (empty := (counts(row_cell, cells)[target_cell] == 0) & (lines.totals > 0)).any():
        level, total = lines.levels[int(empty.argmax())], lines.totals[empty][0]
        hint = f"Merge it with another level. {suggest(level, map(spelt, np.unique(row_cell)[:1000]))}"
        raise lines.refusal(
            "target_without_rows",
            f"no row has {variable} = {level}, whose target is {total:g}.",
            hint,
            "level",
            empty.tolist(),
        )
    position_of = np.full(cells, -1, dtype=np.int32)
    position_of[target_cell] = np.arange(count)
    index = np.full(len(inside), -1, dtype=np.int32)
    index[inside] = position_of[row_cell]
    untargeted = listing(map(spelt, np.flatnonzero(position_of < 0)[:50]))
    hint = f"Add a line for each level to {lines.table.name}, merge levels, or declare it missing with --na."
    columns[0].check(
        inside & (index < 0), "level_without_target", f"{variable} = {untargeted} has no target.", hint
    )
    return index, list(map(spelt, target_cell))
