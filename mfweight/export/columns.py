"""The users' columns in a weighted file: their names, types and labels across the stacked inputs."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from mfweight.errors import DataError, listing
from mfweight.files.conversion import as_text, typed_column
from mfweight.files.labels import canonical
from mfweight.files.names import name_key
from mfweight.files.packages import time_format
from mfweight.files.table import Metadata, Table

PREFIX = "mf_"
COLUMN_LABELS = {
    "mf_frame": "Frame that the row was drawn from",
    "mf_information": "What the row tells of the other frames",
    "mf_multiplicity": "Number of frames that list the unit",
    "mf_alpha": "Share of the unit",
    "mf_weight": "Final weight",
    "mf_stratum": "Stratum, unique across frames",
    "mf_psu": "PSU, unique across frames",
    "mf_opt_in": "1 for a row that opted in, and was not sampled",
    "mf_links": "Sampled links behind the weight",
}


def check_no_weights_yet(tables: Sequence[Table]) -> None:
    for table in tables:
        if existing := [column for column in table.columns if name_key(column).startswith(PREFIX)]:
            message = f"the file has weight columns already: {listing(existing)}."
            raise DataError(
                "existing_weights",
                message,
                "Pass --replace to drop them and write new ones.",
                file=table.name,
            )


def note_repeated_names(tables: Sequence[Table]) -> None:
    for table in (table for table in tables if table.repeated):
        table.log.note(
            "columns_renamed",
            (
                f"{table.name} repeats the names {listing(table.repeated)}; the repeats are written with "
                "_2, _3 and so on."
            ),
        )


def kept_columns(table: Table) -> list[str]:
    return [column for column in table.columns if not name_key(column).startswith(PREFIX)]


def _holders(tables: Sequence[Table]) -> dict[str, list[tuple[Table, str]]]:
    """By name in a stacked file: the tables that have the column, and their names for it."""
    holders: dict[str, list[tuple[Table, str]]] = {}
    spellings = stacked_names(tables)
    for table in tables:
        for column, name in spellings[id(table)].items():
            holders.setdefault(name, []).append((table, column))
    return holders


def _common_format(holders: Sequence[tuple[Table, str]]) -> tuple[str, str] | None:
    """The first file's display format, if all files store the column the same way."""
    formats = [table.metadata.formats.get(column) for table, column in holders]
    return (
        formats[0] if len({stored and (stored[0], time_format(*stored)) for stored in formats}) == 1 else None
    )


def merged_metadata(tables: Sequence[Table]) -> Metadata:
    """Labels and missing codes of stacked files. Those on which the files disagree are left out."""
    merged = Metadata(column_labels=dict(COLUMN_LABELS))
    for name, holders in _holders(tables).items():
        for kind in ("column_labels", "measures", "widths"):
            given = (getattr(table.metadata, kind).get(column) for table, column in holders)
            if first := next(filter(None, given), None):
                getattr(merged, kind)[name] = first
        if display := _common_format(holders):
            merged.formats[name] = display
        labels = [table.metadata.value_labels.get(column, {}) for table, column in holders]
        union = {code: label for of_table in labels for code, label in of_table.items()}
        spans = next(
            filter(None, (table.metadata.missing_ranges.get(column) for table, column in holders)), []
        )
        if any(_contradicts(table, column, spans) for table, column in holders if spans):
            conflict, spans, union = "missing codes", [], {}
        elif any(not of_table.items() <= union.items() for of_table in labels):
            conflict, union = "value labels", {}
        else:
            conflict = ""
        if conflict:
            tables[0].log.warn(
                "labels_conflict",
                (
                    f"The files disagree on the {conflict} of '{name}', so the stacked file has none. "
                    "--out-dir keeps each file's."
                ),
            )
        merged.value_labels |= {name: union} if union else {}
        merged.missing_ranges |= {name: spans} if spans else {}
    return merged


def _contradicts(table: Table, column: str, spans: list[dict[str, Any]]) -> bool:
    """Whether the file has other missing codes than these, or has one of them as a real value."""
    if ranges := table.metadata.missing_ranges.get(column):
        return ranges != spans
    text = canonical(as_text(table.raw(column)).unique())
    return any(
        (
            text == span["lo"]
            if isinstance(span["lo"], str)
            else text.cast(pl.Float64, strict=False).is_between(span["lo"], span["hi"])
        ).any()
        for span in spans
    )


def stacked_names(tables: Sequence[Table]) -> dict[int, dict[str, str]]:
    """For each table, its columns' names in a stacked file: the first spelling met."""
    first: dict[str, str] = {}
    spellings = {}
    for table in tables:
        keys = [name_key(column) for column in kept_columns(table)]
        distinct = len(set(keys)) == len(keys)
        spellings[id(table)] = {
            c: first.setdefault(k, c) if distinct else c
            for c, k in zip(kept_columns(table), keys, strict=True)
        }
    return spellings


def typed_tables(
    tables: Sequence[Table], package: str | None
) -> tuple[dict[int, pl.DataFrame], dict[str, pl.DataType]]:
    """Whole tables with one type per column across them. Where types clash, text loses nothing."""
    columns: dict[int, dict[str, pl.Series]] = {id(table): {} for table in tables}
    types = {}
    for table in tables:
        table.load(text=kept_columns(table))
    for name, holders in _holders(tables).items():
        display = _common_format(holders)
        native = package if display and display[0] == package else None
        series = [typed_column(table, column, native) for table, column in holders]
        types[name] = kind = _common_type(series)
        if kind.is_float() and _spellings_merge(holders, series):
            types[name] = kind = pl.String()
        for (table, column), values in zip(holders, series, strict=True):
            if kind == pl.String and values.dtype != kind:
                values = as_text(table.exported(column, None))
            columns[id(table)][column] = (
                values.cast(kind)
                if values.count()
                else pl.Series(dtype=kind).extend_constant(None, len(values))
            )
    for table in tables:
        table.release(table.columns)
    return {key: pl.DataFrame(holders_of_key) for key, holders_of_key in columns.items()}, types


def _spellings_merge(holders: Sequence[tuple[Table, str]], series: Sequence[pl.Series]) -> bool:
    """Whether one file's 250.10 would become another's 250.1."""
    if len(holders) == 1 or any(
        table.typed or column in table.read_as_numbers or column in table.derived for table, column in holders
    ):
        return False
    spelt = (
        canonical(table.raw(column).filter(values.is_not_null()).unique(), True)
        for (table, column), values in zip(holders, series, strict=True)
    )
    return (
        pl.concat(spelt).n_unique()
        > pl.concat(values.cast(pl.Float64).drop_nulls() for values in series).n_unique()
    )


def _common_type(series: list[pl.Series]) -> pl.DataType:
    kinds = [values.dtype for values in series if values.null_count() < len(values)] or [series[0].dtype]
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds else pl.Int64()
    if all(kind in (pl.Date, pl.Datetime("us"), pl.Datetime("ms")) for kind in kinds):
        return pl.Datetime("us")
    exact = all(
        s.dtype.is_float()
        or not s.count()
        or (s.dtype.is_integer() and (s.cast(pl.Float64).abs() < 2**53).all())
        for s in series
    )
    return pl.Float64() if exact else pl.String()
