"""One weight per household."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, only, report, weighted

# Sixty couples. The list has one partner of each, and the area frame takes every third couple whole.
PEOPLE = pl.DataFrame({"home": np.arange(120) // 2, "sex": ["f", "m"] * 60}).with_columns(
    in_list=1 * (pl.col("sex") == "f"), in_area=1
)
FRAMES = {
    "list": PEOPLE.filter(sex="f")[::2].with_columns(pi=0.5),
    "area": PEOPLE.filter(pl.col("home") % 3 == 0).with_columns(pi=1 / 3),
}
TARGETS = pl.DataFrame({"variable": "sex", "level": ["f", "m"], "total": [66, 54]})


@pytest.mark.parametrize("options", [{"estimator": "sm"}, {"priority": "list"}, {"theta": {"list": 0.8}}])
def test_a_units_shares_still_sum_to_one(options):
    close(only(FRAMES, y="in_list", same_weight="home", **options)["estimate"], 60)
    rows = weighted(FRAMES, same_weight="home", calibrate=TARGETS, **options)
    close(rows.group_by("sex").agg(pl.sum("mf_weight")).sort("sex")["mf_weight"], [66, 54], 1e-8)


def test_weights_that_must_differ_are_reported():
    assert "household_weights_differ" in codes(report(FRAMES, same_weight="home", estimator="sm"))
    assert "household_weights_differ" not in codes(report(FRAMES, same_weight="home", priority="list"))


def test_a_stacked_file_may_have_psus_for_one_frame_only():
    frames = FRAMES | {"list": FRAMES["list"].with_columns(psu=pl.col("home") // 6)}
    stacked = pl.concat(
        [table.with_columns(frame=pl.lit(name)) for name, table in frames.items()], how="diagonal"
    )
    options = {"y": "in_list", "stat": "mean", "same_weight": "home", "estimator": "sm"}
    assert only(stacked, **options) == only(frames, **options)


def test_a_household_too_uneven_for_the_limits_is_trimmed_row_by_row():
    options = {"theta": {"list": 0.9}, "trim": "2.8", "trim_below": "0.5"}
    rows = weighted(FRAMES, same_weight="home", calibrate=TARGETS, **options)
    assert rows["mf_weight"].is_between(0.5, 2.8).all()
    close(rows.group_by("sex").agg(pl.sum("mf_weight")).sort("sex")["mf_weight"], [66, 54], 1e-8)
