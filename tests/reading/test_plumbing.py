"""Joins, steps for one frame, probabilities from counts, and names that stand for several columns."""

import polars as pl
import pytest
from helpers import close, codes, figures, refused, report, synthetic, weighted, write

import mfweight

LIST = "id,stratum,fpc\n01,a,10\n02,a,10\n03,b,30\n04,b,30\n05,b,30\n"
INTERVIEWS = "id;y;stratum\n4;2,5;b\n1;1,5;a\n3;7;b\n2;4;a\n"


def test_a_join_keeps_every_row_and_reads_each_file_its_own_way():
    options = {
        "join": write("i.csv", INTERVIEWS),
        "on": "id",
        "derive": {"done": "y IS NOT NULL"},
        "respondent": "done",
    }
    rows = weighted(write("list.csv", LIST), **options)
    assert rows["y"].to_list() == [1.5, 4, 7, 2.5, None]
    close(rows["mf_weight"].to_list(), [20 / 3, 20 / 3, 40 / 3, 40 / 3, 0])
    mfweight.weights("list.csv", output="out.csv", quiet=True, **options)
    assert pl.read_csv("out.csv", infer_schema=False).select("id", "y").row(0) == ("01", "1,5")


@pytest.mark.parametrize(
    ("more", "code", "words", "lines"),
    [
        ("3;1;b\n", "duplicate_key", "i.csv", [4, 6]),
        ("5;many;b\n", "not_a_number", "i.csv", [6]),
        ("5;1;a\n", "column_exists", "list.csv", [6]),
        ("", "missing_value", "no match in i.csv", [6]),
    ],
)
def test_a_fault_in_a_join_is_refused_at_its_own_lines(more, code, words, lines):
    with refused(code, words, lines=lines):
        report(write("list.csv", LIST), join=write("i.csv", INTERVIEWS + more), on="id")


def test_interviews_without_a_match_and_keys_that_start_again_warn():
    frames = {name: pl.DataFrame({"id": [1, 2], "pi": 1.0, "multiplicity": 1}) for name in "AB"}
    answers = pl.DataFrame({"id": [1, 2, 9], "y": [1, 2, 3]})
    assert {"join_unmatched", "join_shared_keys"} <= codes(report(frames, join=answers, on="id"))
    each = {"A": answers[:2], "B": answers[:2].with_columns(y=10)}
    stacked = pl.concat(
        table.with_columns(frame=pl.lit(name), y=pl.col("y").cast(int)) for name, table in each.items()
    )
    for result in (report(frames, join=each, on="id"), report(frames, join=stacked, on=["frame", "id"])):
        assert result["estimates"][0]["estimate"] == 23
        assert not {code for code in codes(result) if code.startswith("join")}


def test_a_step_for_one_frame_needs_its_columns_there_alone():
    frames, _ = synthetic(2)
    flagged = frames | {"B": frames["B"].with_columns(done=pl.col("id") % 3)}
    confined = report(flagged, adjust=[{"from": "done = 0", "by": ["sex"], "frame": "B"}])
    everywhere = report(flagged, derive={"A:done": "1"}, adjust=[{"from": "done = 0", "by": ["sex"]}])
    for key in ("estimate", "se"):
        close(confined["estimates"][0][key], everywhere["estimates"][0][key])
    assert [line["frame"] for line in confined["adjustments"]] == ["B"]
    with refused("unknown_column", 'frame = "NAME"'):
        report(flagged, adjust=[{"from": "done = 0"}])


def test_probabilities_follow_from_the_counts_of_both_stages():
    rows = pl.DataFrame({"psu": [1, 1, 2, 2, 2], "fpc": 8, "fpc2": [6, 6, 12, 12, 12], "y": [1, 2, 3, 4, 6]})
    close(figures(rows), figures(rows.with_columns(pi=pl.Series([2 / 6] * 2 + [3 / 12] * 3) * 2 / 8)))


def test_weight_frame_and_patterns():
    frames = {
        name: pl.DataFrame({"w": 3, "multiplicity": 1, "y": [1, 2, 6], "q1": [1, 9, 1], "q2": 2})
        for name in "AB"
    }
    by_frame = report(frames, weight="w", by="frame")["estimates"]
    assert [(row["group"], row["estimate"]) for row in by_frame] == [({"frame": name}, 27) for name in "AB"]
    banner = report(frames, weight="w", banner="q*", na="q*=9", missing="drop", stat="total")["estimates"]
    assert [row["group"] for row in banner] == [{}, {"q1": "1"}, {"q2": "2"}]


def test_hints_and_counts_read_rightly():
    rows = pl.DataFrame({"y": [1, None, 3], "pi": 0.5})
    assert "missing in 1 row." in report(rows, missing="drop")["notes"][0]["message"]
    assert (
        mfweight.DataError("x", "1 rows of a.csv have it; 21 rows are.").message
        == "1 row of a.csv has it; 21 rows are."
    )
    with refused("bad_option", "p95", exit_code=2):
        report(rows, trim="95%")
    with refused("missing_value", "coalesce(w, 0)"):
        report(rows.drop("pi").with_columns(w="y"), weight="w")
    with refused("missing_value", "remove the line"):
        report(rows, missing="drop", calibrate=write("t.csv", "variable,level,total\ny,,#DIV/0!\n,,22\n"))
