"""The order of categories that pandas and R store. polars drops it, so pyarrow reads it, if present."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import IO, Any


def ordered_dictionary(read: Callable[[str], Any], column: str) -> list[str] | None:
    """A column's categories, if they are marked as ordered."""
    if find_spec("pyarrow") is None:
        return None
    values = read(column)
    if not getattr(values.type, "ordered", False):
        return None
    return list(
        dict.fromkeys(str(label) for chunk in values.chunks for label in chunk.dictionary.to_pylist())
    )


def parquet_column(source: IO[bytes] | str, column: str) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(source).read([column])[column]


def memory_column(table: Any, column: str) -> Any:
    import pyarrow

    return pyarrow.table(table)[column]
