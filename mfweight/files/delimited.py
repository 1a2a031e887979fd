"""CSV and its relatives. A clean UTF-8 file goes to polars as it is; any other is mended first."""

import os
import re
from collections.abc import Sequence
from functools import cached_property
from typing import IO

import polars as pl

from mfweight import limits
from mfweight.errors import DataError
from mfweight.files import numbers, records, streams
from mfweight.files.dialect import Dialect, description_rows, empty_file, sniff
from mfweight.files.labels import PARSED
from mfweight.files.table import ReadOptions, Table
from mfweight.notices import Log
from mfweight.system import scan_source

_PLAIN_NUMBER = re.compile(r"(-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)?", re.ASCII)
_SAMPLE_LINES = 20


class TextTable(Table):
    """A table whose values are all text, with a sample of its first rows."""

    typed = False
    sample: list[list[str]]

    @property
    def description_rows(self) -> int:
        return description_rows(self.sample)

    @cached_property
    def _sample_marks(self) -> set[str]:
        cells = {cell for row in self.sample for cell in row if "," in cell or "." in cell}
        return numbers.decimal_marks(numbers.tidy(pl.Series(list(cells), dtype=pl.String)))

    def _file_marks(self) -> set[str]:
        for column, values in self._cache.items():
            if not self._marks and values.dtype == pl.String and column in self.numeric_columns:
                self._marks |= numbers.decimal_marks(numbers.tidy(values.unique()))
        return self._marks or self._sample_marks

    @cached_property
    def numeric_columns(self) -> set[str]:
        """Columns asked for as numbers: only they can prove a decimal mark."""
        return set()


class CsvTable(TextTable):
    line_word = "line"
    settings = ("separator", "encoding", "header_line", "skip_rows")

    def __init__(
        self,
        name: str,
        stream: IO[bytes],
        dialect: Dialect,
        layout: records.Layout,
        options: ReadOptions,
        log: Log,
    ) -> None:
        self._stream, self._dialect, self._layout = stream, dialect, layout
        self._skip = dialect.lines_before_data
        if layout.has_blank_rows:
            self._stream, self._skip = records.without_blank_rows(name, stream, dialect), 0
        if re.match(rb"x[\x01^\x9c\xda]", streams.head(self._stream, 2)):
            # polars takes these first bytes for zlib's.
            self._stream, self._skip = streams.prefixed(b"\n", self._stream), self._skip + 1
        super().__init__(name, dialect.header, self._scan({}), layout.rows, options, log)
        self.sample = dialect.sample
        self.first_line = dialect.lines_before_data + 1
        self.line_numbers = layout.lines

    def _scan(self, types: dict[str, pl.DataType], lenient: bool = False) -> pl.LazyFrame:
        by_position = {self._position[column]: dtype for column, dtype in types.items()}
        return pl.scan_csv(
            scan_source(streams.rewound(self._stream)),
            glob=False,
            has_header=False,
            skip_lines=self._skip,
            separator=self._dialect.separator,
            quote_char='"' if self._layout.has_quotes else None,
            schema={f"c{k}": by_position.get(k, pl.String) for k in range(len(self._dialect.header))},
            # The fields of every line were counted already.
            truncate_ragged_lines=True,
            extra_columns="ignore",
            missing_columns="insert",
            ignore_errors=lenient,
        )

    def load(
        self,
        numeric: Sequence[str] = (),
        text: Sequence[str] = (),
        small: Sequence[str] = (),
        few: Sequence[str] = (),
    ) -> None:
        """Parse these columns in one pass, as numbers or categories where the first rows suggest that."""
        self.numeric_columns.update(numeric)
        # A column parsed as numbers has lost its spelling, which labels need.
        self.release([c for c in text if c in self._cache and self._cache[c].dtype != pl.String])
        types: dict[str, pl.DataType] = {
            column: pl.String() for column in (*numeric, *small, *text, *few) if column not in self._cache
        }
        for column in types.keys() - {*numeric, *small, *text}:
            types[column] = pl.Categorical(pl.Categories.random(PARSED))
        for column in types.keys() - {*text, *few} if self._point_is_safe() else ():
            if all(map(_PLAIN_NUMBER.fullmatch, cells := self._first_cells(column))):
                is_digit = column in small and all(len(cell) < 2 for cell in cells)
                types[column] = pl.Int8() if is_digit else pl.Float64()
        if types:
            try:
                loaded = self._collect(self._scan(types), list(types))
            except DataError:
                # The first rows only suggested the types; text decides, whatever a later row holds.
                loaded = self._collect(self._rows, list(types))
            self._keep(loaded)

    def _first_cells(self, column: str) -> list[str]:
        index = self._position[column]
        return [row[index] for row in self.sample if index < len(row)]

    def _keep(self, loaded: dict[str, pl.Series]) -> None:
        if any(len(values) != self.height for values in loaded.values()):
            message, hint = "the file changed while it was read.", "Run again once it is complete."
            raise DataError("unreadable_file", message, hint, file=self.name)
        self._cache.update(loaded)

    def comma_is_decimal(self) -> bool:
        return self.options.decimal == "," or (self.options.decimal is None and not self._point_is_safe())

    def _point_is_safe(self) -> bool:
        if self.options.decimal:
            return self.options.decimal == "."
        return self._dialect.separator != ";" and self._sample_marks != {","}

    def _marks_missing(self, spelt: pl.Series) -> pl.Series:
        return (spelt == "NA") & self._na_is_bare

    @cached_property
    def _na_is_bare(self) -> bool:
        """Whether the file quotes its texts, as R does, and never quotes NA."""
        if not (self._dialect.quotes_text and self._layout.has_quotes):
            return False
        tail = b""
        for block in streams.blocks(self._stream):
            if b'"NA"' in tail + block:
                return False
            tail = block[-3:]
        return True


def read_delimited(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    """Find the dialect and check every line, recoding or mending the text first if it needs that."""
    if encoding := streams.declared_encoding(streams.head(stream, 4096), options.encoding):
        stream = streams.to_utf8(name, stream, encoding)
    mended = False
    while True:
        start, whole = _first_lines(name, stream, _SAMPLE_LINES + (options.header_line or 0))
        dialect = sniff(name, start, whole, options)
        try:
            _check_top(start[: dialect.bytes_before_data], mended)
            layout = records.survey_lines(name, stream, dialect, log)
            break
        except records.NotUtf8Error:
            declared = options.encoding or start.startswith(b"\xef\xbb\xbf")
            stream = (
                streams.to_utf8(name, stream, "utf-8")
                if declared
                else streams.from_code_page(name, stream, log)
            )
        except records.UntidyError:
            if mended:
                raise streams.line_too_long(name) from None
            stream, mended = records.repaired(name, stream, dialect), True
    if not layout.rows:
        raise empty_file(name)
    if dialect.title_lines:
        log.note(
            "title_rows",
            f"The header of {name} is on line {dialect.header_line}; the lines above are skipped.",
        )
    if dialect.skipped_rows and options.skip_rows is None:
        log.note(
            "description_rows",
            f"{dialect.skipped_rows} rows under the header of {name} describe the columns, and are skipped.",
        )
    stream.seek(-1, os.SEEK_END)
    if stream.read(1) not in b"\r\n\x1a":
        log.note(
            "no_final_line_end",
            f"The last line of {name} has no line end. If the file was cut short, so is its last value.",
        )
    return CsvTable(name, stream, dialect, layout, options, log)


def _check_top(top: bytes, mended: bool) -> None:
    try:
        top.decode()
    except UnicodeDecodeError as error:
        raise records.NotUtf8Error from error
    if not mended and re.search(rb"\r(?!\n)", top):
        raise records.UntidyError


def _first_lines(name: str, stream: IO[bytes], lines: int) -> tuple[bytes, bool]:
    size = 2**15
    while True:
        start = streams.head(stream, size)
        line_ends = max(start.count(b"\n"), start.count(b"\r"))
        if start.count(0) > 0.2 * len(start):
            hint = "Give CSV, Parquet, Arrow, xlsx, SPSS, Stata or SAS data, or set --encoding."
            raise DataError("unknown_format", "this is not a table in a known format.", hint, file=name)
        if len(start) < size or line_ends >= lines or (size > limits.LINE_BYTES and line_ends > 1):
            return start, len(start) < size
        if size > limits.LINE_BYTES:
            raise streams.line_too_long(name, line_ends + 1)
        size *= 4
