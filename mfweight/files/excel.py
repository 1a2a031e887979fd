"""Excel workbooks."""

import io
import re
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import polars as pl

from mfweight.errors import DataError, listing, suggest
from mfweight.files import dates, streams
from mfweight.files.delimited import TextTable
from mfweight.files.dialect import SAMPLE_RECORDS, empty_file, header_position, rows_to_skip
from mfweight.files.names import name_key
from mfweight.files.table import ReadOptions, Table, unreadable
from mfweight.notices import Log

if TYPE_CHECKING:
    from fastexcel import ExcelReader


class SheetTable(TextTable):
    settings = ("sheet", "header_line", "skip_rows")


def read_excel(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    """One sheet of a workbook as a table."""
    import zipfile

    import fastexcel

    try:
        if zipfile.is_zipfile(stream):
            members = zipfile.ZipFile(stream).infolist()
            streams.check_inflation(
                name, sum(m.compress_size for m in members), sum(m.file_size for m in members)
            )
        data, uncomputed = (
            _mended(stream) if zipfile.is_zipfile(stream) else (streams.head(stream, -1), False)
        )
        book = fastexcel.read_excel(data)
        cells = _cells(book, _sheet(name, book, options.sheet))
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise unreadable(name, error) from error
    if cells.is_empty():
        raise empty_file(name)
    top = [[cell or "" for cell in row] for row in cells.head(SAMPLE_RECORDS).rows()]
    position = (
        options.header_line - 1 if options.header_line else header_position(top, bool(options.skip_rows))
    )
    last = position + rows_to_skip(top[position + 1 :], options)
    used = cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
    rows = np.flatnonzero(used.to_numpy())
    rows = rows[rows > last]
    if not len(rows):
        raise empty_file(name)
    header = [cell or "" for cell in cells.row(position)]
    table = SheetTable(name, header, cells[rows].lazy(), len(rows), options, log)
    table.sample, table.line_numbers = top[last + 1 :], rows + 1
    if uncomputed and any(column.has_nulls() for column in cells[rows]):
        log.warn(
            "formulas_without_values",
            (
                f"{name} has formulas without a stored result, which are read as blank. Open and save it in "
                "a spreadsheet."
            ),
        )
    return table


def _mended(stream: IO[bytes]) -> tuple[bytes, bool]:
    """The workbook with newer error values, which the reader refuses, as #N/A; and whether a formula lacks
    its result."""
    import zipfile

    archive, changed, uncomputed = zipfile.ZipFile(stream), {}, False
    for member in (member for member in archive.namelist() if member.startswith("xl/worksheets/")):
        sheet = archive.read(member)
        uncomputed |= bool(
            b"</f>" in sheet
            and re.search(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>', sheet)
        )
        if b't="e"' in sheet:
            changed[member] = re.sub(rb'(t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>)[^<]*', rb"\1#N/A", sheet)
    if not changed:
        return streams.head(stream, -1), uncomputed
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in archive.namelist():
            copy.writestr(member, changed.get(member) or archive.read(member))
    return out.getvalue(), uncomputed


def _with_clocks(book: "ExcelReader", sheet: str, place: int, shown: pl.Series) -> pl.Series:
    """The reader spells a time of day, and a duration, as a date around 1900. `place` counts from A."""
    early = shown.str.contains(r"^(1899|19[01]\d)-\d\d-\d\d \d\d:").fill_null(False)
    if not early.any():
        return shown

    def load(**options: Any) -> pl.Series:
        cells: pl.DataFrame = book.load_sheet(
            sheet, header_row=None, use_columns=[place], **options
        ).to_polars()
        return cells.to_series()

    if load(skip_rows=int(early.arg_true()[0]), n_rows=1).dtype != pl.Duration:
        return shown.str.strip_prefix("1899-12-31 ")
    spelt = dates.clock_text(load(skip_rows=0, dtypes="duration"))
    return spelt.zip_with(spelt.is_not_null(), shown).alias(shown.name)


def _sheet(name: str, book: "ExcelReader", requested: str | None) -> str:
    """The sheet to read, by the user's choice or from the workbook's."""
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
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    text, places = loaded.to_polars(), [column.absolute_index for column in loaded.selected_columns]
    exact = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for place, spelt, value in zip(places, text.get_columns(), exact.get_columns(), strict=True):
        shown = _with_clocks(book, sheet, place, spelt)
        rounded = (shown.cast(pl.Float64, strict=False) != value).fill_null(False)
        # The reader gives every date a time of day.
        days = shown.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
        shown = shown if days.str.contains(r"^\d{4}-\d\d-\d\d \d\d:").any() else days
        columns.append(value.cast(pl.String).zip_with(rounded, shown))
    return pl.DataFrame(columns)
