"""Reports as fixed-width text.

The layout is plain strings, so that a thousand rows print at once; rich adds the styles.
"""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import IO

from mfweight.errors import printable
from mfweight.reporting.document import Block, Code, Grid, Section

WIDTH = 80
_NARROWEST_LABEL = 14
_GAP = "  "

# A line and its rich style.
Line = tuple[str, str]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    if _width(text) <= width:
        return [text]
    # Wide characters take two cells each.
    room = width if _width(text) <= len(text) else width // 2
    return textwrap.wrap(
        text, max(room, len(indent) + 1), subsequent_indent=indent, break_on_hyphens=False
    ) or [""]


def _padded(text: str, width: int, left: bool) -> str:
    pad = " " * (width - _width(text))
    return text + pad if left else pad + text


class _Table:
    """Labels wrap and numbers never do. Columns that still do not fit continue in another panel."""

    def __init__(self, grid: Grid, width: int, rule: str) -> None:
        self._grid, self._rule, self._marks = grid, rule, grid.mark_widths
        self._cells = [[printable(cell) for cell in row] for row in (grid.header, *grid.rows)]
        self._widths = widths = [max(1, *map(_width, column)) for column in zip(*self._cells, strict=True)]
        # Headings stay on one line only where the whole table then fits.
        if self._across(range(len(widths))) > width:
            for column in range(grid.labels, len(widths)):
                heading = _longest_word(self._cells[0][column], width // 3)
                widths[column] = max(heading, 1, *(_width(row[column]) for row in self._cells[1:]))
        excess = self._across(range(len(widths))) - width
        for column in sorted(range(grid.labels), key=lambda column: -widths[column]):
            least = max(_NARROWEST_LABEL, *(_longest_word(row[column], width // 3) for row in self._cells))
            # A table that is split anyway keeps its labels readable.
            least = max(least, width // 3) if excess > widths[column] - least and grid.spanners else least
            cut = max(min(excess, widths[column] - least), 0)
            widths[column], excess = widths[column] - cut, excess - cut
        self._panels = grid.panels(
            [self._room(column) + len(_GAP) for column in range(len(widths))], width + len(_GAP)
        )

    def _room(self, column: int) -> int:
        return self._widths[column] + (self._marks[column] + 1 if column in self._marks else 0)

    def _across(self, columns: Sequence[int]) -> int:
        return sum(self._room(column) + len(_GAP) for column in columns) - len(_GAP)

    def _spanners(self, columns: Sequence[int]) -> Iterator[Line]:
        spans = [(printable(name), self._across(run)) for name, run in self._grid.spans(columns)]
        cells = [_wrap(name, room) for name, room in spans]
        for depth in range(-max(map(len, cells)), 0):
            texts = [cell[depth] if -depth <= len(cell) else "" for cell in cells]
            yield (
                _GAP.join(
                    _padded(text, room, True) for text, (_, room) in zip(texts, spans, strict=True)
                ).rstrip(),
                "bold",
            )
        yield _GAP.join((self._rule if name else " ") * room for name, room in spans).rstrip(), "dim"

    def _row(self, index: int, columns: Sequence[int]) -> Iterator[str]:
        """The lines of one row. The header is row −1."""
        grid, row = self._grid, self._cells[index + 1]
        cells = [_wrap(row[column], self._widths[column]) for column in columns]
        for depth, line in enumerate(zip_longest(*cells, fillvalue="")):
            texts = []
            for column, cell in zip(columns, line, strict=True):
                text = _padded(cell, self._widths[column], column < grid.labels)
                if column in self._marks:
                    text += " " + ("" if depth else grid.marks.get((index, column), "")).ljust(
                        self._marks[column]
                    )
                texts.append(text)
            yield _GAP.join(texts).rstrip()

    def lines(self) -> Iterator[Line]:
        grid, body = self._grid, len(self._grid.rows) - self._grid.footer
        for number, columns in enumerate(self._panels):
            if number:
                yield "", ""
            if any(name for name in (grid.spanners[column] for column in columns if grid.spanners)):
                yield from self._spanners(columns)
            for index in range(-1, len(grid.rows)):
                if index in (0, body):
                    yield self._rule * self._across(columns), "dim"
                style = "bold" if index < 0 or index in grid.summing else ""
                yield from ((line, "dim" if index >= body else style) for line in self._row(index, columns))


def _longest_word(text: str, most: int) -> int:
    return min(max(map(_width, text.split()), default=0), most)


def _block(block: Block, style: str, width: int, rule: str) -> Iterator[Line]:
    if isinstance(block, str):
        yield from ((line, style) for line in _wrap(printable(block), width, "  "))
        return
    yield from ((line, "bold") for line in _wrap(printable(block.caption), width) if line)
    if isinstance(block, Code):
        yield from ((f"  {printable(line)}", "") for line in block.text.split("\n"))
    else:
        yield from ((line, "italic") for line in _wrap(printable(block.base), width, "  ") if line)
        yield from _Table(block, width, rule).lines()


def lines(
    sections: Sequence[Section], title: str | None, width: int = WIDTH, rule: str = "-"
) -> Iterator[Line]:
    """The sections, with a blank line around each table."""
    if title:
        yield from ((line, "bold underline") for line in _wrap(printable(title), width))
    for index, section in enumerate(sections):
        if index or title:
            yield "", ""
        yield from ((line, "bold cyan") for line in _wrap(printable(section.title), width) if line)
        previous: Block | None = None
        for block in section.blocks:
            if previous is not None and not (isinstance(previous, str) and isinstance(block, str)):
                yield "", ""
            yield from _block(block, "yellow" if section.title == "Warnings" else "", width, rule)
            previous = block


def plain_text(sections: Sequence[Section], title: str | None = None) -> str:
    return "".join(f"{line}\n" for line, _ in lines(sections, title))


def show(sections: Sequence[Section], title: str | None, stream: IO[str], styled: bool) -> None:
    """On a terminal, use its width and its styles."""
    if not styled:
        stream.write(plain_text(sections, title))
        return
    from rich.console import Console
    from rich.text import Text

    console, text = Console(file=stream), Text()
    rule = "-" if console.options.ascii_only else "─"
    for line, style in lines(sections, title, min(max(console.width, 40), 200), rule):
        text.append(f"{line}\n", style or None)
    console.print(text, end="", soft_wrap=True)
