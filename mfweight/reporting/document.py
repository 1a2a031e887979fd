"""A report as headings, paragraphs and tables of plain text, which every format then escapes its own way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Self, TypeVar

from mfweight.report import Estimate, Measured, Precision, Sensitivity, SplitPoint, Unblended

UNDEFINED = "-"
HIDDEN = "*"
FOR_REVIEW = "!"
WithError = Estimate | Precision | SplitPoint | Sensitivity | Unblended
Row = TypeVar("Row", bound=Measured)


class Numeral(str):
    """A number as it is shown. A spreadsheet takes the `value`, and the `layout` that shows it so."""

    __slots__ = ("layout", "value")
    value: float
    layout: str

    def __new__(cls, text: str, value: float, layout: str) -> Self:
        numeral = super().__new__(cls, text)
        numeral.value, numeral.layout = value, layout
        return numeral


@dataclass(frozen=True)
class Grid:
    """The first `labels` columns hold text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    caption: str = ""
    # Per column, a heading above its own that it shares with its neighbours.
    spanners: Sequence[str] = ()
    # How many of the last rows describe the others, as bases do.
    footer: int = 0
    # Under the caption: whom the table describes.
    base: str = ""
    # By row and column: the significance letters that stand beside a number.
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)
    # The rows that sum up others, as nets and mean scores do.
    summing: frozenset[int] = frozenset()
    # The notes of its section that explain something in this table.
    footnotes: Sequence[str] = ()
    # A short name, such as its question's column.
    name: str = ""

    @property
    def mark_widths(self) -> dict[int, int]:
        """By column that has letters: the length of the longest."""
        widths: dict[int, int] = {}
        for (_, column), letters in self.marks.items():
            widths[column] = max(widths.get(column, 0), len(letters))
        return widths

    def panels(self, widths: Sequence[int], room: int) -> list[list[int]]:
        """The columns in runs that fit the room, each with the labels.

        A spanner's stay together if they can.
        """
        labels, numbers = list(range(self.labels)), range(self.labels, len(widths))

        def fit(columns: Sequence[int]) -> bool:
            return sum(widths[column] for column in (*labels, *columns)) <= room

        panels: list[list[int]] = [[]]
        for run in [columns for _, columns in self.spans(numbers)] if self.spanners else [list(numbers)]:
            for together in [run] if fit(run) else [[column] for column in run]:
                if panels[-1] and not fit([*panels[-1], *together]):
                    panels.append([])
                panels[-1] += together
        return [labels + panel for panel in panels]

    def spans(self, columns: Sequence[int] | None = None) -> list[tuple[str, list[int]]]:
        chosen = range(len(self.spanners)) if columns is None else columns
        return [(name, list(run)) for name, run in groupby(chosen, self.spanners.__getitem__)]


@dataclass(frozen=True)
class Code:
    caption: str
    text: str


Block = str | Grid | Code


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    # Whether its tables are what the run was for.
    results: bool = False


def number(value: float | None, digits: int = 4, like: float | None = None) -> str:
    """To as many decimals as give `like` (or the value itself) `digits` significant digits."""
    if value is None:
        return UNDEFINED
    if not like or abs(like) < 1e-13 * abs(value):
        like, digits = value, digits + 2 * (like is not None)
    if value == 0:
        return count(0)
    decimals = digits - 1 - math.floor(math.log10(abs(like)))
    if abs(value) >= 1e15 or (decimals > 9 and abs(value) < 1e-4):
        return Numeral(f"{value:.{digits - 1}e}", value, f"{_decimals(digits - 1)}E+00")
    return fixed(value, max(decimals, 0))


def _decimals(decimals: int) -> str:
    return f"0.{'0' * decimals}" if decimals else "0"


def fixed(value: float | None, decimals: int) -> str:
    return (
        UNDEFINED
        if value is None
        else Numeral(f"{value:z,.{decimals}f}", value, f"#,##{_decimals(decimals)}")
    )


def count(value: float) -> str:
    return fixed(value, 0)


def percent(value: float | None, decimals: int = 1) -> str:
    return (
        UNDEFINED
        if value is None
        else Numeral(f"{100 * value:z,.{decimals}f}%", value, f"{_decimals(decimals)}%")
    )


def marked(cell: str, before: str = "", after: str = "") -> str:
    """With signs around it, which leave a number a number."""
    if not isinstance(cell, Numeral):
        return cell
    layout = "".join([before and f'"{before}"', cell.layout, after and f'"{after}"'])
    return Numeral(before + cell + after, cell.value, layout)


def published(row: Estimate, cell: str) -> str:
    """The estimate's cell under the rule for small cells."""
    if row.suppressed:
        return HIDDEN
    return marked(cell, after=FOR_REVIEW) if row.suppression_reason else cell


def p_value(value: float | None) -> str:
    if value is not None and value < 0.0001:
        return Numeral("<0.0001", value, '[<0.0001]"<0.0001";0.0000')
    return fixed(value, 4)


def figure(row: WithError, value: float | None) -> str:
    """A value on the estimate's scale: a proportion in percent, and others to the digits of the standard
    error.
    """
    if row.level is not None:
        return percent(value, 1 + sum(1e-9 < (row.se or 0) < limit for limit in (1e-3, 1e-4, 1e-5)))
    return number(value, 3, row.se or 0)


def standard_error(row: WithError) -> str:
    if row.level is not None:
        return percent(row.se, 2 + sum(1e-9 < (row.se or 0) < limit for limit in (1e-3, 1e-4, 1e-5)))
    return number(row.se, 3)


def measure_name(row: Measured) -> str:
    if row.quantile is not None:
        return f"{row.variable} quantile {row.quantile:g}"
    if row.level is not None:
        return f"{row.variable} = {row.level}"
    return f"{row.variable} {row.statistic}" if row.variable else str(row.statistic)


def group_name(row: Estimate | Precision) -> str:
    return ", ".join(row.group.values())


def full_name(row: Estimate | Precision) -> str:
    return ", ".join(filter(None, (measure_name(row), group_name(row))))


def by_measure(rows: Sequence[Row]) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(measure_name(row), []).append(row)
    return grouped


def with_footnotes(grids: Sequence[Grid]) -> list[Block]:
    """The tables, and after them each of their footnotes once."""
    return [*grids, *dict.fromkeys(note for grid in grids for note in grid.footnotes)]
