"""The codebook's answers, nets, scores, bases and sets, held against plain runs on derived columns."""

import tomllib

import numpy as np
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from helpers import close, each, figures, refused, report, synthetic
from pyarrow import parquet

import mfweight

SCALE = {
    "text": "Is it so?",
    "answers": {3: "Yes", 2: "Maybe", 1: "No", 0: "Never", 8: "Don't know"},
    "nets": {"Open": [3, "Maybe"]},
    "scores": {3: 100, 2: 50, 1: 0},
}


def poll():
    frames, _ = synthetic(2, psus=12)
    answer = pl.when(pl.col("id") % 11 == 0).then(8).otherwise(pl.col("id") % 3 + 1)
    boxes = {
        "bus": pl.when(pl.col("x") > 10).then(1),
        "train": pl.when(pl.col("y") > 50).then(pl.lit("Train")),
    }
    cell = pl.concat_str(
        pl.when(pl.col("x") > 10).then(pl.lit("bus")),
        pl.col("train").str.to_lowercase(),
        separator="; ",
        ignore_nulls=True,
    )
    return each(frames, lambda table: table.with_columns(q=answer, **boxes).with_columns(cell=cell))


def cells(result, **wanted):
    rows = [row for row in result["estimates"] if wanted.items() <= row.items()]
    assert rows
    return [[row["estimate"], row["se"], row["n"]] for row in rows]


@pytest.mark.parametrize("variance", ["analytic", "bootstrap", "jackknife"])
def test_nets_scores_and_items_are_cells_like_any_other(variance):
    options = {"banner": "region", "test": True, "variance": variance, "min_rows": 170}
    sets = {
        "by": {"columns": ["bus", "train"], "nets": {"any": ["bus", "train"]}},
        "cell": {"column": "cell", "separator": ";"},
    }
    result = report(poll(), y=["q", "by", "cell"], questions={"q": SCALE}, sets=sets, **options)
    derive = {
        "open": "q IN (2, 3)",
        "score": "CASE q WHEN 3 THEN 100 WHEN 2 THEN 50 WHEN 1 THEN 0 END",
        "b": "x > 10",
        "any": "x > 10 OR y > 50",
    }
    plain = report(poll(), y=["open", "b", "any"], derive=derive, **options)
    for variable, level, twin in [
        ("q", "Open", "open"),
        ("by", "bus", "b"),
        ("cell", "bus", "b"),
        ("by", "any", "any"),
    ]:
        close(cells(result, variable=variable, level=level), cells(plain, variable=twin, level="true"), 1e-9)
        ours = [row for row in result["estimates"] if (row["variable"], row["level"]) == (variable, level)]
        theirs = [row for row in plain["estimates"] if (row["variable"], row["level"]) == (twin, "true")]
        assert [(row.get("exceeds"), row["suppressed"]) for row in ours] == [
            (row.get("exceeds"), row["suppressed"]) for row in theirs
        ]
        (test,) = (
            test for test in result["tests"] if (test["variable"], test.get("level")) == (variable, level)
        )
        close(
            test["p_value"],
            next(test["p_value"] for test in plain["tests"] if test["variable"] == twin),
            1e-7,
        )
    scores = report(poll(), y="score", stat="mean", derive=derive, missing="drop", **options)
    close(cells(result, statistic="mean"), cells(scores), 1e-9)
    whole = [row for row in result["estimates"] if row["variable"] == "q" and not row["group"]]
    assert [row["level"] for row in whole] == ["Yes", "Maybe", "No", "Never", "Don't know", "Open", None]
    assert [row.get("net") for row in whole[4:6]] == [None, True] and whole[3]["estimate"] == 0


def test_a_base_needs_no_answers_outside_it_and_is_stated():
    frames = each(poll(), lambda table: table.with_columns(q=pl.when(sex="f").then("q")))
    result = mfweight.estimate(
        frames, y="q", questions={"q": SCALE | {"base": "sex = 'f'", "base_text": "women"}}
    )
    plain = report(frames, y="q", stat="proportion", where="sex = 'f'")
    close(cells(result.to_dict(), level="Yes"), cells(plain, level="3"))
    assert "Base: women" in repr(result) and not result.warnings
    with refused("missing_value"):
        report(frames, y="q", questions={"q": SCALE})


def test_a_sets_base_is_everyone_unless_it_is_those_who_chose_any():
    rows = pl.DataFrame({"pi": 0.1, "a": [1, 1, None, None] * 5, "b": [None, 1, 1, None] * 5})
    for only_answered, share in ((False, 1 / 2), (True, 2 / 3)):
        sets = {"s": {"columns": ["a", "b"], "answered_only": only_answered}}
        close(figures(rows, y="s", sets=sets)[:, 0], share)


@pytest.mark.parametrize(
    ("questions", "code", "words"),
    [
        ({"q": {"answers": [1, 2, 3]}}, "unknown_level", "'8'"),
        ({"q": SCALE | {"nets": {"Top": [4]}}}, "unknown_level", "'4'"),
        ({"qq": SCALE}, "unknown_column", "[questions]"),
    ],
)
def test_what_the_codebook_lacks_is_refused_by_name(questions, code, words):
    with refused(code, words):
        report(poll(), y="q", questions=questions)


def test_the_codebook_orders_groups_and_sets_the_reference():
    questions = {"reg*": {"answers": {"west": "West", "north": "Rest", "east": "Rest"}}}
    assert [
        row["group"]["region"] for row in report(poll(), by="region", questions=questions)["estimates"]
    ] == ["West", "Rest"]
    assert mfweight.regress(poll(), x="region", questions=questions).typed.model.references == {
        "region": "West"
    }


@pytest.mark.parametrize("stored", ["polars", "arrow", "parquet", "spss"])
def test_tables_for_people_follow_the_stored_order(stored):
    order, code = ["low", "middle", "high"], np.array([2, 0, 2, 2] * 5)
    source = pa.table({"pi": [0.1] * 20, "q": pa.DictionaryArray.from_arrays(code, order, ordered=True)})
    if stored == "polars":
        source = pl.DataFrame(source).cast({"q": pl.Enum(order)})
    elif stored == "parquet":
        parquet.write_table(source, source := "a.parquet")
    elif stored == "spss":
        labels = {"q": dict(enumerate(order))}
        pyreadstat.write_sav(
            pl.DataFrame({"pi": 0.1, "q": 1.0 * code}), source := "a.sav", variable_value_labels=labels
        )
    result = mfweight.estimate(source, y="q", stat="proportion")
    shown = [line.split()[:2] for line in repr(result).splitlines() if line.startswith(tuple(order))]
    assert shown == [["low", "25.0%"], ["middle", "0.0%"], ["high", "75.0%"]]
    assert len(result.typed.estimates) == 2


def test_inspect_drafts_a_codebook_that_works():
    rows = pl.DataFrame({"pi": 0.1, "q": [1.0, 2.0] * 10, "age": np.arange(80.0, 100)})
    labels = {"q": {1: "Yes", 2: "No", 3: "Maybe"}, "age": {99: "Refused"}}
    pyreadstat.write_sav(
        rows, "a.sav", column_labels={"q": "Is it?", "age": "Age"}, variable_value_labels=labels
    )
    mfweight.inspect("a.sav", write_config="draft.toml")
    with open("draft.toml", "rb") as file:
        drafted = tomllib.load(file)["questions"]
    assert drafted == {
        "q": {"text": "Is it?", "answers": {"1": "Yes", "2": "No", "3": "Maybe"}},
        "age": {"text": "Age"},
    }
    assert [row["level"] for row in report(None, config="draft.toml", y="q")["estimates"]] == [
        "Yes",
        "No",
        "Maybe",
    ]
