"""Dates and times, as files spell them."""

import re

import polars as pl

_CLOCK = r"(?<clock>[0-9]+:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)"
_DAY = r"(?<a>[0-9]{1,4})[-/.](?<b>[0-9]{1,2})[-/.](?<c>[0-9]{1,4})"
_DATE = rf"^{_DAY}(?:[T ]{_CLOCK}(?<zone>Z|[+-][0-9:]+)?)?$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_LAYOUTS = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}",
    r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]",
    rf"[0-9]{{1,2}}[-. ]*{_MONTH}[-. ]*[0-9]{{2,4}}",
    rf"{_MONTH}\.? [0-9]{{1,2}},? [0-9]{{4}}",
)
_ANY_DATE = f"(?i)^(?:{'|'.join(_LAYOUTS)})(?:[T ].*)?$"
SECOND = 1_000_000


def look_like_dates(levels: pl.Series) -> bool:
    return levels.str.contains(f"{_ANY_DATE}|^{_CLOCK}$").sum() * 2 > len(levels)


def comparable(values: pl.Series) -> pl.Series:
    """Dates as instants on the local clock, and times of day as durations."""
    if values.dtype == pl.Time:
        return values.cast(pl.Duration("ns")).cast(pl.Duration("us"))
    if values.dtype == pl.Duration:
        return values.cast(pl.Duration("us"))
    return (values.dt.replace_time_zone(None) if values.dtype == pl.Datetime else values).cast(
        pl.Datetime("us")
    )


def _duration(clock: pl.Series) -> pl.Series:
    parts = [part.cast(pl.Float64) for part in clock.str.split_exact(":", 2).struct.unnest()]
    seconds = 3600 * parts[0] + 60 * parts[1] + parts[2].fill_null(0)
    return (seconds * SECOND).round().cast(pl.Int64).cast(pl.Duration("us"))


def could_be_dates(text: pl.Series) -> pl.Series:
    """Which entries are a date in some order of day and month."""
    parts = _with_month_numbers(text).str.extract_groups(_DATE).struct.unnest()
    orders = (pl.concat_str(*order, separator="-") for order in ("abc", "cba", "cab"))
    valid = (order.str.to_date("%Y-%m-%d", strict=False).is_not_null() for order in orders)
    return parts.select(pl.any_horizontal(valid)).to_series()


def _with_month_numbers(text: pl.Series) -> pl.Series:
    """19 Jun 2024, 19jun2024 and June 19, 2024 as 2024-6-19."""
    if not text.str.contains(f"(?i){_MONTH}").any():
        return text
    for number, month in enumerate(_MONTHS, 1):
        text = text.str.replace(
            rf"(?i)^(\d{{1,2}})[-. ]*{month}[a-z]*[-., ]*(\d{{4}})\b", f"${{2}}-{number}-${{1}}"
        )
        text = text.str.replace(
            rf"(?i)^{month}[a-z]*\.? (\d{{1,2}}),? (\d{{4}})\b", f"${{2}}-{number}-${{1}}"
        )
    return text


def parse(text: pl.Series, year_first: bool) -> pl.Series | None:
    """None unless every entry is a date, or every one a time. Unless the year must come first, it may come
    last where only one order of day and month fits them all. Times keep their local clock."""
    if text.str.contains(f"^{_CLOCK}$").all():
        return _duration(text)
    parts = _with_month_numbers(text).str.extract_groups(_DATE).struct.unnest()
    if year_first and parts["zone"].is_not_null().any():
        return None
    leading = parts["a"].str.len_chars() == 4
    readings: list[pl.Series] = []
    for day, month in [("a", "b")] if year_first else [("a", "b"), ("b", "a")]:
        trailing = pl.when(pl.col("c").str.len_chars() == 4, not year_first).then(
            pl.concat_str("c", month, day, separator="-")
        )
        spelt = parts.select(
            pl.when(leading).then(pl.concat_str("a", "b", "c", separator="-")).otherwise(trailing)
        )
        days = spelt.to_series().str.to_date("%Y-%m-%d", strict=False)
        if days.null_count() == text.null_count() and not (readings and days.equals(readings[0])):
            readings.append(days)
    return (
        comparable(readings[0]) + _duration(parts["clock"].fill_null("0:00")) if len(readings) == 1 else None
    )


def clock_text(durations: pl.Series) -> pl.Series:
    """36:00:00, as spreadsheets and SPSS show a day and a half."""
    micros = pl.lit(durations.dt.total_microseconds())
    seconds, rest = (
        micros.abs() // SECOND,
        (micros.abs() % SECOND).cast(pl.String).str.zfill(6).str.strip_chars_end("0"),
    )
    parts = [
        part.cast(pl.String).str.zfill(2) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
    ]
    sign = pl.when(micros < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    spelt = sign + pl.concat_str(parts, separator=":") + ("." + rest).str.strip_suffix(".")
    return pl.select(spelt).to_series().alias(durations.name)


def spelt_two_ways(levels: pl.Series) -> tuple[str, str] | None:
    """Two labels that may be one date in different layouts."""
    seen: dict[tuple[int, ...], tuple[str, str]] = {}
    for label in levels.filter(levels.str.contains(_ANY_DATE)).head(100_000):
        day = re.sub(r"[T ]0?0:00(:00(\.0+)?)?$", "", label)
        words = re.findall(rf"[0-9]+|{_MONTH}", day.lower())
        numbers = [int(word) if word.isdigit() else _MONTHS.index(word[:3]) + 1 for word in words]
        layout = re.sub(r"[0-9]{1,2}", "0", re.sub(r"[0-9]{4}", "Y", re.sub(_MONTH, "M", label.lower())))
        key = (*sorted(number % 100 for number in numbers[:3]), *numbers[3:])
        other, other_layout = seen.setdefault(key, (label, layout))
        if other_layout != layout or (
            other != label and re.sub(r"\b0", "", other) == re.sub(r"\b0", "", label)
        ):
            return other, label
    return None
