"""An estimate's rows are those that have a weight and were asked."""

import numpy as np
import polars as pl
from helpers import close, codes, margins, only, partial, refused, report, synthetic
from scipy import stats

import mfweight

FULL, UNITS = synthetic(2, rows=200)
FRAMES = partial(FULL)
KEPT = pl.col("in_A") == 0
# Screening leaves B's overlap rows without weight, so they were not interviewed.
SCREENED = FRAMES | {"B": FRAMES["B"].with_columns(pl.when(KEPT).then(pl.col("y", "sex", "region")))}


def test_screened_rows_need_no_answers_and_count_nowhere():
    options = {"priority": "A", "calibrate": margins(UNITS, "sex"), "stat": "mean", "banner": "region"}
    estimates = report(SCREENED, **options)["estimates"]
    assert estimates == report(FRAMES, **options)["estimates"]
    assert estimates[0]["n"] == len(FRAMES["A"]) + len(FRAMES["B"].filter(KEPT))
    compared = mfweight.compare(SCREENED).to_dict()["estimators"]
    assert [entry["name"] for entry in compared if entry["applicable"]] == ["screening"]


def test_a_cell_of_few_weighted_rows_is_suppressed():
    cell = {"A": "id IN " + str(tuple(FRAMES["A"]["id"][:4])), "B": "in_A = 1"}
    derive = {f"{frame}:cell": sql for frame, sql in cell.items()}
    row = only(FRAMES, priority="A", derive=derive, where="cell", stat="mean", suppress="nchs")
    assert (row["n"], row["suppressed"], row["df"]) == (4, True, 3)


def test_replicate_weights_are_needed_only_where_they_count():
    rng = np.random.default_rng(1)

    def with_replicates(table, needed):
        weights = {f"rep{k}": rng.uniform(0.5, 1.5, len(table)) / table["pi"] for k in range(8)}
        return table.with_columns(**weights).with_columns(pl.when(needed).then(pl.col("^rep.*$")))

    frames = {"A": with_replicates(FRAMES["A"], True), "B": with_replicates(SCREENED["B"], KEPT)}
    options = {"replicate_weights": "rep", "replicate_scale": "1/8", "priority": "A"}
    assert only(frames, **options)["se"] > 0
    with refused("missing_value", "replicate weight", "nonresponse"):
        only(frames, respondent="done", derive={"done": "id % 5 > 0"}, **options)


SKIPS = UNITS[:300].select(
    "region", pl.when(pl.col("region") != "north").then(pl.col("y", "sex")), never=None, design_weight=20
)


def test_a_group_that_was_not_asked_is_left_out_of_the_tests():
    options = {"y": ["y", "sex"], "banner": "region", "test": True, "difference": "east", "missing": "drop"}
    result = report(SKIPS, strict=True, **options)
    assert "not_asked" in codes(result, "notes")
    unasked, west = (row for row in result["differences"] if row["variable"] == "y")
    assert (unasked["estimate"], unasked["p_value"]) == (None, None)
    close(result["tests"][0]["p_value"], west["p_value"])
    east, west = (SKIPS.filter(region=name)["y"] for name in ("east", "west"))
    close(result["tests"][0]["p_value"], stats.ttest_ind(east, west, equal_var=False).pvalue, 0.02)


def test_a_question_that_nobody_was_asked_is_left_out():
    for options in ({"banner": ["region", "never"]}, {"stat": "mean"}):
        result = report(SKIPS, y=["never", "y"], missing="drop", strict=True, **options)
        assert {row["variable"] for row in result["estimates"]} == {"y"}
        assert "not_asked" in codes(result, "notes")
    with refused("missing_value", "every value"):
        report(SKIPS, y="never", missing="drop")
