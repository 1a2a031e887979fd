"""The table of the functions that expressions may call. docs/sql.md is tested against it."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import polars as pl
from sqlglot import exp

from mfweight.errors import listing, suggest
from mfweight.sql.operations import alike, apply, call, finite, first_true, rounded, searched
from mfweight.sql.parsing import SqlError
from mfweight.sql.values import Value, comparable


@dataclass(frozen=True)
class Function:
    """`compute` gets the arguments, of which there are from `least` to `most`, or any number for None."""

    compute: Callable[..., pl.Series]
    least: int
    most: int | None


def _whole(value: Value) -> pl.Series:
    numbers = value.number()
    if numbers.dtype.is_float() and not (numbers % 1 == 0).all():
        raise SqlError(f"{value.name} is not a whole number")
    return numbers.cast(pl.Int64)


def _constant(value: Value) -> pl.Series:
    if value.literal is None:
        raise SqlError(f"{value.name} must be one text in single quotes")
    return value.text()


# The letters of a signature: a number, a whole number, text as a code or as a label, a constant, a date.
_READERS: dict[str, Callable[[Value], pl.Series]] = {
    "n": lambda value: value.number().cast(pl.Float64),
    "w": _whole,
    "c": lambda value: value.code_text(),
    "l": lambda value: value.text(),
    "k": _constant,
    "d": lambda value: value.time(),
}


def _typed(signature: str, compute: Callable[..., pl.Series], optional: int = 0) -> Function:
    """A function whose arguments are read as the letters of its signature say."""

    def read(*values: Value) -> pl.Series:
        return finite(
            compute(*(_READERS[letter](value) for letter, value in zip(signature, values, strict=False)))
        )

    return Function(read, len(signature) - optional, len(signature))


def _expression(signature: str, operation: Callable[..., pl.Expr], optional: int = 0) -> Function:
    return _typed(signature, partial(apply, operation), optional)


def _of_polars(name: str, signature: str, optional: int = 0) -> Function:
    return _typed(
        signature,
        lambda *operands: call(f"{name}({', '.join(['{}'] * len(operands))})", list(operands)),
        optional,
    )


def _search(operation: Callable[[pl.Expr, pl.Expr], pl.Expr]) -> Function:
    return Function(
        lambda value, pattern: searched(value, lambda text: apply(operation, text, pattern.text())), 2, 2
    )


def _nullif(value: Value, other: Value) -> pl.Series:
    same = apply(operator.eq, *comparable(value, [other], False))
    return first_true([same], alike([Value(pl.Series([None]), "NULL"), value]))


def _extreme(pick: Callable[..., pl.Expr]) -> Function:
    """A missing argument makes the result missing: least(adults, 5) must not turn a blank into 5."""

    def picked(*operands: pl.Expr) -> pl.Expr:
        return pl.when(pl.all_horizontal(operand.is_not_null() for operand in operands)).then(pick(*operands))

    return Function(lambda first, *others: apply(picked, *comparable(first, list(others), True)), 1, None)


def _joined(*values: Value, separator: str = "") -> pl.Series:
    texts = [value.text() for value in values]
    return apply(lambda *parts: pl.concat_str(parts, separator=separator, ignore_nulls=True), *texts)


def _substring(text: pl.Expr, start: pl.Expr, length: pl.Expr | None = None) -> pl.Expr:
    """Positions count from 1, and negative ones from the end. A negative length counts backwards."""
    size = text.str.len_chars().cast(pl.Int64)
    first = pl.when(start < 0).then(size + start).otherwise(start - 1)
    other = size if length is None else first + length
    low = first if length is None else pl.when(length < 0).then(other).otherwise(first)
    high = other if length is None else pl.when(length < 0).then(first).otherwise(other)
    piece = text.str.slice(low.clip(0), (high.clip(0) - low.clip(0)).clip(0))
    return pl.when((low + high).is_not_null()).then(piece)


def _position(text: pl.Expr, part: pl.Expr) -> pl.Expr:
    """Where the part first starts, in characters from 1, or 0. polars 2.0's own counts bytes."""
    before = pl.when(part == "").then(0).otherwise(text.str.split(part).list.first().str.len_chars())
    return text.str.contains(part, literal=True).cast(pl.Int64) * (before + 1)


def _replaced(text: pl.Series, old: pl.Series, new: pl.Series) -> pl.Series:
    return text.str.replace_all(old[0], new[0], literal=True) if old[0] else text


def _extract(text: pl.Series, pattern: pl.Series, group: pl.Series | None = None) -> pl.Series:
    """The match, or one of its groups; missing where there is none."""
    return text.str.extract(pattern[0], 0 if group is None else int(group[0]))


def _whole_months(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    """Completed calendar months. One that starts on a day that the last month lacks ends on its last day."""

    def forwards(first: pl.Expr, last: pl.Expr) -> pl.Expr:
        day = pl.min_horizontal(first.dt.day(), last.dt.month_end().dt.day())
        return _month_number(last) - _month_number(first) - (last.dt.day() < day).cast(pl.Int64)

    return pl.when(end < start).then(-forwards(end, start)).otherwise(forwards(start, end))


def _month_number(date: pl.Expr) -> pl.Expr:
    return date.dt.year().cast(pl.Int64) * 12 + date.dt.month() - 1


def _age(born: pl.Expr, on: pl.Expr) -> pl.Expr:
    return (_whole_months(born, on) / 12).cast(pl.Int64)


# By unit: a date's number on a scale that counts them.
_UNITS: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "day": lambda date: date.dt.date().cast(pl.Int64),
    "month": _month_number,
    "quarter": lambda date: _month_number(date) // 3,
    "year": lambda date: date.dt.year().cast(pl.Int64),
}


def _boundaries(unit: pl.Series, start: pl.Series, end: pl.Series) -> pl.Series:
    """How many starts of the unit lie between two dates."""
    if (number := _UNITS.get(unit[0].lower().removesuffix("s"))) is None:
        raise SqlError(f"there is no unit '{unit[0]}'", f"Choose from: {listing(_UNITS)}.")
    return apply(lambda first, last: number(last) - number(first), start, end)


def date_part(part: pl.Series, date: pl.Series) -> pl.Series:
    name = exp.convert(part[0]).sql().replace("{", "").replace("}", "")
    return call(f"date_part({name}, {{}})", [date]).cast(pl.Int64)


def _part(name: str) -> Function:
    return _typed("d", partial(date_part, pl.Series([name])))


FUNCTIONS: dict[str, Function] = {
    "if": Function(lambda test, *results: first_true([test.truth()], alike(list(results))), 3, 3),
    "coalesce": Function(lambda *values: apply(pl.coalesce, *alike(list(values))), 1, None),
    "nullif": Function(_nullif, 2, 2),
    "least": _extreme(pl.min_horizontal),
    "greatest": _extreme(pl.max_horizontal),
    "abs": Function(lambda value: value.number().abs(), 1, 1),
    "round": _expression(
        "nw", lambda value, digits=None: rounded(value, pl.lit(0) if digits is None else digits), 1
    ),
    **{
        name: _of_polars(name, "n")
        for name in ("floor", "ceil", "sign", "sqrt", "cbrt", "exp", "ln", "log2", "log10")
    },
    **{
        name: _of_polars(name, "n")
        for name in ("log1p", "sin", "cos", "tan", "asin", "acos", "atan", "radians", "degrees")
    },
    **{name: _of_polars(name, "nn") for name in ("pow", "mod", "atan2")},
    "log": _expression("nn", lambda base, value: value.log() / base.log()),
    "label": _typed("l", lambda text: text),
    **{name: _of_polars(name, "l") for name in ("lower", "upper", "initcap")},
    "concat": Function(_joined, 1, None),
    "concat_ws": Function(
        lambda separator, *values: _joined(*values, separator=_constant(separator)[0]), 2, None
    ),
    "length": _expression("c", lambda text: text.str.len_chars().cast(pl.Int64)),
    "reverse": _of_polars("reverse", "c"),
    "trim": _expression("ck", lambda text, characters=None: text.str.strip_chars(characters), 1),
    **{name: _of_polars(name, "ck", 1) for name in ("ltrim", "rtrim")},
    **{name: _of_polars(name, "cwk", 1) for name in ("lpad", "rpad")},
    "left": _expression("cw", lambda text, count: text.str.head(count)),
    "right": _expression("cw", lambda text, count: text.str.tail(count)),
    "substr": _expression("cww", _substring, 1),
    "replace": _typed("ckk", _replaced),
    "split_part": _of_polars("split_part", "ckw"),
    "strpos": _expression("cl", _position),
    "regexp_extract": _typed("ckw", _extract, 1),
    "contains": _search(lambda text, part: text.str.contains(part, literal=True)),
    "starts_with": _search(lambda text, part: text.str.starts_with(part)),
    "ends_with": _search(lambda text, part: text.str.ends_with(part)),
    "regexp_like": _search(lambda text, pattern: text.str.contains(pattern)),
    "date": _expression("d", lambda date: date.dt.date()),
    **{name: _part(name) for name in ("year", "quarter", "month", "week", "day", "hour", "minute")},
    "date_part": _typed("kd", date_part),
    "date_diff": _typed("kdd", _boundaries),
    "age_in_years": _expression("dd", _age),
    "strftime": _of_polars("strftime", "dk"),
    "strptime": _of_polars("strptime", "ck"),
}
ALIASES = {
    "iif": "if",
    "ifnull": "coalesce",
    "ceiling": "ceil",
    "power": "pow",
    "len": "length",
    "char_length": "length",
    "substring": "substr",
    "regexp_matches": "regexp_like",
    "datediff": "date_diff",
}
_AGGREGATES = ("avg", "mean", "median", "sum", "count", "min", "max", "stddev", "variance", "first", "last")


def find_function(name: str, arguments: int) -> Function:
    """The function of this name, which must take so many arguments."""
    if (function := FUNCTIONS.get(ALIASES.get(name, name))) is None:
        hint = suggest(name, FUNCTIONS)
        if name in _AGGREGATES:
            hint = "An expression sees one row. Estimate that figure first, and write it in as a number."
        elif not hint.endswith("?"):
            hint = f"The functions are {', '.join(FUNCTIONS)}."
        raise SqlError(f"there is no function {name}", hint)
    if not function.least <= arguments <= (function.most or arguments):
        counts = (
            f"{function.least} or more"
            if function.most is None
            else " or ".join(map(str, sorted({function.least, function.most})))
        )
        hint = "Write log(base, x), ln(x) or log10(x)." if name == "log" else ""
        raise SqlError(f"the number of arguments of {name} must be {counts}", hint)
    return function
