"""The users' columns in a weighted file: their names, types and labels across the stacked inputs."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from mfweight.errors import DataError, listing
from mfweight.files.table import Metadata, Table, name_key
from mfweight.files.writers import typed_column

PREFIX = "mf_"
COLUMN_LABELS = {
    "mf_frame": "Frame that the row was drawn from",
    "mf_information": "What the row tells of the other frames",
    "mf_multiplicity": "Number of frames that list the unit",
    "mf_alpha": "Share of the unit",
    "mf_weight": "Final weight",
    "mf_stratum": "Stratum, unique across frames",
    "mf_psu": "PSU, unique across frames",
    "mf_links": "Sampled links behind the weight",
}


def check_no_weights_yet(tables: Sequence[Table]) -> None:
    for table in tables:
        if found := [column for column in table.columns if name_key(column).startswith(PREFIX)]:
            message = f"the file has weight columns already: {listing(found)}."
            raise DataError(
                "existing_weights",
                message,
                "Pass --replace to drop them and write new ones.",
                file=table.name,
            )


def kept_columns(table: Table) -> list[str]:
    return [column for column in table.columns if not name_key(column).startswith(PREFIX)]


def merged_metadata(tables: Sequence[Table]) -> Metadata:
    """Labels and missing codes of stacked files. Those on which the files disagree are left out."""
    merged = Metadata(column_labels=dict(COLUMN_LABELS))
    spelling = stacked_names(tables)
    for kind in ("column_labels", "value_labels", "missing_ranges"):
        offered: dict[str, list[Any]] = {}
        for table in tables:
            for column, entry in getattr(table.metadata, kind).items():
                if name := spelling[id(table)].get(column):
                    offered.setdefault(name, []).append(entry)
        for name, entries in offered.items():
            union = (
                {k: v for entry in entries for k, v in entry.items()}
                if kind == "value_labels"
                else entries[0]
            )
            agree = all(
                entry.items() <= union.items() if kind == "value_labels" else entry == union
                for entry in entries
            )
            if agree or kind == "column_labels":
                getattr(merged, kind)[name] = union
            else:
                what = kind.replace("_", " ").replace("ranges", "codes")
                tables[0].log.warn(
                    "labels_conflict",
                    f"The files disagree on the {what} of '{name}', so the stacked file has none. --out-dir "
                    "keeps each file's.",
                )
    return merged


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
    tables: Sequence[Table], spellings: dict[int, dict[str, str]]
) -> tuple[dict[int, pl.DataFrame], dict[str, pl.DataType]]:
    """Whole tables with one type per column across them. Where types clash, text loses nothing."""
    columns: dict[int, dict[str, pl.Series]] = {}
    offered: dict[str, list[pl.Series]] = {}
    for table in tables:
        table.load(text=kept_columns(table))
        columns[id(table)] = {column: typed_column(table, column) for column in kept_columns(table)}
        for column, values in columns[id(table)].items():
            offered.setdefault(spellings[id(table)][column], []).append(values)
    types = {name: _common_type(series) for name, series in offered.items()}
    whole = {}
    for table in tables:
        cast = []
        for column, values in columns[id(table)].items():
            kind = types[spellings[id(table)][column]]
            try:
                cast.append((table.raw(column) if kind == pl.String else values).cast(kind).alias(column))
            except pl.exceptions.PolarsError as error:
                raise DataError(
                    "cannot_store",
                    "the files' types for this column cannot be stacked.",
                    "Use --out-dir.",
                    file=table.name,
                    column=column,
                ) from error
        whole[id(table)] = pl.DataFrame(cast)
        table.release(table.columns)
    return whole, types


def _common_type(series: list[pl.Series]) -> pl.DataType:
    kinds = [values.dtype for values in series if values.null_count() < len(values)] or [series[0].dtype]
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds else pl.Int64()
    exact = all(not s.dtype.is_integer() or (s.cast(pl.Float64).abs() < 2**53).all() for s in series)
    return pl.Float64() if exact and all(kind.is_numeric() for kind in kinds) else pl.String()
