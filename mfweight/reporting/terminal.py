"""Reports as fixed-width text.

The layout is plain strings, so that a thousand rows print at once; rich adds the styles.
"""

import textwrap
from collections.abc import Iterator, Sequence
from typing import IO

from mfweight.errors import printable
from mfweight.reporting.document import Code, Grid, Section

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


def _spanners(grid: Grid, columns: Sequence[int], widths: Sequence[int]) -> Iterator[Line]:
    spans = [
        (printable(name), sum(widths[column] + len(_GAP) for column in own) - len(_GAP))
        for name, own in grid.spans(columns)
    ]
    cells = [_wrap(name, room) for name, room in spans]
    for depth in range(-max(map(len, cells)), 0):
        texts = [cell[depth] if -depth <= len(cell) else "" for cell in cells]
        yield (
            _GAP.join(
                text + " " * (room - _width(text)) for text, (_, room) in zip(texts, spans, strict=True)
            ).rstrip(),
            "bold",
        )
    yield _GAP.join(("-" if name else " ") * room for name, room in spans).rstrip(), "dim"


def _grid(grid: Grid, width: int) -> Iterator[Line]:
    """Labels wrap and numbers never do; columns that still do not fit continue in another panel."""
    table = [[printable(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(1, *map(_width, column)) for column in zip(*table, strict=True)]
    for column in range(grid.labels, len(widths)):
        widths[column] = max(
            min(widths[column], _NARROWEST_LABEL), *(_width(row[column]) for row in table[1:]), 1
        )
    numbers = range(grid.labels, len(widths))

    def used(columns: Sequence[int]) -> int:
        return sum(widths[column] + len(_GAP) for column in (*range(grid.labels), *columns)) - len(_GAP)

    while (
        used(numbers) > width
        and widths[widest := max(range(grid.labels), key=widths.__getitem__)] > _NARROWEST_LABEL
    ):
        widths[widest] = max(_NARROWEST_LABEL, min(width, widths[widest] - 1))
    panels: list[list[int]] = [[]]
    # Columns under one spanner stay together where they can.
    for run in [own for _, own in grid.spans(numbers)] if grid.spanners else [[own] for own in numbers]:
        for together in [run] if used(run) <= width else [[own] for own in run]:
            if panels[-1] and used([*panels[-1], *together]) > width:
                panels.append([])
            panels[-1] += together
    for index, panel in enumerate(panels):
        columns = [*range(grid.labels), *panel]
        if index:
            yield "", ""
        if grid.spanners:
            yield from _spanners(grid, columns, widths)
        for position, row in enumerate(table):
            cells = [_wrap(row[column], widths[column]) for column in columns]
            for depth in range(max(map(len, cells))):
                texts = [cell[depth] if depth < len(cell) else "" for cell in cells]
                pads = [
                    " " * (widths[column] - _width(text)) for column, text in zip(columns, texts, strict=True)
                ]
                aligned = [
                    text + pad if column < grid.labels else pad + text
                    for column, text, pad in zip(columns, texts, pads, strict=True)
                ]
                yield _GAP.join(aligned).rstrip(), "" if position else "bold"
            if position in (0, len(grid.rows) - grid.footer if grid.footer else 0):
                yield "-" * used(panel), "dim"


def lines(sections: Sequence[Section], width: int = WIDTH) -> Iterator[Line]:
    for index, section in enumerate(sections):
        if index:
            yield "", ""
        yield from ((line, "bold cyan") for line in _wrap(printable(section.title), width))
        previous: object = None
        for block in section.blocks:
            if previous is not None and not (isinstance(previous, str) and isinstance(block, str)):
                yield "", ""
            if isinstance(block, str):
                style = "yellow" if section.title == "Warnings" else ""
                yield from ((line, style) for line in _wrap(printable(block), width, "  "))
            else:
                yield from ((line, "italic") for line in _wrap(printable(block.caption), width) if line)
                yield from (
                    ((f"  {printable(line)}", "") for line in block.text.split("\n"))
                    if isinstance(block, Code)
                    else _grid(block, width)
                )
            previous = block


def plain_text(sections: Sequence[Section]) -> str:
    return "".join(f"{line}\n" for line, _ in lines(sections))


def show(sections: Sequence[Section], stream: IO[str], styled: bool) -> None:
    if not styled:
        stream.writelines(f"{line}\n" for line, _ in lines(sections))
        return
    from rich.console import Console
    from rich.text import Text

    console, text = Console(file=stream), Text()
    for line, style in lines(sections, min(max(console.width, 40), 120)):
        text.append(f"{line}\n", style or None)
    console.print(text, end="", soft_wrap=True)
