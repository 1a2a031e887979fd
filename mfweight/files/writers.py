"""Write blocks of rows as CSV, Parquet, Stata or SPSS."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO, Any

import polars as pl

from mfweight.errors import UsageError, suggest
from mfweight.files.conversion import as_text
from mfweight.files.package_writer import write_package
from mfweight.files.packages import backend
from mfweight.files.table import Metadata
from mfweight.notices import Log

Blocks = Iterable[pl.DataFrame]


@dataclass(frozen=True)
class Format:
    write: Callable[[Blocks, IO[bytes], Metadata, Log], None]
    typed: bool
    # Raises if the format's extra is missing.
    check: Callable[[], object] = object
    # The statistical package whose format it is.
    package: str | None = None


def _write_text(separator: str, blocks: Blocks, out: IO[bytes], metadata: Metadata, log: Log) -> None:
    for index, block in enumerate(blocks):
        # Through memory, so that a full disk or a closed pipe raises Python's own error.
        text = io.BytesIO()
        pl.DataFrame({series.name: as_text(series.alias("values")) for series in block}).write_csv(
            text, include_header=index == 0, separator=separator
        )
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
    "dta": Format(partial(write_package, "dta"), True, backend, "dta"),
    "sav": Format(partial(write_package, "sav"), True, backend, "sav"),
}


def format_of(path: str) -> str:
    """The format that a file name asks for. A name without an extension, such as a pipe's, gets CSV."""
    if not (name := os.path.basename(path).lower()):
        raise UsageError(
            "bad_option", "-o names a folder.", "Name a file, or use --out-dir for a folder.", file=path
        )
    for kind in FORMATS:
        if name.endswith(f".{kind}"):
            return kind
    extension = os.path.splitext(name)[1][1:]
    if extension in ("", "txt"):
        return "csv"
    raise UsageError(
        "unknown_output_format", f"cannot write .{extension} files.", suggest(extension, FORMATS), file=path
    )
