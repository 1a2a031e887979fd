"""Open a table, telling its format from its first bytes."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np
import polars as pl

from mfweight import limits
from mfweight.errors import DataError, UsageError
from mfweight.files import streams
from mfweight.files.columnar import read_arrow, read_parquet
from mfweight.files.compression import decompressed
from mfweight.files.delimited import read_delimited
from mfweight.files.dialect import empty_file
from mfweight.files.dictionaries import memory_column
from mfweight.files.excel import read_excel
from mfweight.files.folders import read_parts
from mfweight.files.package_reader import read_package
from mfweight.files.table import ReadOptions, Table, frame_table
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats
from mfweight.report import InputFile
from mfweight.settings.convert import ArrowTable

# A path, or a table in memory.
Source = str | os.PathLike[str] | pl.LazyFrame | ArrowTable
Reader = Callable[[str, IO[bytes], ReadOptions, Log], Table]

READERS: dict[bytes, Reader] = {
    rb"PAR1[\x00-\x1f]": read_parquet,
    rb"ARROW1\x00|\xff\xff\xff\xff": read_arrow,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_excel,
    rb"\$FL[23]": partial(read_package, "sav"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": partial(read_package, "dta"),
    rb"\x00{12}\xc2\xea\x81\x60": partial(read_package, "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": partial(read_package, "xport"),
    rb"": read_delimited,
}


# Formats that are not read, so that a refusal can name them.
_FOREIGN = {
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON or JSON Lines",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or HTML",
    rb"[XAB]\n\x00\x00\x00|RD[XAB][23]\n": "an R data file",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar": "a 7z, rar or tar archive",
    rb"\x04\x22\x4d\x18": "compressed with lz4",
    rb"FEA1\x00|Obj\x01|ORC[\x00-\x1f]|\x89HDF|\x80[\x02-\x05]": "Feather 1, Avro, ORC, HDF5 or a pickle",
    rb"\x00\x01\x00\x00Standard": "an Access database",
    rb"(?s).{0,80}SPSS PORT FILE": "an SPSS portable file",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
}


def _reader(name: str, start: bytes) -> Reader:
    for magic, what in _FOREIGN.items():
        if re.match(magic, start):
            hint = "Export the table as CSV, Parquet, Arrow, xlsx, SPSS, Stata or SAS data."
            raise DataError("unknown_format", f"this file is {what}, which is not read.", hint, file=name)
    return next(reader for magic, reader in READERS.items() if re.match(magic, start))


def open_table(source: Source, label: str, options: ReadOptions, log: Log, digest: bool = False) -> Table:
    """`label` names a table in memory in messages; a file goes by its path."""
    if not isinstance(source, str | os.PathLike):
        table = frame_table(label, _in_memory(label, source), options, log)
        if not isinstance(source, pl.DataFrame | pl.LazyFrame):
            table.arrow_column = partial(memory_column, source)
    elif os.path.isdir(source):
        table = read_parts(os.fspath(source), options, log, digest)
    else:
        path = os.fspath(source)
        name = "stdin" if path == streams.STDIN else path
        stream = streams.open_seekable(path)
        size = stream.seek(0, os.SEEK_END)
        checksum = streams.sha256(stream) if digest else None
        stream = decompressed(name, stream)
        table = _reader(name, streams.head(stream, 512))(name, stream, options, log)
        table.size, table.sha256 = size, checksum
    if not table.height:
        raise empty_file(table.name)
    return table


@dataclass(frozen=True)
class _Stream:
    """Shows polars the Arrow interface alone, so that it takes no route of its own through pandas."""

    table: ArrowTable

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


def _in_memory(label: str, table: pl.LazyFrame | ArrowTable) -> pl.DataFrame | pl.LazyFrame:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table
    try:
        rows = pl.DataFrame(_Stream(table))
    except (ImportError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        message = f"the table cannot be read through the Arrow interface: {str(error).splitlines()[0]}"
        hint = "Give each column one type. pandas also needs pyarrow for this."
        raise UsageError("bad_input", message, hint, file=label) from error
    # pandas passes an unnamed index as a column.
    return rows.drop(r"^__index_level_\d+__$")


def read_matrix(path: str, size: int, digest: bool, log: Log) -> tuple[Floats, InputFile]:
    """A headerless square matrix of numbers in delimited text, and the file's description."""
    if size > limits.JOINT_ROWS:
        message = f"a joint matrix is limited to {limits.JOINT_ROWS} rows, and the frame has {size}."
        raise DataError("joint_too_large", message, "Leave out --joint to use Deville's formula.", file=path)
    stream = streams.open_seekable(path)
    facts = InputFile(
        file=path,
        bytes=stream.seek(0, os.SEEK_END),
        rows=size,
        sha256=streams.sha256(stream) if digest else None,
    )
    stream = decompressed(path, stream)
    if encoding := streams.declared_encoding(streams.head(stream, 4096), None):
        stream = streams.to_utf8(path, stream, encoding)
    first = streams.rewound(stream).readline(limits.LINE_BYTES).split(b"\r")[0].strip()
    separator = next((mark for mark in (b";", b"\t", b"|", b",") if mark in first), b" ")

    def wrong_shape(shape: str) -> DataError:
        message = f"the matrix has {shape}, and its frame has {size} rows."
        hint = "Give one row and one column per sampled row, in the file's order, without a header."
        return DataError("joint_shape", message, hint, file=path)

    if (width := first.count(separator) + 1) != size:
        raise wrong_shape(f"{width} columns")
    # With a header of its own, the matrix is read like any other table.
    headed = streams.scratch()
    headed.write(separator.join(b"%d" % (column + 1) for column in range(size)) + b"\n")
    for index, block in enumerate(streams.blocks(stream)):
        headed.write(block if index else block.removeprefix(b"\xef\xbb\xbf"))
    table = read_delimited(path, headed, ReadOptions(separator=separator.decode(), header_line=1), log)
    if table.height != size:
        raise wrong_shape(f"{table.height} rows")
    table.first_line = 1
    table.load(numeric=table.columns)
    return np.column_stack([table.numbers(column) for column in table.columns]), facts
