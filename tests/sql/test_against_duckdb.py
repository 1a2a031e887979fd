"""Generated expressions give what DuckDB gives, but for the differences that docs/sql.md lists."""

import datetime as dt
import re

import duckdb
import numpy as np
import polars as pl
import pytest
from helpers import ROOT

from mfweight.files.table import ReadOptions, frame_table
from mfweight.notices import Log
from mfweight.reading import expressions
from mfweight.reading.rows import Part, Rows
from mfweight.sql.functions import ALIASES, FUNCTIONS

DAYS = [(2024, 2, 29), (1999, 12, 31), None, (2023, 3, 1), (2025, 2, 28), (1960, 7, 15), (2024, 1, 31)]
TABLE = pl.DataFrame(
    {
        "a": [-7, 0, 3, None, 12, 5, 1],
        "k": [1, -2, 0, 2, None, 3, -1],
        "x": [3.75, -0.5, None, 1234.5, 2.25, -18.125, 0.0],
        "s": ["North", "a b c", "Été", None, "orb", "pad", "NORTH-east"],
        "d": [day and dt.date(*day) for day in DAYS],
        "e": [day and dt.date(*day) for day in DAYS[3:] + DAYS[:3]],
    }
)
# By type: forms whose capitals stand for a number, a whole number, a text, a date and a condition.
FORMS = {
    "W": [
        *("(W + W)", "(W - W)", "(W * W)", "(- W)", "abs(W)", "(abs(W) % 3)", "(abs(W) // 2)", "length(T)"),
        *("strpos(T, 'or')", "month(D)", "quarter(D)", "day(D)", "(year(D) - 2020)", "nullif(W, W)"),
        *("coalesce(W, W)", "CASE WHEN C THEN W ELSE W END", "CASE W WHEN 1 THEN W END", "if(C, W, W)"),
    ],
    "N": [
        *("(N + W)", "(N * N)", "(N / 4)", "round(N)", "round(N, -1)", "round(N, k)", "floor(N)", "ceil(N)"),
        *("sign(N)", "sqrt(abs(N))", "log(2, 1 + abs(N))", "ln(1 + abs(N))", "pow(N, 2)", "(D - D)"),
        *(
            "date_diff('month', D, D)",
            "date_diff('day', D, D)",
            "age_in_years(D, D)",
            "TRY_CAST(s AS DOUBLE)",
        ),
    ],
    "T": [
        *("lower(T)", "upper(T)", "trim(T)", "(T || T)", "concat(T, T)", "left(T, W)", "right(T, W)"),
        *(
            "substr(T, k)",
            "substr(T, abs(k), abs(W))",
            "substr(T, -2, 1)",
            "replace(T, 'o', 'xx')",
            "reverse(T)",
        ),
        *(
            "lpad(T, 6, '*')",
            "coalesce(T, T)",
            "nullif(regexp_extract(T, '(o)(r)', 2), '')",
            "concat_ws('-', T, T)",
        ),
        "('on ' || CAST(CAST(D AS DATE) AS TEXT))",
    ],
    "D": ["(D + 7)", "(D - CAST(k AS INTEGER))", "CAST(D + INTERVAL 1 MONTH AS DATE)", "coalesce(D, D)"],
    "C": [
        *("(C AND C)", "(C OR C)", "(NOT C)", "(N < N)", "(W = W)", "(T <> T)", "(D >= D)", "(N IS NULL)"),
        *(
            "(W BETWEEN W AND W)",
            "(W IN (0, 1, 3))",
            "(W NOT IN (1, NULL))",
            "(W IN (k, 3))",
            "(T IN ('orb', NULL))",
        ),
        *(
            "(T LIKE '%or%')",
            "(T NOT ILIKE 'n%')",
            "contains(T, 'or')",
            "starts_with(T, 'N')",
            "(D < '2024-01-31')",
        ),
    ],
}
LEAVES = {
    "W": ["a", "k", "2"],
    "N": ["x", "a"],
    "T": ["s", "s", "'or'"],
    "D": ["d", "e"],
    "C": ["(a > 0)", "(x < 3)"],
}


def generated(rng, kind, depth):
    if depth == 0:
        return rng.choice(LEAVES[kind])
    form = rng.choice(FORMS[kind])
    return re.sub(
        r"(?<![\w'])[WNTDC](?![\w'])", lambda hole: generated(rng, hole[0], rng.integers(depth)), form
    )


@pytest.mark.parametrize("kind", FORMS)
def test_generated_expressions(kind):
    rng, database = np.random.default_rng(list(kind.encode())), duckdb.connect()
    database.execute("CREATE TABLE t (a BIGINT, k INTEGER, x DOUBLE, s TEXT, d DATE, e DATE)")
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", TABLE.rows())
    database.execute("CREATE MACRO age_in_years(born, day) AS date_sub('year', born, day)")
    rows = Rows((Part("t", frame_table("t", TABLE, ReadOptions(), Log())),))
    for sql in {generated(rng, kind, 3) for _ in range(150)}:
        expected = [value for (value,) in database.execute(f"SELECT {sql} FROM t").fetchall()]
        ours = expressions.column(rows, sql, "the test").to_list()
        if kind == "N":
            np.testing.assert_allclose(np.array(ours, float), np.array(expected, float), 1e-12, err_msg=sql)
        else:
            assert ours == expected, sql


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("strpos(s, part)", [2, None, None, 2, 0]),
        ("strpos('é$t', part)", [3, 3, None, 2, 0]),
        ("strpos(s, '')", [1, None, 1, 1, 1]),
        ("replace(s, '', 'x')", ["Été", None, "abc", "a$c", "x"]),
        ("replace(s, '$', '$1')", ["Été", None, "abc", "a$1c", "x"]),
        ("split_part(s, 't', length(part))", ["É", None, None, "a$c", "x"]),
    ],
)
def test_text_functions_count_characters_know_no_pattern_and_keep_blanks(sql, expected):
    table = pl.DataFrame({"s": ["Été", None, "abc", "a$c", "x"], "part": ["t", "t", None, "$", "y"]})
    rows = Rows((Part("t", frame_table("t", table, ReadOptions(), Log())),))
    assert expressions.column(rows, sql, "the test").to_list() == expected


def test_the_manual_lists_the_functions():
    table = (ROOT / "docs" / "sql.md").read_text().partition("## Functions")[2].partition("\n## ")[0]
    assert set(re.findall(r"`([a-z_0-9]+)[`(]", table)) == {*FUNCTIONS, *ALIASES}
