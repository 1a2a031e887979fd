"""Read SPSS, Stata and SAS files, keeping what an export to the same package needs."""

import codecs
import re
from collections.abc import Iterator
from typing import IO, Any

import polars as pl

from mfweight.errors import DataError, UsageError
from mfweight.files import streams
from mfweight.files.packages import DAY, EPOCHS, TAGS, backend, time_format
from mfweight.files.table import Metadata, ReadOptions, Table, unreadable
from mfweight.notices import Log

# glibc holds back the last letter of each text in these, so they are decoded here instead.
_COMPOSING = ("cp1255", "cp1258")


class PackageTable(Table):
    settings = ("encoding",)
    package: str
    # The numbers behind columns of times, and of numbers with tagged missing values.
    stored: dict[str, pl.Series]

    def exported(self, column: str, package: str | None) -> pl.Series:
        values = self.raw(column)
        if (stored := self.stored.get(column)) is None or package == self.package:
            return values if stored is None else stored
        coded = (values.is_null() & (stored < min(TAGS.values()))).fill_null(False)
        if stored.null_count() + coded.sum() < values.null_count():
            self.log.note(
                "tagged_missing_lost",
                f"The tagged missing values of '{column}', such as .a, are written as plain missing ones.",
            )
        # Text can hold a missing code beside dates.
        return (
            stored.cast(pl.String).str.strip_suffix(".0").zip_with(coded, self._plain(column, values))
            if coded.any()
            else values
        )

    def batches(self, rows: int) -> Iterator[pl.DataFrame]:
        yield from pl.DataFrame({column: self.exported(column, None) for column in self.columns}).iter_slices(
            rows
        )


def read_package(kind: str, name: str, stream: IO[bytes], options: ReadOptions, log: Log) -> Table:
    """`kind` is pyreadstat's name of the format."""
    columns, meta = _read(kind, name, stream, options.encoding)
    metadata, stored, shown = Metadata(), {}, []
    for column, entries in columns.items():
        values = _series(entries, meta["types"][column], column in meta["tags"])
        display, missing = meta["formats"].get(column), meta["missing"].get(column, [])
        shown.append(values)
        if column in meta["tags"]:
            stored[column], shown[-1] = (
                values,
                values.set((values >= min(TAGS.values())).fill_null(False), None),
            )
        if display and values.dtype.is_numeric() and (held := time_format(kind, display)):
            stored[column], shown[-1] = values, _times(shown[-1], kind, *held, missing)
        if display:
            metadata.formats[column] = kind, display
    rows = pl.DataFrame({f"c{place}": values for place, values in enumerate(shown)})
    table = PackageTable(name, list(columns), rows.lazy(), rows.height, options, log)
    metadata.column_labels = {column: label for column, label in meta["labels"].items() if label}
    metadata.value_labels, metadata.missing_ranges = meta["values"], meta["missing"]
    if kind == "sav":
        metadata.measures = {
            column: measure for column, measure in meta["measures"].items() if measure != "unknown"
        }
        metadata.widths = meta["widths"]
    table.package, table.stored, table.metadata = kind, stored, metadata
    return table


def _read(
    kind: str, name: str, stream: IO[bytes], encoding: str | None
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The values and the metadata of a statistical package's file."""
    pyreadstat = backend()
    extra = {"user_missing": True} if kind in ("sav", "dta") else {}
    try:
        with streams.as_path(stream) as path:
            read = getattr(pyreadstat, f"read_{kind}")
            codec = _codec(encoding or read(path, metadataonly=True, output_format="dict")[1].file_encoding)
            declared = "ISO-8859-1" if codec in _COMPOSING else encoding and _iconv_name(codec)
            columns, meta = read(
                path, output_format="dict", encoding=declared, disable_datetime_conversion=True, **extra
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        if re.search("character set|encoding|codec", str(error)):
            hint = "Name the file's encoding, as in --encoding cp1252 or --encoding utf-8."
            raise (UsageError if encoding else DataError)(
                "unknown_encoding",
                f"its text cannot be decoded: {error}.",
                hint,
                file=name,
                option="encoding",
            ) from error
        raise unreadable(name, error) from error
    facts = {
        "types": meta.readstat_variable_types,
        "formats": meta.original_variable_types,
        "labels": meta.column_names_to_labels,
        "values": dict(meta.variable_value_labels),
        "missing": dict(meta.missing_ranges),
        "tags": meta.missing_user_values,
        "measures": meta.variable_measure,
        "widths": meta.variable_display_width,
    }
    return (_decoded(columns, codec), _decoded(facts, codec)) if codec in _COMPOSING else (columns, facts)


def _codec(name: str | None) -> str:
    try:
        return codecs.lookup(name or "utf-8").name
    except LookupError:
        return name or ""


def _iconv_name(codec: str) -> str:
    return re.sub(r"^ISO8859", "ISO-8859", codec.upper().replace("_", "-").removesuffix("-SIG")).replace(
        "MAC-ROMAN", "MACINTOSH"
    )


def _decoded(value: Any, codec: str) -> Any:
    if isinstance(value, dict):
        return {_decoded(key, codec): _decoded(item, codec) for key, item in value.items()}
    if isinstance(value, list):
        return [_decoded(item, codec) for item in value]
    return value.encode("latin-1").decode(codec, "replace") if isinstance(value, str) else value


def _series(entries: list[Any], stored_type: str, tagged: bool) -> pl.Series:
    if stored_type == "string":
        return pl.Series(entries, dtype=pl.String)
    if tagged:
        return pl.Series(list(map(TAGS.get, entries, entries)), dtype=pl.Float64, strict=False)
    return pl.Series(entries, dtype={"double": pl.Float64, "float": pl.Float32}.get(stored_type, pl.Int64))


def _times(values: pl.Series, package: str, kind: str, unit: int, missing: list[dict[str, Any]]) -> pl.Series:
    """Missing codes are no times. Numbers past any calendar stay numbers."""
    known = values.cast(pl.Float64)
    for span in missing:
        known = known.set(known.is_between(span["lo"], span["hi"]).fill_null(False), None)
    if ((known * unit).abs() > 2.5e17).any():
        return values
    micros = known.floor().cast(pl.Int64) * unit + (known % 1 * unit).round().cast(pl.Int64)
    if kind == "duration":
        return (
            (micros * 1000).cast(pl.Time)
            if micros.is_between(0, DAY - 1).all()
            else micros.cast(pl.Duration("us"))
        )
    instants = (micros + EPOCHS[package]).cast(pl.Datetime("us"))
    return instants.dt.date() if kind == "date" and (micros % DAY == 0).all() else instants
