"""A folder of Parquet parts as one table."""

import hashlib
import re
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mfweight.errors import DataError, listing
from mfweight.files import streams
from mfweight.files.columnar import read_by_column
from mfweight.files.table import ReadOptions, Table, frame_table, unreadable
from mfweight.notices import Log

# What marks a table whose log, and not its folder, says which parts belong to it.
_MANAGED = {
    "_delta_log": "a Delta table",
    "metadata/*.metadata.json": "an Iceberg table",
    ".hoodie": "a Hudi table",
}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_parts(folder: str, options: ReadOptions, log: Log, digest: bool) -> Table:
    """The parts in order of name, with the columns of them all.

    A subfolder named key=value gives a column.
    """
    root = Path(folder)
    _refuse_managed(folder)
    paths = sorted(
        (
            path
            for path in root.rglob("*")
            if path.is_file()
            and not any(part.startswith((".", "_")) for part in path.relative_to(root).parts)
        ),
        key=str,
    )
    checksum, others = hashlib.sha256(), []
    for path in paths:
        with open(path, "rb") as part:
            if part.read(4) != b"PAR1":
                others.append(path)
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
    table = frame_table(folder, _united(folder, paths), options, log)
    table.size, table.sha256 = (
        sum(path.stat().st_size for path in paths),
        checksum.hexdigest() if digest else None,
    )
    return read_by_column(table)


def _refuse_managed(folder: str) -> None:
    """Such a table keeps removed parts on disk. The folder may also be a partition of one, or hold one."""
    root = Path(folder).resolve()
    above = [root]
    while "=" in above[-1].name or above[-1].name == "data":
        above.append(above[-1].parent)
    for marker, kind in _MANAGED.items():
        if any(root.rglob(marker)) or any(any(parent.glob(marker)) for parent in above):
            message = f"this is {kind}, whose folder can hold parts that were removed from it."
            raise DataError("unknown_format", message, "Export the table as plain Parquet.", file=folder)


def _folder_keys(path: Path) -> dict[str, str | None]:
    pairs = (name.partition("=") for name in path.parent.parts)
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value) for key, equals, value in pairs if equals
    }


def _united(folder: str, paths: list[Path]) -> pl.LazyFrame:
    """Stack the parts. A folder's value keeps its spelling, and never replaces a stored column."""
    keys = [_folder_keys(path.relative_to(folder)) for path in paths]
    spelt = {
        key
        for of_part in keys
        for key, value in of_part.items()
        if value and not re.fullmatch(r"0|-?[1-9]\d{0,17}", value)
    }
    parts = []
    for path, of_part in zip(paths, keys, strict=True):
        rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        try:
            stored = rows.collect_schema()
        except pl.exceptions.PolarsError as error:
            raise unreadable(str(path), error) from error
        parts.append(
            rows.with_columns(
                pl.lit(value or None, pl.String).cast(pl.String if key in spelt else pl.Int64).alias(key)
                for key, value in of_part.items()
                if key not in stored
            )
        )
    try:
        united = pl.concat(parts, how="diagonal_relaxed")
        united.collect_schema()
    except pl.exceptions.PolarsError as error:
        message = f"the parts' columns differ in type ({str(error).splitlines()[0]})."
        raise DataError(
            "unsupported_type", message, "Give each column one type in all parts.", file=folder
        ) from error
    return united
