"""A report as headings, paragraphs and tables of plain text, which every format then escapes its own way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from mfweight.report import Estimate, Measured

UNDEFINED = "-"
Row = TypeVar("Row", bound=Measured)


@dataclass(frozen=True)
class Grid:
    """The first `labels` columns hold text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    caption: str = ""


@dataclass(frozen=True)
class Code:
    caption: str
    text: str


Block = str | Grid | Code


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def number(value: float | None, digits: int = 4, like: float | None = None) -> str:
    """To as many decimals as give `like` (or the value itself) `digits` significant digits."""
    if value is None:
        return UNDEFINED
    if not like or abs(like) < 1e-13 * abs(value):
        like, digits = value, digits + 2 * (like is not None)
    if value == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(like)))
    if abs(value) >= 1e15 or (decimals > 9 and abs(value) < 1e-4):
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(decimals, 0)}f}"


def fixed(value: float | None, decimals: int) -> str:
    return UNDEFINED if value is None else f"{value:.{decimals}f}"


def percent(value: float | None, decimals: int = 1) -> str:
    return UNDEFINED if value is None else f"{100 * value:.{decimals}f}%"


def measure_name(row: Measured) -> str:
    if row.statistic == "quantile":
        return f"{row.variable} quantile {row.quantile:g}"
    if row.level is not None:
        return f"{row.variable} = {row.level}"
    return f"{row.variable} {row.statistic}" if row.variable else str(row.statistic)


def group_name(row: Estimate) -> str:
    return ", ".join(row.group.values())


def by_measure(rows: Sequence[Row]) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(measure_name(row), []).append(row)
    return grouped
