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
from mfweight.sql.columns import SourceTable
from mfweight.sql.parsing import CALL, SqlError, parse
from mfweight.sql.values import ColumnValue, Value, common_kind, comparable, exact_numbers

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
_MATCHES: dict[type, str] = {
    exp.Like: "LIKE",
    exp.ILike: "ILIKE",
    exp.RegexpLike: "~",
    exp.RegexpFullMatch: "~",
    exp.RegexpILike: "~*",
}
_OF_TEXT = frozenset(
    [
        "lower",
        "upper",
        "initcap",
        "length",
        "char_length",
        "trim",
        "ltrim",
        "rtrim",
        "lpad",
        "rpad",
        "left",
        "right",
        "substr",
        "substring",
        "replace",
        "reverse",
        "concat",
        "concat_ws",
        "starts_with",
        "ends_with",
        "strpos",
        "split_part",
        "regexp_like",
        "strptime",
    ]
)
_OF_TIME = frozenset(("date", "date_part", "strftime", "year", "month", "day"))


def _apply(operation: Callable[..., pl.Expr], *operands: pl.Series) -> pl.Series:
    """A single entry stands for every row."""
    return pl.select(
        operation(*(pl.lit(own).first() if len(own) == 1 else pl.lit(own) for own in operands))
    ).to_series()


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
            value = Value(
                self._joined(link, value, self._value(link.expression)), "the result of an operation"
            )
        return value

    def _joined(self, node: exp.Expr, left: Value, right: Value) -> pl.Series:
        if isinstance(node, exp.And | exp.Or):
            return _apply(
                operator.and_ if isinstance(node, exp.And) else operator.or_, left.truth(), right.truth()
            )
        if isinstance(node, exp.DPipe):
            return _apply(operator.add, left.text(), right.text())
        if isinstance(node, exp.Sub) and any(
            own.kind == "time" or (isinstance(own, ColumnValue) and own.looks_like_dates)
            for own in (left, right)
        ):
            return _apply(lambda a, b: (a - b).dt.total_microseconds() / 86_400e6, left.time(), right.time())
        first, second = left.number(), right.number()
        rough = _apply(_ARITHMETIC[type(node)], first.cast(pl.Float64), second.cast(pl.Float64))
        whole = (
            first.dtype.is_integer() and second.dtype.is_integer() and not isinstance(node, exp.Div | exp.Pow)
        )
        if whole and (rough.abs() < 1e37).all():
            return _apply(_ARITHMETIC[type(node)], first.cast(pl.Int128), second.cast(pl.Int128))
        return _finite(rough)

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
        return self.columns[name]

    def _computed(self, node: exp.Expr) -> pl.Series:
        if type(node) in _COMPARISONS:
            return self._compare(type(node), node.this, node.expression)
        if type(node) in _MATCHES and (pattern := self._value(node.expression).literal) is not None:
            found = _call(
                f"{{}} {_MATCHES[type(node)]} {{}}", [self._value(node.this).text(), pl.Series([pattern])]
            )
            return ~found if node.args.get("negate") else found
        match node:
            case exp.Not():
                return ~self._value(node.this).truth()
            case exp.Neg():
                return 0 - self._value(node.this).number()
            case exp.Between():
                return self._compare(exp.GTE, node.this, node.args["low"]) & self._compare(
                    exp.LTE, node.this, node.args["high"]
                )
            case exp.In() if node.expressions:
                return self._among(self._value(node.this), node.expressions)
            case exp.Is():
                value, wanted = self._value(node.this), node.expression.this
                found = value.natural().is_null() if wanted is None else value.truth().eq_missing(wanted)
                return ~found if node.args.get("negate") else found
            case exp.Case():
                tests = [
                    self._compare(exp.EQ, node.this, own.this) if node.this else self._value(own.this).truth()
                    for own in node.args["ifs"]
                ]
                results = [
                    *(own.args["true"] for own in node.args["ifs"]),
                    node.args.get("default") or exp.Null(),
                ]
                return _first_true(tests, _alike(list(map(self._value, results))))
            case exp.Cast():
                return _cast(self._value(node.this), node.to)
            case exp.Extract():
                return _call(
                    "date_part({}, {})", [pl.Series([node.this.name]), self._value(node.expression).time()]
                )
            case exp.Anonymous() if node.name.startswith(CALL):
                return self._function(node.name.removeprefix(CALL), list(map(self._value, node.expressions)))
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
        if "null" in (first.kind, second.kind) and kind in (exp.EQ, exp.NEQ):
            raise SqlError("nothing is equal to NULL", "Write IS NULL or IS NOT NULL.")
        return _apply(_COMPARISONS[kind], *comparable(first, [second], kind in _ORDERINGS))

    def _among(self, value: Value, nodes: list[exp.Expr]) -> pl.Series:
        if all(isinstance(node, exp.Literal) and not node.is_string for node in nodes):
            options = [Value(exact_numbers(pl.Series([node.name for node in nodes])), "the list")]
            own, *listed = comparable(value, options, False)
        else:
            own, *listed = comparable(value, list(map(self._value, nodes)), False)
            if any(len(option) > 1 for option in listed):
                return _apply(
                    lambda first, *rest: pl.any_horizontal(first == other for other in rest), own, *listed
                )
        kinds = {series.dtype for series in (own, *listed)}
        common = (
            own.dtype
            if len(kinds) == 1 or not own.dtype.is_numeric()
            else pl.Float64
            if pl.Float64 in kinds
            else pl.Int128
        )
        return own.cast(common).is_in(pl.concat(series.cast(common) for series in listed).implode())

    def _function(self, name: str, values: list[Value]) -> pl.Series:
        if not values:
            raise SqlError(f"{name} needs an argument")
        if name in ("coalesce", "ifnull"):
            return _apply(pl.coalesce, *_alike(values))
        if name in ("if", "iif") and len(values) == 3:
            return _first_true([values[0].truth()], _alike(values[1:]))
        if name == "nullif" and len(values) == 2:
            same = _apply(operator.eq, *comparable(values[0], values[1:], False))
            return _first_true([same], _alike([Value(pl.Series([None]), "NULL"), values[0]]))
        if name in ("least", "greatest"):
            # A missing argument makes the result missing: least(adults, 5) must not turn a blank into 5.
            pick = pl.min_horizontal if name == "least" else pl.max_horizontal
            operands = comparable(values[0], values[1:], True)
            return _apply(
                lambda *own: pl.when(pl.all_horizontal(e.is_not_null() for e in own)).then(pick(*own)),
                *operands,
            )
        if name in _OF_TIME:
            operands = [own.text() if own.literal and len(values) > 1 else own.time() for own in values]
            if name in ("date", "year", "month", "day"):
                return _apply(lambda own: getattr(own.dt, name)(), operands[0])
        elif name in _OF_TEXT:
            operands = [
                own.text() if not place or name.startswith("concat") else own.natural()
                for place, own in enumerate(values)
            ]
        else:
            first = values[0].number()
            operands = [
                first if name == "abs" else first.cast(pl.Float64),
                *(own.number() for own in values[1:]),
            ]
            if name == "round":
                return _apply(
                    lambda own: own.round(int(operands[1][0]) if values[1:] else 0, "half_away_from_zero"),
                    operands[0],
                )
        return _finite(_call(f"{name}({', '.join(['{}'] * len(operands))})", operands))


def _finite(values: pl.Series) -> pl.Series:
    """Division by 0 and the like give a missing value."""
    return values.set(~values.is_finite().fill_null(True), None) if values.dtype.is_float() else values


def _call(template: str, operands: list[pl.Series]) -> pl.Series:
    """One of polars' SQL functions, on operands that have their types already."""
    single = [
        len(own) == 1 and own.null_count() == 0 and (own.dtype.is_numeric() or own.dtype == pl.String)
        for own in operands
    ]
    spelt = [
        exp.convert(own[0]).sql() if alone else f"a{place}"
        for place, (own, alone) in enumerate(zip(operands, single, strict=True))
    ]
    height = max(map(len, operands))
    table = pl.DataFrame(
        {
            f"a{place}": own.new_from_index(0, height) if len(own) == 1 else own
            for place, own in enumerate(operands)
        }
    )
    return table.select(pl.sql_expr(template.format(*spelt))).to_series()


def _alike(values: list[Value]) -> list[pl.Series]:
    kind = common_kind(values)
    return [value.view(kind) for value in values]


def _first_true(tests: list[pl.Series], results: list[pl.Series]) -> pl.Series:
    """The last result is for rows where no test holds."""
    out = results[-1]
    for test, result in zip(tests[::-1], results[-2::-1], strict=True):
        out = _apply(lambda holds, yes, no: pl.when(holds).then(yes).otherwise(no), test, result, out)
    return out


def _cast(value: Value, target: exp.DataType) -> pl.Series:
    if target.is_type(*exp.DataType.TEXT_TYPES):
        return value.codes() if isinstance(value, ColumnValue) else value.text()
    if target.is_type(*exp.DataType.NUMERIC_TYPES):
        numbers = value.number()
        return numbers.cast(pl.Int128 if target.is_type(*exp.DataType.INTEGER_TYPES) else pl.Float64)
    if target.is_type("boolean"):
        return value.number() != 0 if value.kind == "number" else value.truth()
    if target.is_type(*exp.DataType.TEMPORAL_TYPES):
        return dates.comparable(value.time().dt.date()) if target.is_type("date") else value.time()
    raise SqlError(f"there is no type {target.sql()}")
