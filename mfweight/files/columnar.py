"""Parquet and Arrow IPC."""

import os
from pathlib import Path
from typing import IO

import polars as pl

from mfweight.errors import DataError, listing
from mfweight.files import streams
from mfweight.files.table import ReadOptions, Table, frame_table, unreadable
from mfweight.notices import Log

_MOST_ROWS_KEPT = 1_000_000


def _by_column(table: Table) -> Table:
    table.by_column = table.height > _MOST_ROWS_KEPT
    return table


def read_parquet(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    return _by_column(frame_table(name, pl.scan_parquet(streams.rewound(stream)), options, log))


def read_arrow(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    is_file = streams.head(stream, 6) == b"ARROW1"
    try:
        rows = (
            pl.scan_ipc(streams.rewound(stream)) if is_file else pl.read_ipc_stream(streams.rewound(stream))
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise unreadable(name, error) from error
    return frame_table(name, rows, options, log)


def read_parts(folder: str, options: ReadOptions, log: Log, digest: bool) -> Table:
    """A folder of Parquet files, in order of name. Subfolders named key=value give a column."""
    import hashlib

    paths = sorted(
        str(path)
        for path in Path(folder).rglob("*")
        if path.is_file() and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    checksum, others = hashlib.sha256(), []
    for path in paths:
        with open(path, "rb") as part:
            others += [path] * (part.read(4) != b"PAR1")
            for block in streams.blocks(part) if digest else ():
                checksum.update(block)
    if others or not paths:
        problem = f"it holds other files: {listing(others)}" if others else "it is empty"
        raise DataError(
            "unknown_format",
            f"a folder is read as Parquet parts, and {problem}.",
            "Name a file.",
            file=folder,
        )
    keyed = "=" in os.path.dirname(os.path.relpath(paths[0], folder))
    table = frame_table(folder, pl.scan_parquet(paths, glob=False, hive_partitioning=keyed), options, log)
    table.size, table.sha256 = sum(map(os.path.getsize, paths)), checksum.hexdigest() if digest else None
    return _by_column(table)
