"""Reports as Excel workbooks: contents, a sheet per table, the weighting and the methods."""

import io
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

from mfweight.errors import DataError, printable
from mfweight.report import Comparison, Report, SurveyReport, WeightedReport
from mfweight.reporting.document import Block, Code, Grid, Numeral, Section
from mfweight.reporting.methods_text import methods_paragraph
from mfweight.reporting.outline import sections

_ROWS, _COLUMNS, _CHARACTERS = 1_048_576, 16_384, 32_767
_METHODS = ("Method", "Estimators", "Warnings", "Notes", "Run")
_TEXT_WIDTH = 100


class _Sheet:
    """Written from the top down. Text is always written as a string, so none becomes a formula."""

    def __init__(self, book: Any, name: str, style: Any) -> None:
        self.sheet, self.style, self.row = book.add_worksheet(name), style, 0
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        self._widths: dict[int, int] = {}
        self._paragraphs: list[tuple[int, str, Any]] = []

    def text(self, text: str, **style: Any) -> None:
        self._paragraphs.append(
            (self.row, printable(text)[:_CHARACTERS], self.style(text_wrap=True, valign="top", **style))
        )
        self.row += 1

    def cell(self, column: int, cell: str, **style: Any) -> None:
        if isinstance(cell, Numeral):
            self.sheet.write_number(self.row, column, cell.value, self.style(num_format=cell.layout, **style))
        elif cell:
            self.sheet.write_string(
                self.row,
                column,
                printable(cell)[:_CHARACTERS],
                self.style(num_format="@", text_wrap=True, **style),
            )
        else:
            self.sheet.write_blank(self.row, column, None, self.style(**style))
        self._widths[column] = max(
            self._widths.get(column, 9), min(len(cell) + 2, 50 if style.get("align") == "left" else 20)
        )

    def grid(self, grid: Grid, freeze: bool = False) -> None:
        if self.row + len(grid.rows) + 10 > _ROWS or len(grid.header) > _COLUMNS:
            message = (
                f"a table of {len(grid.rows)} rows and {len(grid.header)} columns does not fit a worksheet."
            )
            raise DataError("too_many_cells", message, "Write the report as .csv.")
        for name, columns in grid.spans():
            style = self.style(bold=True, align="center", bottom=int(bool(name)), text_wrap=True)
            if len(columns) > 1:
                self.sheet.merge_range(self.row, columns[0], self.row, columns[-1], "", style)
            self.sheet.write_string(self.row, columns[0], printable(name)[:_CHARACTERS], style)
        self.row += bool(grid.spanners)
        if freeze:
            self.sheet.freeze_panes(self.row + 1, grid.labels)
        for position, cells in enumerate((grid.header, *grid.rows)):
            ruled = position in (0, len(grid.rows) - grid.footer)
            for column, cell in enumerate(cells):
                self.cell(
                    column,
                    cell,
                    align="left" if column < grid.labels else "right",
                    bold=not position,
                    bottom=int(ruled),
                )
            self.row += 1
        self.row += 1

    def block(self, block: Block) -> None:
        if isinstance(block, str):
            return self.text(block)
        if block.caption:
            self.text(block.caption, italic=True)
        if isinstance(block, Grid):
            return self.grid(block)
        assert isinstance(block, Code)
        for line in block.text.split("\n"):
            self.text(line, font_name="Courier New")
        return None

    def sections(self, outline: Sequence[Section]) -> None:
        for section in outline:
            self.text(section.title, bold=True, font_size=13)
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
            self.sheet.set_row(row, min(409, 3 + 15 * (1 + int(1.1 * len(text)) // sum(widths[:across]))))


def workbook(report: Report) -> bytes:
    import xlsxwriter

    book = xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True})
    # A fixed date keeps the file the same from run to run.
    book.set_properties({"title": f"mfweight {report.command}", "created": datetime(2000, 1, 1)})
    style = cache(lambda **own: book.add_format(own))
    outline, contents = sections(report), _Sheet(book, "Contents", style)
    sheets: dict[str, tuple[str, _Sheet]] = {}

    def add(name: str, title: str) -> _Sheet:
        sheets[name] = title, _Sheet(book, name, style)
        return sheets[name][1]

    for section in (own for own in outline if own.results):
        for grid in (block for block in section.blocks if isinstance(block, Grid)):
            sheet = add(f"Table {len(sheets) + 1}", title := grid.caption or section.title)
            sheet.text(title, bold=True, font_size=13)
            sheet.grid(grid, freeze=True)
            for remark in (block for block in section.blocks if isinstance(block, str)):
                sheet.text(remark, font_size=9)
    details = [own for own in outline if not own.results and own.title not in _METHODS]
    add(
        *(
            ("Weighting", "The sample and its weights")
            if isinstance(report, SurveyReport)
            else ("Details", "Details")
        )
    ).sections(details)
    note = (
        [Section("For a methods note", [methods_paragraph(report)])]
        if isinstance(report, WeightedReport | Comparison)
        else []
    )
    add("Methods", "The methods note, warnings and the run").sections(
        note + [own for own in outline if own.title in _METHODS]
    )
    contents.text(f"mfweight {report.command}", bold=True, font_size=13)
    contents.sheet.freeze_panes(1, 0)
    for warning in report.warnings:
        contents.text(f"Warning [{warning.code}] {warning.message}", font_color="#b34700")
    for name, (title, sheet) in sheets.items():
        contents.sheet.write_url(contents.row, 0, f"internal:'{name}'!A1", string=name)
        contents.cell(1, title, align="left")
        contents.row += 1
        sheet.finish()
    contents.finish()
    book.close()
    return out.getvalue()
