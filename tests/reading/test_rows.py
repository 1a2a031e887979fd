"""Roles, memberships, and the refusal of rows that contradict themselves."""

import polars as pl
import pytest
from helpers import SERVICES, close, codes, each, figures, only, refused, report, synthetic, weighted, write

OTHERS = dict.fromkeys("BC", pl.DataFrame({"pi": [0.5, 0.5], "multiplicity": 1, "y": 0}))
COLUMNS = "pi,multiplicity,in_A,in_B,in_C,pi_A,pi_B,pi_C"


def with_row(row, **options):
    """The weighted form of one row, which stands on line 3 of frame A."""
    write("A.csv", f"{COLUMNS}\n0.1,1,,,,,,\n{row}\n")
    return weighted({"A": "A.csv"} | OTHERS, **({"estimator": "sm"} | options)).row(1, named=True)


@pytest.mark.parametrize(
    ("row", "information", "multiplicity"),
    [
        ("0.1,1,,,,,,", "full", 1),
        ("0.1,2,,,,,,", "basic", 2),
        ("0.1,3,,,,,,", "partial", 3),
        ("0.1,2,,1,,,,", "partial", 2),
        ("0.1,2,,,no,,,", "partial", 2),
        ("0.1,2,,,0,,0.2,", "full", 2),
        ("0.1,,,TRUE,yes,,0.2,", "partial", 3),
        (",,,,,0.1,0.2,0", "full", 2),
        ("0.1,,,0,0,,0.2,0.3", "full", 1),
        ("0.123,1,,,,0.12345,,", "full", 1),
    ],
)
def test_information_is_inferred_per_row(row, information, multiplicity):
    found = with_row(row)
    assert (found["mf_information"], found["mf_multiplicity"]) == (information, multiplicity)


@pytest.mark.parametrize(
    ("row", "code", "column"),
    [
        ("0,1,,,,,,", "bad_probability", "pi"),
        ("1.2,1,,,,,,", "bad_probability", "pi"),
        ("0.1,2,,1,,,20,", "bad_probability", "pi_B"),
        (",1,,,,,,", "missing_value", "pi"),
        ("low,1,,,,,,", "not_a_number", "pi"),
        ("0.1,4,,,,,,", "contradiction", "multiplicity"),
        ("0.1,1.5,,,,,,", "contradiction", "multiplicity"),
        ("0.1,1,,1,,,,", "contradiction", "multiplicity"),
        ("0.1,3,,0,,,,", "contradiction", "multiplicity"),
        ("0.1,1,0,,,,,", "contradiction", "in_A"),
        ("0.1,1,,,,0.2,,", "contradiction", "pi"),
        ("0.1,2,,1,,,0,", "contradiction", "pi_B"),
        ("0.1,2,,2,,,,", "bad_flag", "in_B"),
        ("0.1,,,1,,,,", "no_overlap_information", "multiplicity"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(row, code, column):
    with refused(code, "A.csv", f"column '{column}'", "Fix:", lines=[3]):
        with_row(row)


def test_only_estimates_need_the_study_variable_in_every_frame():
    frames = synthetic(2)[0]
    frames["B"] = frames["B"].drop("y")
    assert "study_variable_unused" in codes(report(frames, stat="size"), "notes")
    with refused("unknown_column", "--col B:y="):
        report(frames)


def test_blank_means_no_on_request():
    assert with_row("0.1,,,1,,,,", blank_means_no=True)["mf_multiplicity"] == 2


def test_a_probability_beside_a_no_is_ignored_with_a_note():
    frames = synthetic(2)[0]
    filled = each(frames, lambda table: table.with_columns(pl.col("pi_A", "pi_B").replace(0, 0.3)))
    close(figures(filled), figures(frames))
    assert "probability_ignored" in codes(report(filled), "notes")


def test_only_frames_of_the_survey_have_flags():
    frames = synthetic(2)[0]
    close(figures(each(frames, lambda table: table.with_columns(in_school=1))), figures(frames))


def test_a_frame_left_out_is_noticed():
    assert "frame_not_given" in codes(report({name: synthetic()[0][name] for name in "AB"}))


@pytest.mark.parametrize("both", ["ab", "BA", "A+B", "a; b"])
def test_a_mapped_domain_column(both):
    table = pl.DataFrame({"frame": list("AABB"), "d": ["a", both, both, "b"], "π": 0.5})
    assert weighted(table, col={"domain": "d"})["mf_weight"].to_list() == [2, 1, 1, 2]


def test_columns_are_mapped_for_all_frames_or_one_or_switched_off():
    frames = synthetic(2, psus=6)[0]
    renamed = {
        "A": frames["A"].rename({"psu": "Village", "y": "v"}),
        "B": frames["B"].rename({"psu": "Block"}),
    }
    col = ["psu=village", "B:psu=block", "A:y=v"]
    close(figures(renamed, col=col), figures(frames))
    assert report(renamed, col=col)["frames"][1]["columns"]["psu"] == "Block"
    close(figures(frames, col="psu="), figures(each(frames, lambda table: table.drop("psu"))))


def test_misspelt_names_get_a_suggestion():
    with refused("unknown_column", "Did you mean 'income'"):
        report(SERVICES, y="incom")
    with refused("unknown_column", "Did you mean 'region'"):
        report(SERVICES, col={"stratum": "regoin"})
    with refused("unknown_role", "Did you mean 'stratum'", exit_code=2):
        report(SERVICES, col={"strata": "region"})
    with refused("unknown_frame", "Did you mean 'street'", exit_code=2):
        report(SERVICES, design={"stret": "wr"})


def test_a_column_named_weight_is_never_guessed():
    table = pl.DataFrame({"weight": [70.0, 80.0]})
    with refused("no_probability", "design_weight"):
        report(table)
    assert only(table, col={"design_weight": "weight"})["estimate"] == 150


def test_a_stacked_file_keeps_its_row_order():
    frames = synthetic(psus=6)[0]
    stacked = pl.concat(t.with_columns(frame=pl.lit(name)) for name, t in frames.items()).sample(
        fraction=1, shuffle=True, seed=1
    )
    close(figures(stacked, by="sex"), figures(frames, by="sex"))
    rows = weighted(stacked)
    assert rows.select(stacked.columns).equals(stacked)
    close(rows.sort("frame", "id")["mf_weight"], weighted(frames).sort("mf_frame", "id")["mf_weight"])
    assert (rows["mf_stratum"].n_unique(), rows["mf_psu"].n_unique()) == (6, 36)


def test_thirty_two_frames_follow_the_domains_that_occur():
    names = [f"f{number}" for number in range(32)]
    flags = {f"in_{name}": [1, 1, 0] for name in names}
    frames = {name: pl.DataFrame(flags | {f"in_{name}": 1, "pi": 0.5, "y": [1, 3, 5]}) for name in names}
    for estimator in ("sm", "hartley", "ess", "fb"):
        close(only(frames, estimator=estimator)["estimate"], 8 + 32 * 10)
    with refused("too_many_frames", "32"):
        report(frames | {"more": frames["f0"]})


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"stratum": ["a", "a", None, "b"]}, "missing_value"),
        ({"fpc": [10, 10, 10, 11]}, "contradiction"),
        ({"fpc": [3] * 4}, "contradiction"),
        ({"fpc": [9] * 4, "fpc2": [5] * 4}, "design_conflict"),
    ],
)
def test_a_broken_design_is_refused(columns, code):
    with refused(code):
        report(pl.DataFrame(columns).with_columns(pi=0.4))


def test_a_wholly_blank_stratum_column_means_none():
    table = pl.DataFrame({"y": [1, 5, 2], "pi": 0.4})
    close(figures(table.with_columns(stratum=None, psu=pl.lit(""))), figures(table))
