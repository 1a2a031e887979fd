"""SPSS, Stata and SAS files, through pyreadstat."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from typing import IO, Any

import polars as pl

from mfweight import limits
from mfweight.errors import DataError, listing
from mfweight.extras import require
from mfweight.files import streams
from mfweight.files.table import Metadata, ReadOptions, Table, frame_table, unreadable
from mfweight.notices import Log

_RESERVED = re.compile(
    "all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|byte|double|float|if|in|int|long|strl|using"
)


def backend() -> Any:
    return require("pyreadstat", "stats", "Reading or writing SPSS, Stata and SAS files")


def read_package(kind: str, name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    """`kind` is pyreadstat's name of the format."""
    pyreadstat = backend()
    # SPSS missing values are ordinary codes, which an export keeps; Stata's and SAS's have no value.
    extra = {"user_missing": True} if kind == "sav" else {}
    try:
        with streams.as_path(stream) as path:
            reader = getattr(pyreadstat, f"read_{kind}")
            rows, meta = reader(path, output_format="polars", encoding=options.encoding, **extra)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise unreadable(name, error) from error
    table = frame_table(name, rows, options, log)
    table.settings = ("encoding",)
    table.metadata = Metadata(
        column_labels={column: label for column, label in meta.column_names_to_labels.items() if label},
        value_labels=dict(meta.variable_value_labels),
        missing_ranges=dict(meta.missing_ranges),
    )
    return table


def write_package(
    kind: str, blocks: Iterable[pl.DataFrame], out: IO[bytes], metadata: Metadata, log: Log
) -> None:
    pyreadstat = backend()
    rows = _gather(blocks)
    names = _legal_names(rows.columns, 32 if kind == "dta" else 64)
    if renamed := [f"'{old}' as {new}" for old, new in names.items() if old != new]:
        log.note(
            "columns_renamed", f"The .{kind} format does not allow some names: written {listing(renamed)}."
        )
    labels = {c: v for c, v in metadata.value_labels.items() if c in names and _can_label(kind, rows[c], v)}
    if kind == "dta":
        labels = {
            c: {int(k): text for k, text in v.items() if not isinstance(k, str)} for c, v in labels.items()
        }
    rows = pl.DataFrame([_storable(kind, column, column.name in labels) for column in rows.get_columns()])
    rows.columns = list(names.values())
    arguments: dict[str, Any] = {
        "column_labels": {
            names.get(c): v
            for c, v in ({o: o for o, n in names.items() if o and o != n} | metadata.column_labels).items()
        },
        "variable_value_labels": {names[column]: mapping for column, mapping in labels.items()},
    }
    if kind == "sav":
        arguments["missing_ranges"] = {
            names[column]: [span["lo"] if span["lo"] == span["hi"] else span for span in spans]
            for column, spans in metadata.missing_ranges.items()
            if column in names
        }
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, f"out.{kind}")
        try:
            getattr(pyreadstat, f"write_{kind}")(rows, path, **arguments)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            if "Unable to write" in str(error):
                raise OSError(f"a temporary file in {os.path.dirname(folder)} cannot be written") from error
            raise DataError(
                "cannot_store", f"the rows do not fit a .{kind} file: {error}", "Write Parquet or CSV."
            ) from error
        with open(path, "r+b") as written:
            _fix_timestamp(written)
            shutil.copyfileobj(streams.rewound(written), out)


def _fix_timestamp(file: IO[bytes]) -> None:
    """Both formats record when they were written, and the same run must give the same bytes."""
    start = file.read(512)
    if stamp := re.search(rb"<timestamp>\x11", start):
        file.seek(stamp.end())
        file.write(b"01 Jan 2000 00:00")
    elif start.startswith(b"$FL"):
        file.seek(92)
        file.write(b"01 Jan 0000:00:00")


def _gather(blocks: Iterable[pl.DataFrame]) -> pl.DataFrame:
    gathered, cells = [], 0
    for block in blocks:
        gathered.append(block)
        cells += block.height * block.width
        if cells > limits.STAT_FILE_CELLS:
            message = f"Stata and SPSS files are limited to {limits.STAT_FILE_CELLS:,} cells."
            raise DataError("too_many_cells", message, "Write Parquet or CSV.")
    return pl.concat(gathered)


def _can_label(kind: str, values: pl.Series, labels: dict[Any, str]) -> bool:
    if not values.dtype.is_numeric():
        return kind == "sav" and all(isinstance(code, str) for code in labels)
    return kind == "sav" or all(isinstance(code, str) or code == int(code) for code in labels)


def _storable(kind: str, values: pl.Series, labelled: bool) -> pl.Series:
    if values.dtype.is_integer():
        largest = values.cast(pl.Float64).abs().max()
        size = largest if isinstance(largest, float) else 0.0
        # A double holds 15 digits, and a longer identifier must not be rounded.
        return values.cast(pl.String if size >= 2**53 else pl.Int32 if size < 2**30 else pl.Float64)
    if values.dtype.is_numeric():
        values = values.cast(pl.Float64)
        whole = kind == "dta" and labelled and (values == values.round()).all()
        return _storable(kind, values.cast(pl.Int64), False) if whole else values
    if values.dtype == pl.Boolean:
        return values.cast(pl.Int32)
    return values if values.dtype.is_temporal() else values.cast(pl.String)


def _legal_names(columns: list[str], longest: int) -> dict[str, str]:
    names: dict[str, str] = {}
    taken: set[str] = set()
    for column in columns:
        stem = re.sub(r"\W", "_", column.replace("π", "pi"), flags=re.ASCII) or "row_name"
        stem = (stem if stem[0].isalpha() and not _RESERVED.fullmatch(stem.lower()) else f"v_{stem}")[
            :longest
        ]
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem[: longest - 7]}_{number}"
        taken.add(name.lower())
        names[column] = name
    return names
