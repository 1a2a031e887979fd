"""The automatic choice and its guards."""

import polars as pl
import pytest
from helpers import basic, codes, each, partial, refused, report, synthetic

import mfweight

FULL = synthetic(rows=600)[0]


def chosen(frames, **options):
    return report(frames, **options)["estimator"]["name"]


def hiding(where):
    def hide(table):
        told = pl.when(~where).then(pl.col("^(pi|in)_.*$"))
        return table.with_columns(told, multiplicity=pl.sum_horizontal("^in_.*$"))

    return hide


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({"A": FULL["A"].select("y", "pi")}, "sm"),
        (FULL, "pm"),
        (partial(FULL), "rate"),
        (each(partial(FULL), lambda table: table.drop("y")), "rate"),
        (partial(synthetic(rows=60)[0]), "sm"),
        (each(FULL, hiding(pl.col("id") % 3 == 0)), "hm"),
        (basic(FULL), "sm"),
    ],
)
def test_each_line_of_the_choice(frames, expected):
    assert chosen(frames) == expected


def test_rate_needs_thirty_rows_in_every_overlap():
    def frames(rows):
        table = pl.DataFrame({"y": range(100), "pi": 0.1, "shared": [1] * rows + [0] * (100 - rows)})
        return {"A": table.rename({"shared": "in_B"}), "B": table.rename({"shared": "in_A"})}

    assert (chosen(frames(29)), chosen(frames(30))) == ("sm", "rate")


def test_one_sided_information_is_not_given_to_hm():
    frames = basic(FULL) | {"A": FULL["A"]}
    found = report(frames)
    assert found["estimator"]["name"] == "sm"
    assert "disagree" in found["estimator"]["reason"]
    assert "one_sided_information" in codes(report(frames, estimator="hm"))
    assert not next(e for e in mfweight.inspect(frames).to_dict()["estimators"] if e["name"] == "hm")[
        "applicable"
    ]


def test_frames_that_differ_in_how_many_tell_all_are_caught():
    frames = each(FULL, hiding(pl.col("id") % 4 > 0)) | {"A": hiding(pl.col("id") % 10 == 0)(FULL["A"])}
    assert chosen(frames) == "sm"


def test_a_screened_sample_is_refused_until_screening_is_chosen():
    frames, units = synthetic(2, rows=600)
    frames["B"] = frames["B"].filter(in_A=0)
    with refused("screened_sample", "'B'", "--estimator screening"):
        report(frames)
    (row,) = report(frames, estimator="screening")["estimates"]
    assert abs(row["estimate"] - units["y"].sum()) < 3 * row["se"]
    assert "screened_sample" in codes(report(frames, estimator="sm"))
    with refused("screened_sample", "--priority"):
        report(frames, priority="B")


def test_a_clean_survey_has_no_warning():
    assert not report(FULL)["warnings"]


def test_warnings_of_doubtful_weights():
    assert "thin_overlap" in codes(report(synthetic(rows=30)[0]))
    rare = each(
        basic(FULL), lambda t: t.with_columns(pi=pl.when(pl.col("id") % 50 == 0).then(1e-4).otherwise("pi"))
    )
    assert {"tiny_probabilities", "extreme_weights"} <= codes(report(rare), "notes")
    doubled = partial(FULL) | {"A": partial(FULL)["A"].with_columns(pl.col("pi") / 2)}
    assert "overlap_disagreement" in codes(report(doubled))
    assert "shares_overfitted" in codes(report(partial(synthetic(rows=600, psus=4)[0]), estimator="hartley"))
