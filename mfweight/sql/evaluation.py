"""An expression's tree to a value per row, one operation at a time."""

import operator
from collections.abc import Callable
from typing import Any

import polars as pl
from sqlglot import exp

from mfweight.errors import DataError
from mfweight.files import dates
from mfweight.files.names import name_key
from mfweight.numerics.arrays import Floats
from mfweight.sql.casts import cast, try_cast
from mfweight.sql.columns import SourceTable
from mfweight.sql.functions import date_part, find_function
from mfweight.sql.operations import alike, apply, call, finite, first_true, searched
from mfweight.sql.parsing import CALL, SqlError, parse
from mfweight.sql.values import ColumnValue, Value, comparable, exact_numbers

_ORDERINGS: dict[type, Callable[[Any, Any], Any]] = {
    exp.LT: operator.lt,
    exp.LTE: operator.le,
    exp.GT: operator.gt,
    exp.GTE: operator.ge,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    **_ORDERINGS,
    exp.EQ: operator.eq,
    exp.NEQ: operator.ne,
    exp.NullSafeEQ: pl.Expr.eq_missing,
    exp.NullSafeNEQ: pl.Expr.ne_missing,
}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    exp.Add: operator.add,
    exp.Sub: operator.sub,
    exp.Mul: operator.mul,
    exp.Div: operator.truediv,
    exp.IntDiv: operator.floordiv,
    exp.Mod: operator.mod,
    exp.Pow: operator.pow,
}
_DAY = 86_400 * dates.SECOND
_INTERVALS = {"day": "d", "week": "w", "month": "mo", "year": "y"}
_MATCHES: dict[type, str] = {
    exp.Like: "LIKE",
    exp.ILike: "ILIKE",
    exp.RegexpLike: "~",
    exp.RegexpFullMatch: "~",
    exp.RegexpILike: "~*",
}


class Evaluation:
    def __init__(self, rows: SourceTable) -> None:
        self._rows = rows
        # The columns that have been read, by their name in the expression.
        self.columns: dict[str, ColumnValue] = {}

    def supposing(self, name: str, amounts: Floats) -> "Evaluation":
        """An evaluation in which this column has other amounts, and the same codes."""
        other = Evaluation(self._rows)
        other.columns = self.columns | {name: ColumnValue(self.columns[name].column, amounts)}
        return other

    def run(self, sql: str) -> Value:
        try:
            return self._value(parse(sql, self._rows.knows))
        except pl.exceptions.PolarsError as error:
            raise SqlError(f"it cannot be applied: {str(error).splitlines()[0]}") from None
        except RecursionError:
            raise SqlError("it nests too deeply", "Flatten it, or derive its parts as columns.") from None

    def _value(self, node: exp.Expr) -> Value:
        # A long chain of ORs or sums leans left, and is walked without recursion.
        chain = []
        while isinstance(node, exp.And | exp.Or | exp.DPipe) or type(node) in _ARITHMETIC:
            chain.append(node)
            node = node.this
        value = self._operand(node)
        for link in reversed(chain):
            if isinstance(link, exp.Add | exp.Sub) and isinstance(link.expression, exp.Interval):
                result = _moved(value, link.expression, isinstance(link, exp.Sub))
            else:
                result = self._joined(link, value, self._value(link.expression))
            value = Value(result, "the result of an operation")
        return value

    def _joined(self, node: exp.Expr, left: Value, right: Value) -> pl.Series:
        if isinstance(node, exp.And | exp.Or):
            return apply(
                operator.and_ if isinstance(node, exp.And) else operator.or_, left.truth(), right.truth()
            )
        if isinstance(node, exp.DPipe):
            return apply(operator.add, left.text(), right.text())
        if isinstance(node, exp.Add | exp.Sub) and (left.looks_like_dates or right.looks_like_dates):
            return _with_dates(isinstance(node, exp.Sub), left, right)
        first, second = left.number(), right.number()
        rough = apply(_ARITHMETIC[type(node)], first.cast(pl.Float64), second.cast(pl.Float64))
        whole = (
            first.dtype.is_integer() and second.dtype.is_integer() and not isinstance(node, exp.Div | exp.Pow)
        )
        if whole and (rough.abs() < 1e37).all():
            return apply(_ARITHMETIC[type(node)], first.cast(pl.Int128), second.cast(pl.Int128))
        return finite(rough)

    def _operand(self, node: exp.Expr) -> Value:
        if isinstance(node, exp.Paren):
            return self._value(node.this)
        if isinstance(node, exp.Column):
            return self._column(".".join(part.name for part in node.parts))
        if isinstance(node, exp.Literal):
            text = pl.Series([node.name])
            return Value(text if node.is_string else exact_numbers(text), node.sql())
        if isinstance(node, exp.Boolean | exp.Null):
            return Value(pl.Series([node.this]), node.sql())
        return Value(
            self._computed(node),
            f"the result of {node.name.removeprefix(CALL) if isinstance(node, exp.Anonymous) else node.key}",
        )

    def _column(self, name: str) -> Value:
        if name not in self.columns:
            rows = self._rows
            if (implicit := rows.implicit(name)) is not None:
                return Value(implicit, f"the {name_key(name)}")
            try:
                self.columns[name] = ColumnValue(rows.column(name))
            except DataError as error:
                error.hint += " In SQL, text goes in single quotes."
                raise
        column = self.columns[name]
        # A wholly blank column has no type to go by, as when a frame was not asked the question.
        return Value(pl.Series([None]), column.name) if column.is_blank else column

    def _computed(self, node: exp.Expr) -> pl.Series:
        if type(node) in _COMPARISONS:
            return self._compare(type(node), node.this, node.expression)
        if type(node) in _MATCHES and (pattern := self._value(node.expression).literal) is not None:
            template = f"{{}} {_MATCHES[type(node)]} {{}}"
            fits = searched(self._value(node.this), lambda text: call(template, [text, pl.Series([pattern])]))
            return ~fits if node.args.get("negate") else fits
        match node:
            case exp.Not():
                return ~self._value(node.this).truth()
            case exp.Neg():
                return apply(operator.sub, pl.Series([0]), self._value(node.this).number())
            case exp.Between():
                return self._compare(exp.GTE, node.this, node.args["low"]) & self._compare(
                    exp.LTE, node.this, node.args["high"]
                )
            case exp.In() if node.expressions:
                return self._among(self._value(node.this), node.expressions)
            case exp.Is():
                value, wanted = self._value(node.this), node.expression.this
                holds = value.natural().is_null() if wanted is None else value.truth().eq_missing(wanted)
                return ~holds if node.args.get("negate") else holds
            case exp.Case():
                tests = [
                    self._compare(exp.EQ, node.this, branch.this)
                    if node.this
                    else self._value(branch.this).truth()
                    for branch in node.args["ifs"]
                ]
                results = [
                    *(branch.args["true"] for branch in node.args["ifs"]),
                    node.args.get("default") or exp.Null(),
                ]
                return first_true(tests, alike(list(map(self._value, results))))
            case exp.Cast():
                return (try_cast if isinstance(node, exp.TryCast) else cast)(self._value(node.this), node.to)
            case exp.Extract():
                return date_part(pl.Series([node.this.name]), self._value(node.expression).time())
            case exp.Anonymous() if node.name.startswith(CALL):
                function = find_function(node.name.removeprefix(CALL), len(node.expressions))
                return function.compute(*map(self._value, node.expressions))
        raise SqlError(f"'{node.sql()[:40]}' is not supported")

    def _compare(self, kind: type, left: exp.Expr, right: exp.Expr) -> pl.Series:
        first, second = self._value(left), self._value(right)
        for node, other in ((left, second), (right, first)):
            if isinstance(node, exp.Predicate) or (
                isinstance(node.unnest(), exp.Predicate) and other.kind != "truth" and kind in _ORDERINGS
            ):
                raise SqlError(
                    "comparisons cannot be chained", "Write age BETWEEN 18 AND 64, or join them with AND."
                )
        if exp.Null in (type(left.unnest()), type(right.unnest())) and kind in (exp.EQ, exp.NEQ):
            raise SqlError("nothing is equal to NULL", "Write IS NULL or IS NOT NULL.")
        return apply(_COMPARISONS[kind], *comparable(first, [second], kind in _ORDERINGS))

    def _among(self, value: Value, nodes: list[exp.Expr]) -> pl.Series:
        """IN. Literals are looked up at once. Any other list is a chain of ORs, with their rule for NULL."""
        if all(isinstance(node, exp.Literal) and not node.is_string for node in nodes):
            options = [Value(exact_numbers(pl.Series([node.name for node in nodes])), "the list")]
            sought, *listed = comparable(value, options, False)
        else:
            given = list(map(self._value, nodes))
            sought, *listed = comparable(value, given, False)
            if any(len(option) > 1 or option.has_nulls() for option in listed):
                return apply(
                    lambda first, *rest: pl.any_horizontal(first == other for other in rest), sought, *listed
                )
        dtypes, common = {series.dtype for series in (sought, *listed)}, sought.dtype
        if len(dtypes) > 1 and sought.dtype.is_numeric():
            common = pl.Float64() if pl.Float64 in dtypes else pl.Int128()
        return sought.cast(common).is_in(pl.concat(series.cast(common) for series in listed).implode())


def _with_dates(subtract: bool, left: Value, right: Value) -> pl.Series:
    """One date less another, in days, or a date moved by a number of days."""
    if subtract and right.kind not in ("number", "null"):
        return apply(lambda a, b: (a - b).dt.total_microseconds() / _DAY, left.time(), right.time())
    date, days = (left, right) if left.looks_like_dates or subtract else (right, left)
    step = (days.number().cast(pl.Float64) * _DAY).round().cast(pl.Int64).cast(pl.Duration("us"))
    return apply(operator.sub if subtract else operator.add, date.time(), step)


def _moved(date: Value, interval: exp.Interval, backwards: bool) -> pl.Series:
    unit = _INTERVALS.get(interval.unit.name.lower().removesuffix("s") if interval.unit else "")
    if unit is None or not interval.this.name.isdecimal():
        raise SqlError("an interval is a whole number of days, weeks, months or years")
    return date.time().dt.offset_by(f"{'-' if backwards else ''}{interval.this.name}{unit}")
