"""Shares as targets, targets of 0, and the check of the final weights."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, refused, report, weighted

from mfweight.weighting.steps import equations

ROWS = pl.DataFrame(
    {
        "stratum": ["n"] * 40 + ["s"] * 80,
        "sex": ["f", "f", "f", "m"] * 30,
        "age": ["old", "young", "young"] * 40,
        "y": np.arange(120.0) % 7,
        "design_weight": [3] * 40 + [6] * 80,
    }
)
NORTH = "stratum = 'n'"


def targets(*lines):
    columns = ["variable", "level", "total", "where"]
    return pl.DataFrame(
        [[*map(str, line[:3]), *(line[3:] or [None])] for line in lines], columns, orient="row"
    )


def sums(rows, *by):
    return rows.group_by(by).agg(pl.sum("mf_weight")).sort(by)["mf_weight"]


@pytest.mark.parametrize(("half", "warns"), [("50", True), ("50%", False), ("0.5", False)])
def test_a_subgroup_keeps_its_share_however_the_shares_are_written(half, warns):
    given = targets(("sex", "f", half, NORTH), ("sex", "m", half, NORTH))
    close(sums(weighted(ROWS, calibrate=given), "stratum", "sex"), [60, 60, 360, 120], 1e-8)
    assert ("shares_or_counts" in codes(report(ROWS, calibrate=given))) == warns


@pytest.mark.parametrize(
    ("others", "sizes"),
    [
        ([("", "", 100, NORTH)], [100, 480]),
        ([("stratum", "n", 0.3), ("stratum", "s", 0.7)], [180, 420]),
        ([("stratum", "n", 200), ("stratum", "s", 500)], [200, 500]),
        ([("", "", 800, "stratum = 's'")], [200, 800]),
        ([("sex", "f", 0.4, "stratum = 's'"), ("sex", "m", 0.6, "stratum = 's'")], [120, 480]),
    ],
)
def test_other_targets_that_fix_a_subgroup_come_first(others, sizes):
    given = targets(("sex", "f", 50, NORTH), ("sex", "m", 50, NORTH), *others)
    close(sums(weighted(ROWS, calibrate=given), "stratum"), sizes, 1e-8)


@pytest.mark.parametrize("options", [{}, {"distance": "linear"}, {"bounds": (0.5, 3)}, {"trim_below": "4"}])
@pytest.mark.parametrize(
    "zero",
    [[("age", "old", 0), ("age", "young", 1)], [("", "", 0, "age = 'old'")], [("is_old", "", 0)]],
)
def test_a_target_of_zero_leaves_rows_without_weight_that_need_no_answers(zero, options):
    young = pl.col("age") == "young"
    rows = ROWS.with_columns(pl.when(young).then(pl.col("y", "sex")), is_old=1 * ~young)
    options = options | {"calibrate": targets(("sex", "f", 0.7), ("sex", "m", 0.3), *zero)}
    kept = weighted(rows, drop_zero_weights=True, **options)
    assert kept["age"].to_list() == ["young"] * 80
    close(sums(kept, "sex"), [420, 180], 1e-8)
    (row,) = report(rows, stat="mean", by="age", **options)["estimates"]
    assert (row["group"], row["n"]) == ({"age": "young"}, 80)


def test_weights_that_miss_a_target_are_refused_whatever_the_solver_says(monkeypatch):
    solve = equations.solve

    def careless(*arguments):
        solution = solve(*arguments)
        return replace(solution, ratio=solution.ratio * 1.001)

    monkeypatch.setattr(equations, "solve", careless)
    with refused("target_missed", "population size"):
        weighted(ROWS, population_size=700)


def test_a_limit_beside_normalize_says_what_it_applies_to():
    options = {"population_size": 700, "normalize": True, "out_dir": "out"}
    assert "limit_before_normalize" in codes(report(ROWS, trim_below="0.25", **options))
    assert not codes(report(ROWS, trim_below="0.25x", **options))
    with refused("bounds_not_met", "--normalize", "3x"):
        report(ROWS, trim="3", **options)


@pytest.mark.parametrize("distance", ["raking", "linear"])
def test_a_replicate_without_a_level_fails_and_does_not_empty_the_margin(distance):
    level = ["c"] + ["a", "b"] * 30 + [None] * 539
    rows = pl.DataFrame({"level": level, "design_weight": 1e6}).with_columns(
        y=pl.col("level").is_not_null().cast(int)
    )
    # The shares are the sample's own, so calibration changes nothing but the replicates.
    targets = pl.DataFrame(
        {"variable": "level", "level": ["a", "b", "c"], "total": np.array([30, 30, 1]) / 61}
    )
    options = {"stat": "mean", "calibrate": targets, "calibrate_missing": "known", "distance": distance}
    result = report(rows, variance="jackknife", **options)
    assert "replicates_failed" in codes(result)
    close(result["estimates"][0]["se"], (61 * 539 / 600**2 / 599) ** 0.5, 0.05)
