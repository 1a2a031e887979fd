"""Columns as labels: one spelling for 1, 1.0 and "1", and a code per row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import polars as pl

from mfweight.files import dates
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints, compact

# Missing in any column, as R, Stata, SAS, SPSS and Excel write it. Compared in lower case.
ALWAYS_MISSING = (
    r"^(|\.|\._|\.[a-z]|<na>|#n/a|#na|#null!|#div/0!|#value!|#num!|#ref!|#name\?|#nv|#spill!|#calc!)$"
)
# Missing among numbers, but possibly a code (Namibia, North America) among words.
MISSING_AMONG_NUMBERS = r"^(na|n/a|n\.a\.|nan|-nan|null|na_real_|na_integer_)$"
# The namespace of categories that one column of one text file was parsed into.
PARSED = "mfweight"
YES_WORDS = ("true", "yes", "t", "y")
NO_WORDS = ("false", "no", "f", "n")
_NUMERAL = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
# A longer list of labels holds identifiers, which nobody reads in order.
_MOST_CATEGORIES = 100_000
# So few texts are dealt with in Python before a query would start.
_FEW = 100
_PADDED = r"^-?0\d+(\.\d+)?$|^-?\d*\.\d*0$|^-?\.\d+$"
_CODE = re.compile("0|[1-9][0-9]{0,13}")


@dataclass(frozen=True)
class Labels:
    """`codes` index `levels`, and -1 is missing. `names` holds a file's value labels by level."""

    codes: Ints
    levels: pl.Series
    names: dict[str, str] = field(default_factory=dict)

    def take(self, rows: Ints | slice) -> "Labels":
        return Labels(self.codes[rows], self.levels, self.names)

    def shown(self) -> list[str]:
        return [self.names.get(level, level) for level in self.levels]


def are_codes(levels: pl.Series) -> bool:
    """Whether these are a few whole numbers, each in its one spelling, as most questions' answers are."""
    return (
        len(levels) <= _FEW
        and levels.dtype == pl.String
        and all(level and _CODE.fullmatch(level) for level in levels.to_list())
    )


def canonical(values: pl.Series, decimal_comma: bool = False) -> pl.Series:
    """The spelling under which labels are compared. Leading zeros stay."""
    text = values.cast(pl.String)
    if text.str.contains(r"^[0-9A-Za-z_]*$").all():
        return text
    text = text.str.normalize("NFC").str.strip_chars().str.strip_chars_end("\x00")
    text = text.str.normalize("NFKC").zip_with(text.str.contains("^[0-9０-９．.]+$").fill_null(False), text)
    if decimal_comma:
        text = text.str.replace(r"^(-?\d+),(\d+)$", "${1}.${2}")
    # R writes 100000 as 1e+05.
    number = text.cast(pl.Float64, strict=False)
    whole = text.str.contains(r"^-?\d(\.\d+)?[eE]\+\d+$") & (number == number.round()) & (number.abs() < 1e15)
    text = number.cast(pl.Int64, strict=False).cast(pl.String).zip_with(whole.fill_null(False), text)
    return text.str.replace(r"^(-?\d+)\.0+$", "${1}")


def is_numeral(levels: pl.Series) -> pl.Series:
    return levels.str.contains(_NUMERAL)


def warn_of_look_alikes(column: str, labels: Labels, log: Log) -> None:
    """`North`, `north` and `North.` may be codes of their own, so they are neither merged nor passed over."""
    shown = pl.Series(labels.shown(), dtype=pl.String) if labels.names else labels.levels
    if are_codes(shown):
        return
    plain = shown.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars(" .")
    alike = plain.is_duplicated() & ~is_numeral(shown)
    if (
        pair := shown.filter(plain == plain.filter(alike)[0]).to_list()
        if alike.any()
        else dates.spelt_two_ways(shown)
    ):
        first, second, *_ = pair
        log.warn(
            "similar_labels",
            f"Column '{column}' has labels that look alike and are kept apart, such as '{first}' and "
            f"'{second}'. If they mean the same, spell them the same.",
        )


def is_parsed(values: pl.Series) -> bool:
    return isinstance(values.dtype, pl.Categorical) and values.dtype.categories.namespace() == PARSED


def factorize(values: pl.Series) -> tuple[Ints, pl.Series]:
    """A code per row (-1 for null) and the distinct values."""
    if is_parsed(values) and values.null_count() < len(values):
        # The parser numbers the texts in the order in which its threads meet them.
        texts = cast(pl.Categorical, values.dtype).categories.to_series()
        numbers = values.to_physical()
        codes = (
            (numbers.cast(pl.Int32).fill_null(-1) if numbers.null_count() else numbers)
            .to_numpy()
            .view(np.int32)
        )
        distinct = natural_order(texts)
        return recode(codes, texts, distinct), distinct
    if values.dtype != pl.String and not values.dtype.is_numeric():
        values = values.cast(pl.String)
    if values.dtype in (pl.Int8, pl.Int16) and values.null_count() < len(values):
        return _factorize_small(values)
    if values.dtype.is_float():
        values = values.fill_nan(None)
    distinct = values.unique().drop_nulls()
    if values.dtype == pl.String:
        # Starting in the order that labels end up in usually saves recoding the rows.
        distinct = natural_order(distinct) if len(distinct) <= _MOST_CATEGORIES else distinct
        return _positions(values, distinct), distinct
    distinct = distinct.sort()
    positions = distinct.search_sorted(values).zip_with(
        values.is_not_null(), pl.Series([None], dtype=pl.UInt32)
    )
    return positions.cast(pl.Int32).fill_null(-1).to_numpy(), distinct


def _factorize_small(values: pl.Series) -> tuple[Ints, pl.Series]:
    whole, gaps = values.rechunk(), int(values.has_nulls())
    low, high = cast(int, whole.min()), cast(int, whole.max())
    # Nulls take the key below the lowest value, and so the code before the first.
    keys = (whole.cast(pl.Int32).fill_null(low - 1) if gaps else whole).to_numpy()
    codes, present = compact(np.subtract(keys, low - gaps, dtype=np.int32), high - low + 1 + gaps)
    return codes - gaps if gaps else codes, pl.Series(present[gaps:] + low - gaps, dtype=values.dtype)


def recode(codes: Ints, levels: pl.Series, onto: pl.Series) -> Ints:
    """Codes into `levels`, turned into codes into `onto`; -1 where a level is null or absent."""
    return codes if levels.equals(onto) else np.append(_positions(levels, onto), np.int32(-1)).take(codes)


def _positions(values: pl.Series, distinct: pl.Series) -> Ints:
    """Where each text stands in `distinct`, or -1."""
    if len(values) <= _FEW and len(distinct) <= _FEW:
        place = {text: index for index, text in enumerate(distinct)}
        return np.array([place.get(text, -1) for text in values], dtype=np.int32)
    if len(distinct) <= _MOST_CATEGORIES:
        positions = values.cast(pl.Enum(distinct), strict=False).to_physical()
    else:
        # For identifiers, a join is several times faster than building an Enum.
        index = distinct.to_frame("text").with_row_index()
        positions = values.to_frame("text").join(index, "text", "left", maintain_order="left")["index"]
    return positions.cast(pl.Int32).fill_null(-1).to_numpy()


def natural_order(levels: pl.Series) -> pl.Series:
    """The distinct levels: numbers by value, then words, with `5-17` before `18-34`."""
    if are_codes(levels):
        return pl.Series("text", sorted(set(levels), key=int), dtype=pl.String)
    distinct = levels.drop_nulls().unique()
    table = pl.DataFrame({"text": distinct, "number": distinct.cast(pl.Float64, strict=False)})
    keys = [pl.col("number"), pl.col("text")]
    if table["number"].has_nulls() and len(table) <= _MOST_CATEGORIES:
        padded = pl.col("text").str.replace_all(r"[0-9]+", "0" * 12 + "${0}")
        keys.insert(1, padded.str.replace_all(r"0*([0-9]{12})", "${1}"))
    return table.sort(keys, nulls_last=True)["text"]


def unify(parts: Sequence[Labels]) -> list[Labels]:
    """Put several files' labels on one set of levels.

    `07` in one file and `7` in another are one label, since spreadsheets drop the zero. Where one
    file has both spellings they are different codes, and stay apart everywhere.
    """
    levels = _one_spelling([part.levels for part in parts])
    own_names = [
        {new: part.names[old] for old, new in zip(part.levels, spelt, strict=True) if old in part.names}
        if part.names
        else {}
        for part, spelt in zip(parts, levels, strict=True)
    ]
    names = {level: name for mapping in own_names for level, name in mapping.items()}
    if names:
        levels, names = _by_value_label(levels, own_names, names)
    merged = natural_order(pl.concat(levels))
    return [
        Labels(recode(part.codes, spelt, merged), merged, names)
        for part, spelt in zip(parts, levels, strict=True)
    ]


def _by_value_label(
    levels: list[pl.Series], own_names: list[dict[str, str]], names: dict[str, str]
) -> tuple[list[pl.Series], dict[str, str]]:
    """Let a label stored as text, or under another code, meet its namesake in the other files."""
    code_of = {name: level for level, name in names.items()}
    conflict = any(names[level] != name for mapping in own_names for level, name in mapping.items())
    if conflict or len(code_of) < len(names):
        return [
            spelt.replace(renaming) if renaming else spelt
            for spelt, renaming in zip(levels, own_names, strict=True)
        ], {}
    as_text = {name: level for name, level in code_of.items() if name not in names}
    return [spelt.replace(as_text) if as_text else spelt for spelt in levels], names


def _one_spelling(levels: list[pl.Series]) -> list[pl.Series]:
    """Spell each number alike in all files, unless one file has two spellings of it."""
    if (
        len(levels) == 1
        or all(map(are_codes, levels))
        or not any(part.str.contains(_PADDED).any() for part in levels)
    ):
        return levels
    table = pl.concat(pl.DataFrame({"text": part, "file": index}) for index, part in enumerate(levels))
    text = pl.col("text")
    key = (
        text.str.replace(r"^(-?)0+(\d)", "${1}${2}")
        .str.replace(r"(\.\d*[1-9])0+$", "${1}")
        .str.replace(r"^(-?)\.", "${1}0.")
    )
    merged = (
        table.filter(text.str.contains(r"^-?\d*\.?\d+$"))
        .with_columns(key=key)
        .filter(pl.len().over("key") == pl.col("file").n_unique().over("key"))
        .with_columns(best=text.sort_by(text.str.len_chars(), text).last().over("key"))
        .unique("text")
    )
    return [part.replace(merged["text"], merged["best"]) for part in levels]


def one_spelling_by_row(columns: list[pl.Series]) -> list[pl.Series]:
    """The same for whole columns, without coding them."""
    if not any(column.str.contains(_PADDED).any() for column in columns):
        return columns
    levels = [column.drop_nulls().unique() for column in columns]
    return [
        column.replace(old, new)
        for column, old, new in zip(columns, levels, _one_spelling(levels), strict=True)
    ]
