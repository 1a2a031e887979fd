"""Reports as Excel workbooks: contents, a sheet per table, the weighting and the methods."""

import io
import re
import textwrap
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cache
from itertools import accumulate
from typing import Any

from mfweight.errors import DataError, printable
from mfweight.report import Report, SurveyReport
from mfweight.reporting.document import Block, Code, Grid, Numeral, Section
from mfweight.reporting.outline import sections, title_of
from mfweight.reporting.statement import STATEMENT

_ROWS, _COLUMNS, _CHARACTERS = 1_048_576, 16_384, 32_767
_METHODS = ("Method", "Estimators", "Warnings", "Notes", "Run", STATEMENT)
_LINE_HEIGHT = 15
_TEXT_WIDTH, _PAGE_WIDTH = 100, 180
_FIXED_NAMES = ("Contents", "Weighting", "Details", "Methods", "History")


class _Sheet:
    """Written from the top down. Text is always written as a string, so none becomes a formula."""

    def __init__(self, book: Any, name: str, style: Any) -> None:
        self.sheet, self.style, self.row = book.add_worksheet(name), style, 0
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self._large: set[int] = set()
        self._widths: dict[int, int] = {}
        # Per row: the texts that may wrap, each with the columns that it spans.
        self._wrapping: dict[int, list[tuple[str, range]]] = {}
        self._paragraphs: list[tuple[int, str, Any]] = []

    def text(self, text: str, **style: Any) -> None:
        self._paragraphs.append(
            (self.row, printable(text)[:_CHARACTERS], self.style(text_wrap=True, valign="top", **style))
        )
        self.row += 1

    def heading(self, text: str) -> None:
        self._large.add(self.row)
        self.text(text, bold=True, font_size=13)

    def cell(self, column: int, cell: str, widest: int = 16, **style: Any) -> None:
        if isinstance(cell, Numeral):
            self.sheet.write_number(self.row, column, cell.value, self.style(num_format=cell.layout, **style))
        elif cell:
            self._wrapping.setdefault(self.row, []).append((cell, range(column, column + 1)))
            self.sheet.write_string(
                self.row,
                column,
                printable(cell)[:_CHARACTERS],
                self.style(num_format="@", text_wrap=True, **style),
            )
        else:
            self.sheet.write_blank(self.row, column, None, self.style(**style))
        width = len(cell) if len(cell) <= widest else max(widest, *map(len, cell.split()), 0)
        self._widths[column] = max(self._widths.get(column, 9), width + 2)

    def grid(self, grid: Grid, freeze: bool = False) -> None:
        """Write a table. With `freeze`, its headings and labels stay in view."""
        if self.row + len(grid.rows) + 10 > _ROWS or len(grid.header) > _COLUMNS:
            message = (
                f"a table of {len(grid.rows)} rows and {len(grid.header)} columns does not fit a worksheet."
            )
            raise DataError("too_many_cells", message, "Write the report as .csv.")
        # A column with significance letters is followed by a narrow one that holds them.
        marks = grid.mark_widths
        place = list(
            accumulate((2 if column in marks else 1 for column in range(len(grid.header))), initial=0)
        )
        for name, columns in grid.spans():
            style, first, last = (
                self.style(bold=True, align="center", bottom=int(bool(name)), text_wrap=True),
                place[columns[0]],
                place[columns[-1] + 1] - 1,
            )
            if last > first:
                self.sheet.merge_range(self.row, first, self.row, last, "", style)
            self.sheet.write_string(self.row, first, printable(name)[:_CHARACTERS], style)
            self._wrapping.setdefault(self.row, []).append((name, range(first, last + 1)))
        self.row += bool(grid.spanners)
        if freeze:
            self.sheet.freeze_panes(self.row + 1, grid.labels)
            self.sheet.repeat_columns(0, max(grid.labels - 1, 0))
        for index, cells in enumerate((grid.header, *grid.rows), -1):
            look = {
                "bold": index < 0 or index in grid.summing,
                "bottom": int(index in (-1, len(grid.rows) - grid.footer - 1)),
            }
            for column, cell in enumerate(cells):
                is_label = column < grid.labels
                self.cell(
                    place[column], cell, 50 if is_label else 16, align="left" if is_label else "right", **look
                )
                if column in marks and (look["bottom"] or (index, column) in grid.marks):
                    letters = self.style(font_color="#1f5fa8", font_size=9, bottom=look["bottom"])
                    self.sheet.write_string(
                        self.row, place[column] + 1, grid.marks.get((index, column), ""), letters
                    )
            self.row += 1
        for column, width in marks.items():
            self._widths[place[column] + 1] = max(self._widths.get(place[column] + 1, 0), width + 2)
        self.row += 1

    def block(self, block: Block) -> None:
        if isinstance(block, str):
            return self.text(block)
        if block.caption:
            self.text(block.caption, italic=True)
        if isinstance(block, Grid):
            if block.base:
                self.text(block.base)
            return self.grid(block)
        assert isinstance(block, Code)
        for line in block.text.split("\n"):
            self.text(line, font_name="Courier New")
        return None

    def sections(self, outline: Sequence[Section]) -> None:
        for section in outline:
            self.heading(section.title)
            for block in section.blocks:
                self.block(block)
            self.row += 1

    def finish(self) -> None:
        """Paragraphs run across the columns, whose widths are known only now."""
        widths = [self._widths.get(column, 9) for column in range(max(self._widths, default=0) + 1)]
        if sum(widths) < _TEXT_WIDTH - 9:
            widths.append(_TEXT_WIDTH - sum(widths))
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        across = next((n for n in range(2, len(widths)) if sum(widths[:n]) >= _TEXT_WIDTH), len(widths))
        for row, text, style in self._paragraphs:
            self.sheet.merge_range(row, 0, row, across - 1, "", style)
            self.sheet.write_string(row, 0, text, style)
            self._wrapping[row] = [(text, range(across))]
        # Spreadsheets do not all fit a row to its wrapped text, so the heights are set.
        for row, texts in self._wrapping.items():
            scale = 0.75 if row in self._large else 1.0
            lines = max(
                _lines(text, int(scale * sum(widths[span.start : span.stop]))) for text, span in texts
            )
            if lines > 1 or row in self._large:
                self.sheet.set_row(row, min(409, 3 + lines * (18 if row in self._large else _LINE_HEIGHT)))
        if sum(widths) <= _PAGE_WIDTH:
            self.sheet.fit_to_pages(1, 0)
        else:
            self.sheet.set_print_scale(70)


def _lines(text: str, width: int) -> int:
    return 1 if len(text) <= width - 2 else len(textwrap.wrap(text, max(width - 2, 1)))


def _sheet_name(wanted: str, taken: Collection[str]) -> str:
    """A name that Excel allows, and that no other sheet has."""
    stem = re.sub(r"[\[\]:*?/\\'\s]+", " ", printable(wanted)).strip().encode("utf-16-le")[:54]
    name = base = stem.decode("utf-16-le", "ignore").strip() or "Table"
    used, number = {other.casefold() for other in (*taken, *_FIXED_NAMES)}, 1
    while name.casefold() in used:
        name = f"{base} {(number := number + 1)}"
    return name


def workbook(report: Report) -> bytes:
    """The contents, a sheet for each table of results, the weighting, and the methods."""
    import xlsxwriter

    book = xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True})
    # A fixed date keeps the file the same from run to run.
    book.set_properties({"title": printable(title_of(report)), "created": datetime(2000, 1, 1)})
    style = cache(lambda **properties: book.add_format(properties))
    outline, contents = sections(report), _Sheet(book, "Contents", style)
    sheets: dict[str, tuple[str, _Sheet]] = {}

    def add(name: str, title: str) -> _Sheet:
        sheets[name] = title, _Sheet(book, name, style)
        return sheets[name][1]

    for section in (section for section in outline if section.results):
        grids = [block for block in section.blocks if isinstance(block, Grid)]
        of_tables = {note for grid in grids for note in grid.footnotes}
        remarks = [block for block in section.blocks if isinstance(block, str) and block not in of_tables]
        for grid in grids:
            title = grid.caption or section.title
            sheet = add(_sheet_name(grid.name or title, sheets), title)
            sheet.heading(title)
            if grid.base:
                sheet.text(grid.base, italic=True)
            sheet.grid(grid, freeze=True)
            for remark in (*grid.footnotes, *remarks):
                sheet.text(remark, font_size=9)
    details = (
        add("Weighting", "The sample and its weights")
        if isinstance(report, SurveyReport)
        else add("Details", "Details")
    )
    details.sections(
        [section for section in outline if not section.results and section.title not in _METHODS]
    )
    add("Methods", "The methods statement, warnings and the run").sections(
        [section for section in outline if section.title in _METHODS]
    )
    contents.heading(title_of(report))
    contents.sheet.freeze_panes(1, 0)
    if where := report.run.options.get("where"):
        contents.text(f"Base: {where}", italic=True)
    for warning in report.warnings:
        contents.text(f"Warning [{warning.code}] {warning.message}", font_color="#b34700")
    for name, (title, sheet) in sheets.items():
        contents.cell(0, name, 31)
        link = style(font_color="#1f5fa8", underline=1, valign="top")
        contents.sheet.write_url(contents.row, 0, f"internal:'{name}'!A1", link, name)
        contents.cell(1, title, 90, align="left", valign="top")
        contents.row += 1
        sheet.finish()
    contents.finish()
    book.close()
    return out.getvalue()
