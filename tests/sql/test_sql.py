"""Conditions and derived columns are evaluated in their columns' own types."""

import datetime as dt

import polars as pl
import pytest
from helpers import close, codes, only, refused, report, weighted, write

ROWS = pl.DataFrame(
    {
        "y": [1, 10, 100, 1000],
        "pi": 1.0,
        "age": [7, 19, 64, 102],
        "dose": pl.Series([0.3, 0.7, 1.1, 2.5], dtype=pl.Float32),
        "key": [2**60 + offset for offset in range(4)],
        "day": [dt.date(2023, 12, 31), dt.date(2024, 2, 1), dt.date(2024, 11, 5), dt.date(2025, 1, 2)],
        "seen": [dt.datetime(2024, 3, day, hour) for day, hour in ((1, 0), (1, 15), (2, 0), (10, 9))],
        "group": ["a", "b", "b", "c"],
        "hh.size": [1, 2, 3, 4],
    }
)


@pytest.mark.parametrize("stored", ["typed", "csv"])
@pytest.mark.parametrize(
    ("condition", "total"),
    [
        ("age BETWEEN 18 AND 64", 110),
        ("age >= '18'", 1110),
        ("dose <= 0.7", 11),
        ("dose = 1.1", 100),
        (f"key = {2**60 + 2}", 100),
        (f"key IN ({2**60}, {2**60 + 3})", 1001),
        ("day >= '2024-02-01' AND year(day) = 2024", 110),
        ("seen <= '2024-03-02'", 111),
        ("group = 'b' OR hh.size = 4", 1110),
        ("age / 2 = 9.5", 10),
        (" OR ".join(f"age = {own}" for own in range(60, 1500)), 1100),
    ],
    ids=lambda own: str(own)[:30],
)
def test_a_condition_selects_the_right_rows(condition, total, stored):
    assert (
        only(ROWS if stored == "typed" else write("A.csv", ROWS.write_csv()), where=condition)["estimate"]
        == total
    )


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("18 <= age <= 64", "BETWEEN"),
        ("age = NULL", "IS NULL"),
        ("(" * 40 + "age > 1" + ")" * 40, "deeper than 30"),
        (" OR ".join(["age = 1"] * 9000), "operations"),
        ("age > 1; age > 2", "one expression"),
        ("age IN (SELECT 1)", "not supported"),
    ],
    ids=lambda own: own[:20],
)
def test_a_doubtful_condition_is_refused(condition, words):
    with refused("bad_where", words, exit_code=2):
        report(ROWS, where=condition)


def test_derived_columns_follow_each_other_fill_roles_and_are_written():
    raw = pl.DataFrame(
        {
            "kind": ["L", "L", "M", "M"],
            "drawn": 2,
            "listed": [5, 5, 9, 9],
            "both": [1, 2, 2, 1],
            "v": [3, 4, 5, 6],
        }
    )
    derive = {
        "frame": "kind",
        "pi": "drawn / listed",
        "L:in_M": "both = 1",
        "M:in_L": "both = 1",
        "half": "v / 2",
        "y": "half * 2",
    }
    found = report(raw, derive=derive, estimator="sm")
    close(found["estimates"][0]["estimate"], 2.5 * (3 / 2 + 4) + 4.5 * (5 + 6 / 2))
    assert [own["name"] for own in found["derived"]] == ["frame", "pi", "in_M", "in_L", "half", "y"]
    assert weighted(raw, derive=derive, estimator="sm")["half"].to_list() == [1.5, 2, 2.5, 3]


def test_missing_codes_come_before_derived_columns():
    rows = weighted(
        ROWS,
        na={"age": 102},
        derive={"band": "CASE WHEN age < 18 THEN 'child' WHEN age >= 18 THEN 'adult' END"},
    )
    assert rows["band"].to_list() == ["child", "adult", "adult", None]
    assert "where_undecided" in codes(report(ROWS, na={"age": 102}, where="age > 18"))


def test_a_bad_derivation_names_itself():
    with refused("unknown_column", "--derive old", "Did you mean 'age'"):
        report(ROWS, derive={"old": "agee > 60"})
    with refused("column_exists", "never changed"):
        report(ROWS, derive={"age": "age + 1"})
    with refused("no_probability", "--derive"):
        report(ROWS.drop("pi"))


@pytest.mark.parametrize(("yes", "no"), [("1", "2"), ("sí", "no"), ("0", "1")])
def test_flags_in_other_codes(yes, no):
    frames = {
        own: pl.DataFrame({"y": [1, 10], "pi": 1.0, f"in_{other}": [yes, no]}) for own, other in ("AB", "BA")
    }
    assert only(frames, yes=yes, no=no, estimator="sm")["estimate"] == 21


@pytest.mark.parametrize(
    "sql",
    [
        "1 + age % 2",
        "100 - age % 4 * 3",
        "2 * age % 5",
        "age // 4 * 2 + 1",
        "1 + age / 2 / 4 - 3 - 1",
        "-age + 2 * 3",
    ],
)
def test_arithmetic_binds_as_usual(sql):
    assert weighted(ROWS, derive={"v": sql})["v"].to_list() == [
        eval(sql, {"age": age}) for age in ROWS["age"]
    ]


def test_logic_binds_as_usual():
    assert only(ROWS, where="NOT age > 18 OR age % 2 = 0 AND age + 1 BETWEEN 60 AND 70")["estimate"] == 101


def derived(rows, sql):
    return weighted(rows, derive={"v": sql})["v"].to_list()


@pytest.mark.parametrize("sql", ["median(age)", "fortnight(day)", "log(age)", "left(group)"])
def test_a_function_that_is_not_offered_is_refused_by_name(sql):
    with refused("bad_expression", sql.partition("(")[0], exit_code=2):
        derived(ROWS, sql)


def test_a_wholly_blank_column_compares_as_missing():
    rows = write("A.csv", "y,pi,mode,done\n1,1,,\n2,1,,\n")
    assert derived(rows, "CASE WHEN mode = 'web' OR done > '2024-03-01' THEN 1 ELSE 0 END") == [0, 0]


def test_labelled_codes_are_cut_and_searched_as_codes():
    import pyreadstat

    rows = pl.DataFrame({"job": [2310.0, 5120.0, 2341.0], "pi": 1.0})
    pyreadstat.write_sav(rows, "A.sav", variable_value_labels={"job": {2310: "Lecturer", 5120: "Cook"}})
    assert derived("A.sav", "left(job, 1)") == derived(rows, "left(job, 1)") == ["2", "5", "2"]
    assert derived("A.sav", "job LIKE '23%'") == [True, False, True]
    assert derived("A.sav", "job LIKE 'Le%'") == [True, False, False]
    assert derived("A.sav", "left(label(job), 2)") == ["Le", "Co", "23"]


def test_computed_text_is_ordered_in_the_type_of_its_data():
    rows = pl.DataFrame({"code": ["x9", "x10"], "seen": [" 19 Jun 2024", " 2feb2024"], "pi": 1.0})
    assert derived(rows, "substr(code, 2) > '9'") == [False, True]
    assert (
        derived(rows, "trim(seen) >= '2024-03-01'") == derived(rows, "seen >= '2024-03-01'") == [True, False]
    )


def test_casts():
    rows = pl.DataFrame({"t": ["2024-03-01 23:30:00"] * 2, "mixed": ["3.7", "none"], "pi": 1.0})
    assert derived(rows, "CAST(t AS TIME)") == ["23:30:00"] * 2
    assert derived(rows, "TRY_CAST(mixed AS DECIMAL(5, 0))") == [4, None]
    assert derived(rows, "TRY_CAST(if(mixed = 'none', 'soon', t) AS DATE)") == [dt.date(2024, 3, 1), None]
