"""Write blocks of rows as CSV, Parquet, Stata or SPSS."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO, Any

import polars as pl

from mfweight.errors import DataError, UsageError, suggest
from mfweight.files import stat_packages
from mfweight.files.labels import ALWAYS_MISSING, MISSING_AMONG_NUMBERS
from mfweight.files.table import Metadata, Table
from mfweight.notices import Log

Blocks = Iterable[pl.DataFrame]


@dataclass(frozen=True)
class Format:
    write: Callable[[Blocks, IO[bytes], Metadata, Log], None]
    typed: bool
    # Raises if the format's extra is missing.
    check: Callable[[], object] = object


def _write_text(separator: str, blocks: Blocks, out: IO[bytes], metadata: Metadata, log: Log) -> None:
    for index, block in enumerate(blocks):
        # Through memory, so that a full disk or a closed pipe raises Python's own error.
        text = io.BytesIO()
        block.write_csv(text, include_header=index == 0, separator=separator)
        out.write(text.getbuffer())


def _write_gzip(blocks: Blocks, out: IO[bytes], metadata: Metadata, log: Log) -> None:
    import gzip

    packed: Any = gzip.GzipFile(filename="", fileobj=out, mode="wb", compresslevel=6, mtime=0)
    with packed:
        _write_text(",", blocks, packed, metadata, log)


def _write_parquet(blocks: Blocks, out: IO[bytes], metadata: Metadata, log: Log) -> None:
    from polars.io.plugins import register_io_source

    remaining = iter(blocks)
    first = next(remaining)

    def source(*_: object) -> Iterator[pl.DataFrame]:
        return chain([first], remaining)

    rows_per_group = max(1000, min(2**17, 4_000_000 // first.width))
    try:
        register_io_source(source, schema=first.schema).sink_parquet(out, row_group_size=rows_per_group)
    except pl.exceptions.PolarsError as error:
        raise OSError(str(error).splitlines()[0]) from error


FORMATS = {
    "csv": Format(partial(_write_text, ","), typed=False),
    "tsv": Format(partial(_write_text, "\t"), typed=False),
    "csv.gz": Format(_write_gzip, typed=False),
    "parquet": Format(_write_parquet, typed=True),
    "dta": Format(partial(stat_packages.write_package, "dta"), True, stat_packages.backend),
    "sav": Format(partial(stat_packages.write_package, "sav"), True, stat_packages.backend),
}


def format_of(path: str) -> str:
    """The format that a file name asks for. A name without an extension, such as a pipe's, gets CSV."""
    name = os.path.basename(path).lower()
    for kind in FORMATS:
        if name.endswith(f".{kind}"):
            return kind
    extension = os.path.splitext(name)[1][1:]
    if extension in ("", "txt"):
        return "csv"
    raise UsageError(
        "unknown_output_format", f"cannot write .{extension} files.", suggest(extension, FORMATS), file=path
    )


def typed_column(table: Table, column: str) -> pl.Series:
    """A text column as numbers, where that changes no value: `007` and long identifiers stay text."""
    values = table.raw(column)
    if table.typed:
        return values
    text = values
    if not text.str.contains(r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?$").all():
        text = text.str.strip_chars()
        lower = text.str.to_lowercase()
        text = text.set(
            (lower.str.contains(ALWAYS_MISSING) | lower.str.contains(MISSING_AMONG_NUMBERS)).fill_null(False),
            None,
        )
        if text.str.contains(r"^[+-]?0\d|^\+|^-?\d{16,}$|^\d+[eE]\d+$|[^\d\s.,'’%eE+−-]").any():
            return values
    if text.str.contains(r"^-?\d+$").all():
        return text.cast(pl.Int64, strict=False)
    try:
        return pl.Series(table.numbers(column, keep_codes=True), nan_to_null=True)
    except DataError:
        return values
