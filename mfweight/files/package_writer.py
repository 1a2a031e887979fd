"""Write Stata and SPSS files. What a format cannot hold is cut or renamed, with a note."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable
from typing import IO, Any

import polars as pl

from mfweight import limits
from mfweight.errors import DataError, listing
from mfweight.files import dates, streams
from mfweight.files.conversion import as_text
from mfweight.files.packages import DAY, EPOCHS, TAGGED, TAGS, backend, time_format
from mfweight.files.table import Metadata
from mfweight.notices import Log

_RESERVED = {
    "sav": re.compile("all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with", re.IGNORECASE),
    "dta": re.compile(
        r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip|str\d+|strL|using|with"
    ),
}
_FORMATS = {
    "sav": {"date": "DATE11", "instant": "DATETIME20", "duration": "TIME11"},
    "dta": {"date": "%td", "instant": "%tc", "duration": "%tcHH:MM:SS"},
}
_STATA_INTEGERS = 2_147_483_620
# Format 118 opens in every edition of Stata 14 and later; only more variables need 119.
_STATA_118_COLUMNS = 32_767
# Says what a column has lost.
Lose = Callable[[str], None]


def check_cells(cells: int) -> None:
    if cells > limits.STAT_FILE_CELLS:
        message = f"Stata and SPSS files are limited to {limits.STAT_FILE_CELLS:,} cells."
        raise DataError("too_many_cells", message, "Write Parquet or CSV.")


def write_package(
    kind: str, blocks: Iterable[pl.DataFrame], out: IO[bytes], metadata: Metadata, log: Log
) -> None:
    """Write rows as an SPSS or Stata file, within that package's rules for names and values."""
    pyreadstat, rows = backend(), pl.concat(blocks)
    names = _legal_names(rows.columns, kind)
    if renamed := [f"'{old}' as {new}" for old, new in names.items() if old != new]:
        log.note(
            "columns_renamed", f"The .{kind} format does not allow some names: written {listing(renamed)}."
        )
    columns, losses = {}, dict[str, list[str]]()
    arguments: dict[str, Any] = (
        {"version": 14 if rows.width <= _STATA_118_COLUMNS else 15} if kind == "dta" else {}
    )
    for place, (values, (old, new)) in enumerate(zip(rows.get_columns(), names.items(), strict=True)):
        # pyreadstat names a Stata label set after its variable and a count, so q1 and q11 could share one.
        name = f"{re.sub(r'[^A-Za-z]', '', new)[:16]}_{place}_" if kind == "dta" else new
        lose: Lose = lambda what, old=old: losses.setdefault(what, []).append(old)  # type: ignore[misc]  # noqa: E731
        columns[name], described = _column(kind, values.alias("values"), old, old != new, metadata, lose)
        for key, entry in described.items():
            if entry:
                arguments.setdefault(key, {})[name] = entry
    for what, where in losses.items():
        log.note("not_storable", f"In the .{kind} file, {what}: {listing(where)}.")
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, f"out.{kind}")
        try:
            getattr(pyreadstat, f"write_{kind}")(pl.DataFrame(columns), path, **arguments)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            if "Unable to write" in str(error):
                raise OSError(f"a temporary file in {os.path.dirname(folder)} cannot be written") from error
            raise DataError(
                "cannot_store", f"the rows do not fit a .{kind} file: {error}", "Write Parquet or CSV."
            ) from error
        with open(path, "r+b") as written:
            _fix_timestamp(written)
            if kind == "dta":
                written.seek(
                    streams.head(written, 2048 + 2 * rows.width).index(b"<varnames>") + len(b"<varnames>")
                )
                written.writelines(name.encode().ljust(129, b"\0") for name in names.values())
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


def _column(
    kind: str, values: pl.Series, name: str, renamed: bool, metadata: Metadata, lose: Lose
) -> tuple[pl.Series, dict[str, Any]]:
    """The values to store, and pyreadstat's arguments for them."""
    package, display = metadata.formats.get(name, (None, None))
    display = display if package == kind and values.dtype.is_numeric() else None
    if values.dtype.is_temporal():
        values, display = _times(kind, values, lose)
    values = _storable(kind, values, name in metadata.value_labels, lose)
    label = metadata.column_labels.get(name) or name * renamed
    fitting = _cut(label[:80], 320) if kind == "dta" else _cut(label, 255)
    if fitting != label:
        lose("variable labels are cut")
    described: dict[str, Any] = {"column_labels": fitting, "variable_format": display}
    described["variable_value_labels"] = labels = _value_labels(
        kind, values, metadata.value_labels.get(name, {}), lose
    )
    if kind == "sav":
        spans = metadata.missing_ranges.get(name, [])
        kept = [span for span in spans if isinstance(span["lo"], str) == (values.dtype == pl.String)]
        if kept != spans:
            lose("missing codes are not marked")
        described["missing_ranges"] = [span["lo"] if span["lo"] == span["hi"] else span for span in kept]
        described |= {
            "variable_measure": metadata.measures.get(name),
            "variable_display_width": metadata.widths.get(name),
        }
    elif values.dtype.is_numeric():
        letters = {code: letter for letter, code in TAGS.items()}
        held = values.filter(values > TAGGED).unique().to_list() if values.dtype.is_float() else []
        described["missing_user_values"] = sorted(
            {*map(letters.get, held), *(code for code in labels if code in TAGS)}
        )
        if held:
            entries = values.to_list()
            values = pl.Series(list(map(letters.get, entries, entries)), dtype=pl.Object)
    return values, described


def _cut(text: str, most_bytes: int) -> str:
    return text.encode()[:most_bytes].decode(errors="ignore")


def _times(kind: str, values: pl.Series, lose: Lose) -> tuple[pl.Series, str]:
    held = "date" if values.dtype == pl.Date else "instant" if values.dtype == pl.Datetime else "duration"
    if getattr(values.dtype, "time_zone", None):
        lose("times keep their local clock and lose their zone")
    unit = (time_format(kind, _FORMATS[kind][held]) or ("", DAY))[1]
    micros = dates.comparable(values).cast(pl.Int64) - EPOCHS[kind] * (held != "duration")
    return (micros // unit).cast(pl.Float64) + (micros % unit) / unit, _FORMATS[kind][held]


def _storable(kind: str, values: pl.Series, labelled: bool, lose: Lose) -> pl.Series:
    """A column as the package can store it."""
    if values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Int32)
    if values.dtype.is_numeric():
        numbers = values.cast(pl.Float64).fill_nan(None)
        # A double holds 15 digits, and a longer identifier must not be rounded.
        if values.dtype.is_decimal():
            exact = (
                values.cast(pl.String).str.replace_all(r"\D", "").str.strip_chars("0").str.len_chars() <= 15
            ).all()
        else:
            exact = values.dtype.is_float() or (numbers.abs() < 2**53).all()
        whole = values.dtype.is_integer() or (
            kind == "dta" and labelled and (numbers == numbers.round()).all()
        )
        if exact and whole and (numbers.abs() < _STATA_INTEGERS).all():
            return numbers.cast(pl.Int32)
        if (
            exact
            and kind == "dta"
            and (
                huge := ((numbers.abs() >= TAGGED) & ~numbers.is_in(list(TAGS.values()))).fill_null(False)
            ).any()
        ):
            lose("infinite values are missing")
            return numbers.set(huge, None)
        if exact:
            return numbers
    text = as_text(values).cast(pl.String).fill_null("")
    if text.str.contains("\0", literal=True).any():
        lose("NUL characters are spaces")
        text = text.str.replace_all("\0", " ", literal=True)
    if kind == "sav" and len(long := (text.str.len_bytes() > 32_767).arg_true()):
        lose("texts are cut to 32,767 bytes")
        text = text.clone().scatter(long, [_cut(value, 32_767) for value in text.gather(long)])
    return text


def _value_labels(kind: str, values: pl.Series, labels: dict[Any, str], lose: Lose) -> dict[Any, str]:
    kept: dict[Any, str] = {}
    for code, label in labels.items():
        if values.dtype == pl.String:
            fits = kind == "sav" and isinstance(code, str)
        elif isinstance(code, str):
            fits = kind == "dta" and code in TAGS
        else:
            whole = abs(code) <= _STATA_INTEGERS and code == int(code)
            fits = whole or (kind == "sav" and values.dtype.is_float())
            code = int(code) if whole else code
        if fits:
            kept[code] = _cut(label, 32_000 if kind == "dta" else 120)
    if len(kept) < len(labels):
        lose("some value labels are left out")
    if not set(kept.values()) <= set(labels.values()):
        lose("value labels are cut")
    return kept


def _legal_name(column: str, kind: str, room: int = 0) -> str:
    stem = re.sub(r"\W" if kind == "dta" else r"[^\w.$#@]", "_", column) or "row_name"
    if not (stem[0].isalpha() or (kind == "dta" and stem[0] == "_")) or _RESERVED[kind].fullmatch(stem):
        stem = f"v_{stem}"
    return stem[: 32 - room] if kind == "dta" else re.sub(r"\.$", "_", _cut(stem, 64 - room))


def _legal_names(columns: list[str], kind: str) -> dict[str, str]:
    """Names that are legal already come first, so that they stay. SPSS ignores letter case."""
    names, taken, key = {}, set(), str.casefold if kind == "sav" else str
    for column in sorted(columns, key=lambda candidate: candidate != _legal_name(candidate, kind)):
        name, number = _legal_name(column, kind), 1
        while key(name) in taken:
            number += 1
            name = f"{_legal_name(column, kind, 7)}_{number}"
        taken.add(key(name))
        names[column] = name
    return {column: names[column] for column in columns}
