"""Excel workbooks."""

from typing import IO, TYPE_CHECKING

import numpy as np
import polars as pl

from mfweight.errors import DataError, listing, suggest
from mfweight.files import streams
from mfweight.files.delimited import TextTable
from mfweight.files.dialect import SAMPLE_RECORDS, empty_file, header_position
from mfweight.files.table import ReadOptions, Table, name_key, unreadable
from mfweight.notices import Log

if TYPE_CHECKING:
    from fastexcel import ExcelReader


class SheetTable(TextTable):
    settings = ("sheet", "header_line")


def read_excel(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    import zipfile

    import fastexcel

    try:
        if zipfile.is_zipfile(stream):
            members = zipfile.ZipFile(stream).infolist()
            streams.check_inflation(
                name, sum(m.compress_size for m in members), sum(m.file_size for m in members)
            )
        book = fastexcel.read_excel(streams.head(stream, -1))
        cells = _cells(book, _sheet(name, book, options.sheet))
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise unreadable(name, error) from error
    if cells.is_empty():
        raise empty_file(name)
    top = [[cell or "" for cell in row] for row in cells.head(SAMPLE_RECORDS).rows()]
    position = options.header_line - 1 if options.header_line else header_position(top)
    used = cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
    rows = np.flatnonzero(used.to_numpy())
    rows = rows[rows > position]
    if not len(rows):
        raise empty_file(name)
    header = [cell or "" for cell in cells.row(position)]
    table = SheetTable(name, header, cells[rows].lazy(), len(rows), options, log)
    table.sample, table.line_numbers = top[position + 1 :], rows + 1
    return table


def _sheet(name: str, book: "ExcelReader", requested: str | None) -> str:
    sheets = book.sheet_names
    if requested is None:
        loaded = (
            book.load_sheet(sheet, header_row=None, n_rows=SAMPLE_RECORDS, dtypes="string")
            for sheet in sheets
        )
        filled = [sheet for sheet in loaded if sheet.total_height and sheet.visible == "visible"]
        # A single row or column is a cover or a page of notes.
        candidates = [sheet.name for sheet in [s for s in filled if min(s.height, s.width) > 1] or filled]
        if len(candidates) > 1:
            message = f"the workbook has several sheets: {listing(candidates)}."
            raise DataError(
                "ambiguous_sheet",
                message,
                "Pass --sheet NAME, or --sheet FRAME=NAME.",
                file=name,
                option="sheet",
            )
        return (candidates or sheets)[0]
    for sheet in sheets:
        if name_key(sheet) == name_key(requested):
            return sheet
    if requested.isdecimal() and 1 <= int(requested) <= len(sheets):
        return sheets[int(requested) - 1]
    raise DataError(
        "unknown_sheet", f"no sheet is named '{requested}' (--sheet).", suggest(requested, sheets), file=name
    )


def _cells(book: "ExcelReader", sheet: str) -> pl.DataFrame:
    """Every cell as text. The reader rounds numbers that it turns into text, so those are read apart."""
    text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    exact = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for shown, value in zip(text.get_columns(), exact.get_columns(), strict=True):
        rounded = (shown.cast(pl.Float64, strict=False) != value).fill_null(False)
        # The reader gives every date a time of day.
        days = shown.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
        shown = shown if days.str.contains(r"^\d{4}-\d\d-\d\d \d\d:").any() else days
        columns.append(value.cast(pl.String).zip_with(rounded, shown))
    return pl.DataFrame(columns)
