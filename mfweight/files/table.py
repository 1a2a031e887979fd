"""One input table, whatever its format: columns as numbers or labels, and rows traced to lines."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mfweight.errors import LINES_SHOWN, DataError, listing, suggest
from mfweight.files import dates
from mfweight.files.dictionaries import ordered_dictionary
from mfweight.files.labels import (
    ALWAYS_MISSING,
    MISSING_AMONG_NUMBERS,
    NO_WORDS,
    YES_WORDS,
    Labels,
    are_codes,
    canonical,
    factorize,
    is_numeral,
    is_parsed,
    natural_order,
    recode,
)
from mfweight.files.names import distinct_names, fits, name_key
from mfweight.files.number_text import Decimals, NumberText
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.report import InputFile

# Anything larger overflows when it is weighted and squared.
_LARGEST = 1e100
# Pairs of a column (None for all) and a code.
Codes = tuple[tuple[str | None, str], ...]


@dataclass(frozen=True)
class ReadOptions:
    """What the user settled about a file."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    skip_rows: int | None = None
    na: Codes = ()
    yes: Codes = ()
    no: Codes = ()


@dataclass
class Metadata:
    """What a statistical package stores beside the values, by column name."""

    column_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    missing_ranges: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    # The package that a display format belongs to, and the format.
    formats: dict[str, tuple[str, str]] = field(default_factory=dict)
    # SPSS's level of measurement and display width.
    measures: dict[str, str] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)


class Table:
    """A table whose columns are read on demand. This class serves typed sources; text ones extend it."""

    line_word = "row"
    # Whether the values have types of their own, or are all text.
    typed = True
    # Whether rows under the header may describe the columns, as in a survey tool's export.
    may_have_descriptions = True
    # The read options that mean something for this table, besides `na` and `decimal`.
    settings: tuple[str, ...] = ()

    def __init__(
        self,
        name: str,
        header: Sequence[str],
        rows: pl.LazyFrame,
        height: int,
        options: ReadOptions,
        log: Log,
    ) -> None:
        """`rows` has one column per entry of `header`, under any names."""
        self.name, self.height, self.options, self.log = name, height, options, log
        self.columns, self.repeated = distinct_names(name, header)
        self.metadata = Metadata()
        self.line_numbers: Ints | None = None
        self.first_line = 1
        # Whether a column is cheaper to read again than to keep.
        self.by_column = False
        self.size: int | None = None
        self.sha256: str | None = None
        self._rows = rows
        self._position = {column: index for index, column in enumerate(self.columns)}
        self._by_key: dict[str, list[str]] = {}
        for column in self.columns:
            self._by_key.setdefault(name_key(column), []).append(column)
        self._cache: dict[str, pl.Series] = {}
        self._marks: set[str] = set()
        # How the run has read the columns.
        self.read_as_numbers: set[str] = set()
        self.read_as_labels: set[str] = set()
        self.read_as_flags: set[str] = set()
        self.derived: dict[str, pl.Series] = {}
        # Reads a column with pyarrow, where the source may hold ordered categories.
        self.arrow_column: Callable[[str], Any] | None = None

    def derive(self, column: str, values: pl.Series, hidden: bool = False) -> None:
        """Add a column, or replace one that was added.

        A `hidden` one is found by its name, and never listed.
        """
        if column not in self.derived:
            if not hidden:
                self.columns.append(column)
            self._by_key.setdefault(name_key(column), []).append(column)
        self.derived[column] = self._cache[column] = values.alias("derived")

    def describe(self) -> InputFile:
        return InputFile(file=self.name, bytes=self.size, rows=self.height, sha256=self.sha256)

    def find(self, name: str) -> str | None:
        matches = self._by_key.get(name_key(name), [])
        if self.repeated.keys() & matches:
            message = (
                f"the header has this name {self.repeated[next(iter(self.repeated.keys() & matches))]} times."
            )
            raise DataError(
                "duplicate_header", message, "Give each column its own name.", file=self.name, column=name
            )
        if name.strip() in matches:
            return name.strip()
        if len(matches) > 1:
            raise DataError(
                "duplicate_header",
                f"the names {listing(matches)} differ only in letter case.",
                "Spell the name exactly as the file does.",
                file=self.name,
            )
        return matches[0] if matches else None

    def require(self, name: str) -> str:
        if (column := self.find(name)) is None:
            raise DataError(
                "unknown_column", "no such column.", suggest(name, self.columns), file=self.name, column=name
            )
        return column

    def refusal(
        self, code: str, message: str, hint: str, column: str | None, rows: Ints, option: str | None = None
    ) -> DataError:
        """An error that points at these rows."""
        shown = rows[:LINES_SHOWN]
        if self.may_have_descriptions and len(rows) and rows[0] < (described := self.description_rows):
            option, hint = (
                "skip_rows",
                (
                    "The rows under the header seem to describe the columns. Pass --skip-rows "
                    f"{described + (self.options.skip_rows or 0)}."
                ),
            )
        elif rows.tolist() == [self.height - 1] and self._ends_in_totals():
            option, hint = None, "The last row is a line of totals. Remove it."
        lines = shown + self.first_line if self.line_numbers is None else self.line_numbers[shown]
        return DataError(
            code,
            message,
            hint,
            file=self.name,
            column=column,
            lines=lines.tolist(),
            count=len(rows),
            line_word=self.line_word,
            option=option,
        )

    @property
    def description_rows(self) -> int:
        """How many of the first rows hold words where the later ones hold numbers."""
        return 0

    def _ends_in_totals(self) -> bool:
        last = self._rows.tail(1).collect().rows()
        return any(
            re.match(r"(?i)\s*(grand )?(totals?|sum|summe|gesamt|all)\b", str(cell))
            for row in last
            for cell in row
        )

    def check(self, bad: Bools, code: str, message: str, hint: str, column: str | None = None) -> None:
        if bad.any():
            raise self.refusal(code, message, hint, column, np.flatnonzero(bad))

    def load(
        self,
        numeric: Sequence[str] = (),
        text: Sequence[str] = (),
        small: Sequence[str] = (),
        few: Sequence[str] = (),
    ) -> None:
        """Read these columns in one pass. `small` ones should hold one-digit codes, and `few` few labels."""
        wanted = [
            column for column in dict.fromkeys([*numeric, *text, *small, *few]) if column not in self._cache
        ]
        if wanted and not self.by_column:
            self._cache.update(self._collect(self._rows, wanted))

    def _loaded(self, column: str) -> pl.Series:
        return self._cache[column] if column in self._cache else self._collect(self._rows, [column])[column]

    def release(self, columns: Sequence[str]) -> None:
        for column in columns:
            if column not in self.derived:
                self._cache.pop(column, None)

    def _collect(self, rows: pl.LazyFrame, columns: Sequence[str]) -> dict[str, pl.Series]:
        try:
            collected = rows.select(pl.nth([self._position[column] for column in columns])).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise unreadable(self.name, error) from error
        return dict(zip(columns, collected.get_columns(), strict=True))

    def dtype(self, column: str) -> pl.DataType:
        return self.derived[column].dtype if column in self.derived else self._dtypes[self._position[column]]

    @cached_property
    def _dtypes(self) -> list[pl.DataType]:
        return self._rows.collect_schema().dtypes()

    def exported(self, column: str, package: str | None) -> pl.Series:
        """The column for a typed file; `package` asks for it as that package stored it."""
        return self.raw(column)

    def is_numeric(self, column: str) -> bool:
        """Whether the column is loaded, and as numbers."""
        return column in self._cache and self._cache[column].dtype.is_numeric()

    def has_repeats(self, column: str) -> bool:
        """Whether two rows may hold one value. It is judged as loaded, which is quick, and errs towards
        yes.
        """
        self.load(numeric=[column])
        values = self._loaded(column).drop_nulls()
        rising = values.dtype.is_numeric() and (values.slice(1) > values.head(-1)).all()
        return not rising and values.n_unique() < len(values)

    def raw(self, column: str) -> pl.Series:
        """The column as stored."""
        self.load(text=[column])
        return self._loaded(column)

    def batches(self, rows: int) -> Iterator[pl.DataFrame]:
        """Every value as stored, in blocks of about `rows` rows."""
        start = 0
        for batch in self._rows.collect_batches(chunk_size=rows):
            batch.columns = self.columns[: batch.width]
            yield batch.hstack(
                [values.slice(start, batch.height).alias(name) for name, values in self.derived.items()]
            )
            start += batch.height

    def numbers(self, column: str, keep_codes: bool = False, out: Floats | None = None) -> Floats:
        """The column as finite floats, with NaN for missing. `keep_codes` leaves codes such as -9 alone."""
        self.load(numeric=[column])
        values = self._plain(column, self._loaded(column))
        if values.dtype == pl.String:
            values = self._parsed(column, values, keep_codes)
        chunks = (values if values.dtype == pl.Int8 else values.cast(pl.Float64)).get_chunks()
        out = np.concatenate(
            [chunk.to_numpy() for chunk in chunks], out=np.empty(len(values)) if out is None else out
        )
        if not keep_codes and (codes := [code for code in self._na_numbers(column) if code is not None]):
            out[np.isin(out, codes)] = np.nan
        for span in self.metadata.missing_ranges.get(column, []):
            with contextlib.suppress(ValueError):
                out[(out >= float(span["lo"])) & (out <= float(span["hi"]))] = np.nan
        if not values.dtype.is_integer() and max(np.fmax.reduce(out), -np.fmin.reduce(out)) > _LARGEST:
            hint = "Replace it with the true value, or leave the cell blank."
            self.check(
                np.abs(out) > _LARGEST,
                "infinite_value",
                "an infinite or impossibly large value.",
                hint,
                column,
            )
        self.read_as_numbers.add(column)
        return out

    def small_codes(self, column: str) -> Ints | None:
        """The column as it is, if it was loaded as complete one-byte codes.

        This spares a pass through floats.
        """
        values = self._cache.get(column)
        plain = values is not None and values.dtype == pl.Int8 and not values.null_count()
        return values.to_numpy() if values is not None and plain and not self._na_codes(column) else None

    def labels(self, column: str) -> Labels:
        """The column as codes into its distinct labels, with -1 for whatever means missing."""
        self.read_as_labels.add(column)
        loaded = self._cache.get(column)
        if loaded is None or not is_parsed(loaded):
            loaded = self._plain(column, self.raw(column))
        codes, stored = factorize(loaded)
        stored = stored.cast(pl.String) if stored.dtype.is_integer() else stored
        if are_codes(stored) and not self._na_codes(column) and column not in self.metadata.missing_ranges:
            return Labels(codes, stored, self._value_names(column))
        spelt = canonical(stored, decimal_comma=self.comma_is_decimal())
        lower = spelt.str.to_lowercase()
        missing = lower.str.contains(ALWAYS_MISSING) | self._declared_missing(column, spelt)
        doubtful = lower.str.contains(MISSING_AMONG_NUMBERS) & ~missing
        if doubtful.any():
            others = lower.filter(~missing & ~doubtful)
            if is_numeral(others).all() or others.is_in(YES_WORDS + NO_WORDS).all():
                missing |= doubtful
            else:
                missing |= doubtful & self._marks_missing(spelt)
                self._warn_of_kept(column, spelt.filter(doubtful & ~missing))
        spelt = spelt.set(missing, None)
        levels = spelt.drop_nulls().unique(maintain_order=True)
        return Labels(recode(codes, spelt, levels), levels, self._value_names(column))

    def stored_order(self, column: str) -> list[str] | None:
        """The column's labels in the order that the file stores, with those that no row has."""
        dtype = self.dtype(column)
        if names := self._value_names(column):
            codes = natural_order(pl.Series(list(names), dtype=pl.String))
            missing = self._declared_missing(column, codes) | codes.str.contains(ALWAYS_MISSING)
            return [names[code] for code in codes.filter(~missing)]
        if isinstance(dtype, pl.Enum):
            categories = dtype.categories
        elif (
            dtype == pl.Categorical
            and self.arrow_column
            and (ordered := ordered_dictionary(self.arrow_column, column))
        ):
            categories = pl.Series(ordered)
        else:
            return None
        spelt = canonical(categories)
        return spelt.filter(~self._declared_missing(column, spelt)).to_list()

    def _warn_of_kept(self, column: str, kept: pl.Series) -> None:
        if len(kept) and not self.typed and not self._na_codes(column):
            word = kept.sort()[0]
            self.log.warn(
                "na_kept_as_label",
                f"In {self.name}, column '{column}', '{word}' stands among words and is kept as a label. "
                f"If it means missing, pass --na {column}={word}; if not, --na {column}= says so.",
            )

    def _marks_missing(self, spelt: pl.Series) -> pl.Series:
        """Which levels the file itself marks as missing rather than as text."""
        return pl.repeat(False, len(spelt), eager=True)

    def comma_is_decimal(self) -> bool:
        return self.options.decimal == ","

    def _point_is_safe(self) -> bool:
        """Whether `1.234` can be read as a decimal without looking further."""
        return self.options.decimal != ","

    def _file_marks(self) -> set[str]:
        """The decimal marks that the rest of the table proves."""
        return self._marks

    def _value_names(self, column: str) -> dict[str, str]:
        stored = self.metadata.value_labels.get(column, {})
        if not stored:
            return {}
        codes = canonical(pl.Series([str(code) for code in stored]))
        uses = Counter(stored.values())
        return {
            code: name if uses[name] == 1 else f"{name} ({code})"
            for code, name in zip(codes, stored.values(), strict=True)
        }

    def codes_for(self, column: str, codes: Codes) -> list[str]:
        """The user's codes that apply to this column."""
        return [
            code
            for owner, code in codes
            if owner is None or (fits(owner, column) and self.find(owner) in (column, None))
        ]

    def _na_codes(self, column: str) -> list[str]:
        return [] if column in self.derived else self.codes_for(column, self.options.na)

    def _na_numbers(self, column: str) -> list[float | None]:
        if not (codes := self._na_codes(column)):
            return []
        return pl.Series(codes).str.replace(",", ".").cast(pl.Float64, strict=False).to_list()

    def _declared_missing(self, column: str, spelt: pl.Series) -> pl.Series:
        codes = self._na_codes(column)
        missing = spelt.is_in(canonical(pl.Series(codes, dtype=pl.String)).to_list())
        for span in self.metadata.missing_ranges.get(column, []):
            compared = spelt if isinstance(span["lo"], str) else spelt.cast(pl.Float64, strict=False)
            missing |= ((compared >= span["lo"]) & (compared <= span["hi"])).fill_null(False)
        return missing

    def _plain(self, column: str, values: pl.Series) -> pl.Series:
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
            message = f"holds {values.dtype} values, which are neither numbers nor labels."
            raise DataError("unsupported_type", message, "Convert the column.", file=self.name, column=column)
        if values.dtype == pl.Duration:
            return dates.clock_text(values)
        return values if values.dtype.is_numeric() else values.cast(pl.String)

    def _parsed(self, column: str, cells: pl.Series, keep_codes: bool) -> pl.Series:
        """A column of text as floats."""

        def is_missing(distinct: pl.Series) -> pl.Series:
            return self._declared_missing(column, canonical(distinct)) & (not keep_codes)

        return NumberText(self.name, column, self._decimals(), self.refusal, self.log).read(cells, is_missing)

    def _decimals(self) -> Decimals:
        return Decimals(
            given=self.options.decimal,
            point_is_safe=self._point_is_safe(),
            proven=self._marks,
            of_file=self._file_marks,
        )


def frame_table(name: str, frame: pl.DataFrame | pl.LazyFrame, options: ReadOptions, log: Log) -> Table:
    rows = frame.lazy()
    try:
        header, height = rows.collect_schema().names(), rows.select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise unreadable(name, error) from error
    return Table(name, header, rows, height, options, log)


def unreadable(name: str, cause: BaseException) -> DataError:
    reason = (str(cause).splitlines() or [type(cause).__name__])[0][:200]
    return DataError(
        "unreadable_file", f"the file is damaged or cut short ({reason}).", "Export it again.", file=name
    )
