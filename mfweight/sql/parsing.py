"""SQL text to a tree of bounded size."""

import re
from collections.abc import Callable

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from mfweight import limits

# Marks a function's name, so that the parser leaves its arguments as they are.
CALL = "call_"
_SYNTAX = frozenset(
    [
        "and",
        "or",
        "not",
        "in",
        "is",
        "like",
        "ilike",
        "rlike",
        "regexp",
        "between",
        "case",
        "when",
        "then",
        "else",
        "end",
        "null",
        "true",
        "false",
        "as",
        "from",
        "distinct",
        "cast",
        "try_cast",
        "extract",
        "escape",
        "interval",
        "div",
    ]
)
_TYPE_FOLLOWS = (TokenType.ALIAS, TokenType.DCOLON)


class SqlError(Exception):
    """What is wrong with an expression, and a hint. The caller says which expression it is."""

    def __init__(self, problem: str, hint: str = "") -> None:
        super().__init__(problem)
        self.hint = (
            hint
            or "Write SQL, such as age >= 18 AND region = 'North'. Put names with spaces in double quotes."
        )


def parse(sql: str, is_column: Callable[[str], bool]) -> exp.Expr:
    text = re.sub(r"""('[^']*'|"[^"]*")|`([^`]*)`""", lambda match: match[1] or f'"{match[2]}"', sql)
    dialect = DuckDB()
    try:
        tokens = dialect.tokenize(text)
        _check_size(tokens)
        _mark_names(tokens, is_column)
        trees = dialect.parser().parse_into(exp.Condition, tokens, text)
    except ParseError as error:
        detail = error.errors[0] if error.errors else {}
        raise SqlError(f"it cannot be read near '{detail.get('highlight') or sql[-20:]}'") from None
    except SqlglotError:
        raise SqlError("it cannot be read; a quote may be open") from None
    except RecursionError:
        raise _too_deep() from None
    if len(trees) != 1 or (tree := trees[0]) is None:
        raise SqlError("it must be one expression")
    if sum(isinstance(node, exp.Binary | exp.Func) for node in tree.walk()) > limits.SQL_OPERATIONS:
        raise SqlError(
            f"it has more than {limits.SQL_OPERATIONS} operations",
            "Write a long list as column IN (1, 2, ...).",
        )
    return tree


def _too_deep() -> SqlError:
    return SqlError(
        f"it nests deeper than {limits.SQL_DEPTH} levels", "Flatten it, or derive its parts as columns."
    )


def _check_size(tokens: list[Token]) -> None:
    if len(tokens) > limits.SQL_TOKENS:
        raise SqlError(
            f"it has more than {limits.SQL_TOKENS} words and signs", "Put the list in a column of the file."
        )
    depth = 0
    for token in tokens:
        depth += token.token_type in (TokenType.L_PAREN, TokenType.CASE)
        depth -= token.token_type in (TokenType.R_PAREN, TokenType.END)
        if depth > limits.SQL_DEPTH:
            raise _too_deep()


def _mark_names(tokens: list[Token], is_column: Callable[[str], bool]) -> None:
    """A column may be named like a keyword, as `group` and `date` are."""
    kinds = [None, *(token.token_type for token in tokens), None]
    for before, token, after in zip(kinds, tokens, kinds[2:], strict=False):
        word = token.text.isidentifier() and token.token_type not in (TokenType.STRING, TokenType.IDENTIFIER)
        if not word or token.text.lower() in _SYNTAX or before in _TYPE_FOLLOWS or after == TokenType.STRING:
            continue
        if after == TokenType.L_PAREN:
            token.token_type, token.text = TokenType.VAR, CALL + token.text.lower()
        elif after != TokenType.FROM and is_column(token.text):
            token.token_type = TokenType.IDENTIFIER
