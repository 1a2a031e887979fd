"""Parquet and Arrow IPC."""

from typing import IO, Any

import polars as pl

from mfweight.files import streams
from mfweight.files.dictionaries import parquet_column
from mfweight.files.table import ReadOptions, Table, frame_table, unreadable
from mfweight.notices import Log
from mfweight.system import scan_source

_MOST_ROWS_KEPT = 1_000_000


def read_by_column(table: Table) -> Table:
    """A large columnar table is cheaper to read again, column by column, than to keep."""
    table.by_column = table.height > _MOST_ROWS_KEPT
    return table


def read_parquet(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    rows = pl.scan_parquet(scan_source(streams.rewound(stream)), glob=False, hive_partitioning=False)
    table = frame_table(name, rows, options, log)

    def arrow_column(column: str) -> Any:
        values = parquet_column(stream, column)
        streams.rewound(stream)
        return values

    table.arrow_column = arrow_column
    return read_by_column(table)


def read_arrow(name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    is_file = streams.head(stream, 6) == b"ARROW1"
    try:
        rows = (
            pl.scan_ipc(scan_source(streams.rewound(stream)), glob=False, hive_partitioning=False)
            if is_file
            else pl.read_ipc_stream(streams.rewound(stream))
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise unreadable(name, error) from error
    return frame_table(name, rows, options, log)
