"""Weights, call outcomes and targets as offices have them."""

import numpy as np
import polars as pl
import pytest
from helpers import (
    SAMPLES,
    changed,
    close,
    codes,
    each,
    figures,
    frame_sizes,
    margins,
    only,
    partial,
    refused,
    report,
    synthetic,
    weighted,
)

import mfweight

FRAMES, UNITS = synthetic(2)
PLAIN = each(partial(FRAMES), lambda table: table.with_columns(design_weight=1 / pl.col("pi")).drop("pi"))
ONE = PLAIN["A"].drop("^in_.*$")


def relative(table):
    return table.with_columns(pl.col("design_weight") / pl.col("design_weight").mean())


def targets(*lines):
    return pl.DataFrame(lines, {"variable": str, "level": str, "total": float, "where": str}, orient="row")


def shares(rows, column):
    return (
        rows.group_by(column)
        .agg(pl.col("mf_weight").sum())
        .drop_nulls()
        .sort(column)
        .select(pl.col("mf_weight") / pl.col("mf_weight").sum())[:, 0]
    )


def test_relative_weights_give_means_and_warn_of_totals():
    found = report(relative(ONE), stat="mean")
    assert not codes(found) and "relative_weights" in codes(report(relative(ONE)))
    expected = only(ONE, stat="mean", deff="wr")
    close(*([own[key] for key in ("estimate", "se", "deff")] for own in (found["estimates"][0], expected)))


def test_frames_scaled_apart_need_their_sizes():
    with refused("relative_weights", "--frame-size", "--rescale"):
        report(each(PLAIN, relative))
    sizes = {"frame_size": frame_sizes(UNITS), "estimator": "sm"}
    close(figures(each(PLAIN, relative), rescale=True, **sizes), figures(PLAIN, **sizes), 0.01)


def test_a_row_of_weight_zero_keeps_its_psu():
    rows = pl.DataFrame({"psu": [1, 2, 3], "design_weight": [10, 10, 0], "y": [4, 8, None]})
    close(only(rows)["variance"], 3 * np.var([40, 80, 0], ddof=1))
    assert weighted(rows, drop_zero_weights=True, keep="y", normalize=True).select(
        "y", "mf_weight"
    ).rows() == [(4, 1), (8, 1)]
    assert "psu" not in weighted(rows, keep="y").columns


def test_sampling_fractions_stand_for_population_counts():
    close(
        figures(ONE.drop("stratum").with_columns(fpc=0.2)),
        figures(ONE.drop("stratum").with_columns(fpc=5 * ONE.height)),
    )


CALLS = pl.DataFrame(
    {
        "outcome": ["silent"] * 4 + ["shop"] * 2 + ["refused"] * 3 + ["done"] * 3,
        "adults": [None] * 9 + [1, 2, 3],
        "y": [None] * 9 + [5, 6, 7],
        "design_weight": 10,
    }
)
CHAIN = [
    {"from": "outcome = 'silent'"},
    {"drop": "outcome = 'shop'"},
    {"from": "outcome = 'refused'", "to": "outcome = 'done'"},
    {"multiply": "adults"},
]


def test_the_chain_moves_weight_in_the_users_order():
    found = report(CALLS, adjust=CHAIN)
    close(found["estimates"][0]["estimate"], 10 * 12 / 8 * 6 / 3 * (5 + 12 + 21))
    assert [(own["rows_after"], own["response_rate"]) for own in found["adjustments"]] == [
        (8, 8 / 12),
        (6, None),
        (3, 0.5),
        (3, None),
    ]
    close(only(CALLS, adjust=[CHAIN[1], CHAIN[0], *CHAIN[2:]])["estimate"], 10 * 10 / 3 * (5 + 12 + 21))


def test_respondent_is_the_one_step_case():
    frames = each(FRAMES, lambda table: table.with_columns(r=pl.col("id") % 3 > 0))
    for method in ({}, {"replicates": 10}):
        close(
            figures(frames, adjust=[{"from": "NOT r", "by": ["sex"]}], **method),
            figures(frames, respondent="r", nonresponse_class="sex", **method),
        )


def test_a_bad_step_names_itself_and_its_lines():
    with refused("bad_factor", "adjust 1", lines=[1, 2, 3, 4, 5]):
        report(CALLS, adjust=CHAIN[3:])
    with refused("missing_value", "adjust 1", "undecided"):
        report(CALLS, adjust=[{"drop": "adults > 2"}])
    assert "step_unused" in codes(report(CALLS, adjust=[*CHAIN, {"drop": "outcome = 'fax'"}]))


def test_percentages_bands_and_subgroups():
    table = targets(
        *(("x", band, share, None) for band, share in (("under 10", 35.0), ("10-14", 40.1), ("15+", 25.0))),
        *(("sex", level, share, "region = 'east'") for level, share in (("f", 0.7), ("m", 0.3))),
        ("y", None, 90_000, "region = 'west'"),
    )
    rows = weighted(FRAMES, calibrate=table, population_size=6000).with_columns(
        band=(pl.col("x") >= 10).cast(int) + (pl.col("x") >= 15)
    )
    close(shares(rows, "band"), np.array([35, 40.1, 25]) / 100.1, 1e-8)
    close(shares(rows.filter(region="east"), "sex"), [0.7, 0.3], 1e-8)
    close(
        [rows["mf_weight"].sum(), rows.filter(region="west").select(pl.col("y").dot("mf_weight")).item()],
        [6000, 90_000],
        1e-8,
    )


def test_margins_a_rounding_apart_are_rescaled_and_a_stray_column_is_noticed():
    table = margins(UNITS, "region", "sex")
    found = report(
        FRAMES, calibrate=changed(table, "total", 4, table["total"][4] + 1).with_columns(wher=pl.lit("a"))
    )
    assert "margin_rescaled" in codes(found, "notes") and codes(found) == {"targets_column_unused"}


def test_a_drafted_table_of_targets_reads_back():
    mfweight.inspect(FRAMES, write_targets="t.csv", margin=["sex", "region"])
    with refused("missing_value", "no total"):
        report(FRAMES, calibrate="t.csv")
    pl.read_csv("t.csv").with_columns(total=pl.Series([40, 60, 20, 30, 50])).write_csv("t.csv")
    close(shares(weighted(FRAMES, calibrate="t.csv"), "region"), [0.2, 0.3, 0.5], 1e-8)


def test_missing_values_in_a_margin():
    frames = each(FRAMES, lambda table: table.with_columns(pl.when(pl.col("id") % 10 > 0).then("sex")))
    options = {"calibrate": targets(("sex", "f", 60, None), ("sex", "m", 40, None))}
    with refused("missing_value", "--calibrate-missing"):
        report(frames, **options)
    close(shares(weighted(frames, calibrate_missing="known", **options), "sex"), [0.6, 0.4], 1e-8)
    first, again, other = (
        weighted(frames, calibrate_missing="hotdeck", seed=seed, **options) for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other) and first["sex"].has_nulls()


def test_a_household_gets_one_weight():
    homes = ONE.drop("stratum").with_columns(home=pl.int_range(pl.len()) // 3)
    rows = weighted(homes, same_weight="home", calibrate=margins(UNITS, "sex"), replicates=5)
    assert rows.group_by("home").agg(pl.col("mf_weight", "mf_rep_3").round(7).n_unique()).drop(
        "home"
    ).max().row(0) == (1, 1)
    close(rows.filter(sex="f")["mf_weight"].sum(), UNITS.filter(sex="f").height, 1e-8)


@pytest.mark.parametrize("when", ["within", "before", "after"])
def test_trimming_at_a_percentile(when):
    options = {"calibrate": margins(UNITS, "region", "sex"), "estimator": "sm"}
    found = report(FRAMES, trim="p70", trim_when=when, **options)
    base = weighted(FRAMES, estimator="sm") if when == "before" else weighted(FRAMES, **options)
    close(limit := found["trimming"]["high"], np.percentile(base["mf_weight"], 70))
    assert (found["weights"]["max"] <= limit * (1 + 1e-9)) == (when != "before")
    for target in found["calibration"]["targets"]:
        close(target["after"], target["target"] * (1 + target.get("slip", 0)), 1e-8)
        assert ("slip" in target) == (when == "after")


def test_elements_weights_can_be_calibrated_and_trimmed():
    options = {
        "links": SAMPLES / "network/links.csv",
        "calibrate_on": "elements",
        "population_size": 400,
        "trim": "2x",
    }
    weight = weighted(SAMPLES / "network/households.csv", **options)["mf_weight"]
    found = report(SAMPLES / "network/households.csv", stat="size", **options)
    close(
        [weight.sum(), weight.max(), found["estimates"][0]["estimate"]],
        [400, found["trimming"]["high"], 400],
        1e-8,
    )
