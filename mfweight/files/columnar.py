"""Parquet and Arrow IPC."""

from typing import IO

import polars as pl

from mfweight.files import streams
from mfweight.files.table import ReadOptions, Table, frame_table, unreadable
from mfweight.notices import Log


def read_parquet(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    return frame_table(name, pl.scan_parquet(streams.rewound(stream)), options, log)


def read_arrow(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    is_file = streams.head(stream, 6) == b"ARROW1"
    try:
        rows = (
            pl.scan_ipc(streams.rewound(stream)) if is_file else pl.read_ipc_stream(streams.rewound(stream))
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise unreadable(name, error) from error
    return frame_table(name, rows, options, log)
