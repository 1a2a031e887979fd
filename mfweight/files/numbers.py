"""Numbers as people write them: decimal commas, thousands separators, percentages."""

import polars as pl

from mfweight.files.labels import ALWAYS_MISSING, MISSING_AMONG_NUMBERS, NO_WORDS, YES_WORDS


def tidy(text: pl.Series) -> pl.Series:
    """Lower case, without padding or typographic signs; null where the text means missing."""
    text = text.str.normalize("NFKC").str.strip_chars().str.to_lowercase().str.replace("−", "-")
    missing = text.str.contains(ALWAYS_MISSING) | text.str.contains(MISSING_AMONG_NUMBERS)
    return text.set(missing.fill_null(False), None)


def without_currency(text: pl.Series) -> tuple[pl.Series, list[str]]:
    """Tidy text without a currency sign before or after each number, and the signs found."""
    sign = r"[a-z]{0,2}\p{Sc}"
    amount = text.str.contains(rf"^[+-]?{sign} ?[-0-9.,]|[0-9] ?{sign}$").fill_null(False)
    signs = text.filter(amount).str.extract(f"({sign})").unique().sort().to_list()
    return text.str.replace(f" ?{sign} ?", "").zip_with(amount, text) if signs else text, signs


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|( \d{{3}})+|(['’]\d{{3}})+)|[1-9]\d?(,\d\d)+,\d{{3}}"
    return rf"^[+-]?((\d+|{grouped})({point}\d*)?|{point}\d+)(e[+-]?\d+)? ?%?$"


def decimal_marks(text: pl.Series) -> set[str]:
    """The marks that some tidy value proves to be decimal. `1.234` and `1,234` prove nothing."""
    point, comma = text.str.contains(_pattern(".")), text.str.contains(_pattern(","))
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def ambiguous(text: pl.Series) -> pl.Series:
    """Values whose one mark may be decimal or may group thousands."""
    return text.str.contains(r"^[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?$").fill_null(False)


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """Tidy text as floats, with null where it is not a number. A column of yes and no gives 1 and 0."""
    words = text.drop_nulls()
    if len(words) and words.is_in([*YES_WORDS, *NO_WORDS, "0", "1"]).all() and not _may_be_codes(words):
        return text.is_in([*YES_WORDS, "1"]).cast(pl.Float64)
    valid = text.str.contains(_pattern(decimal)) | text.str.contains(r"^[+-]?inf(inity)?$")
    bare = text.str.replace_all(r"[ '’%,]" if decimal == "." else r"[ '’%.]", "").str.replace(",", ".")
    # Moving the exponent keeps 8.5% and 0.085 the same float, which dividing by 100 does not.
    percent = text.str.ends_with("%").fill_null(False)
    value = (bare + "e-2").zip_with(percent, bare).cast(pl.Float64, strict=False)
    return value.set(~valid.fill_null(False), None)


def _may_be_codes(words: pl.Series) -> bool:
    """A lone `f` beside `n` or `y` is more likely a category than a truth value."""
    letters = set(words.unique()) & {"t", "f", "y", "n"}
    return bool(letters & {"t", "f"} and letters & {"y", "n"})
