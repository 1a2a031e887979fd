"""Statistics, groups and intervals."""

import numpy as np
import polars as pl
import pytest
from helpers import changed, close, codes, each, figures, only, refused, report, synthetic, weighted
from scipy import special, stats

FRAMES = synthetic(psus=15)[0]
ROWS = weighted(FRAMES)


def variance_by_frame(value):
    totals = ROWS.group_by("mf_frame", "mf_stratum", "mf_psu").agg(t=(value * pl.col("mf_weight")).sum())
    strata = totals.group_by("mf_frame", "mf_stratum").agg(v=pl.len() * pl.var("t"))
    return strata.group_by("mf_frame").agg(pl.sum("v")).sort("mf_frame")["v"].to_numpy()


def total(value):
    return ROWS.select((value * pl.col("mf_weight")).sum()).item()


@pytest.mark.parametrize(
    ("options", "top", "bottom"),
    [
        ({"stat": "mean"}, pl.col("y"), pl.lit(1)),
        ({"stat": "ratio", "over": "x"}, pl.col("y"), pl.col("x")),
        ({"stat": "proportion", "y": "region"}, (pl.col("region") == "east").cast(int), pl.lit(1)),
    ],
)
def test_ratios_are_linearised_with_their_denominator(options, top, bottom):
    inside = (pl.col("sex") == "f") & (pl.col("x") > 8)
    ratio = total(top * inside) / total(bottom * inside)
    parts = variance_by_frame((top - ratio * bottom) * inside / total(bottom * inside))
    row = report(FRAMES, by="sex", where="x > 8", **options)["estimates"][0]
    close([row["estimate"], *row["variance_by_frame"].values()], [ratio, *parts])
    held = ROWS.filter(inside).group_by("mf_frame").agg(df=pl.col("mf_psu").n_unique() - 2).sort("mf_frame")
    close(row["df"], parts.sum() ** 2 / (parts**2 / held["df"].to_numpy()).sum())
    assert row["n"] == ROWS.filter(inside).height
    half = stats.t.ppf(0.975, row["df"]) * row["se"] * np.array([-1, 1])
    ends = (
        special.expit(special.logit(ratio) + half / (ratio * (1 - ratio))) if row["level"] else ratio + half
    )
    close([row["ci_low"], row["ci_high"]], ends, 1e-8)


@pytest.mark.parametrize("shift", [0, 1e9])
def test_a_simple_random_sample_has_a_design_effect_of_one(shift):
    table = FRAMES["A"].select(pl.col("y") + shift, pi=0.1)
    close([row["deff"] for row in report(table, stat=["total", "mean"])["estimates"]], [1, 1], 1e-7)


def test_size_is_the_default_without_a_study_variable():
    row = only(each(FRAMES, lambda table: table.drop("y")))
    assert (row["variable"], row["statistic"], row["group"]) == (None, "size", {})
    close(row["estimate"], ROWS["mf_weight"].sum())


def test_missing_values_are_dropped_per_variable_as_a_subpopulation():
    frames = each(FRAMES, lambda table: table.with_columns(y=pl.when(pl.col("id") % 5 > 0).then("y")))
    options = {"stat": ["total", "mean"], "by": "sex"}
    found = figures(frames, y=["y", "x"], missing="drop", **options)
    close(found[:4], figures(FRAMES, where="id % 5 > 0", **options))
    close(found[4:], figures(FRAMES, y="x", **options))


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        (
            "region IN ('east', 'west') AND NOT sex = 'f'",
            (pl.col("region") != "north") & (pl.col("sex") == "m"),
        ),
        ("X between 9 and 12 or stratum = 1", pl.col("x").is_between(9, 12) | (pl.col("stratum") == 1)),
        ("y / x > 5", pl.col("y") / pl.col("x") > 5),
        ("stratum = '1'", pl.col("stratum") == 1),
        ("in_B", pl.col("in_B") == 1),
    ],
)
def test_conditions_on_text_files(sql, rows):
    for name, table in FRAMES.items():
        table.write_csv(f"{name}.csv")
    close(only(["A.csv", "B.csv", "C.csv"], where=sql)["estimate"], total(pl.col("y") * rows))


def test_bad_conditions_are_refused():
    with refused("bad_where", exit_code=2):
        report(FRAMES, where="x >")
    with refused("bad_where", exit_code=2):
        report(FRAMES, where="x + 1")
    with refused("unknown_column", "single quotes"):
        report(FRAMES, where='region = "east"')
    with refused("empty_subpopulation"):
        report(FRAMES, where="x < 0")


def test_what_is_undefined_is_null_with_a_warning():
    frames = each(FRAMES, lambda table: table.with_columns(zero=0, g=pl.lit("rest")))
    found = report(frames, stat="ratio", over="zero")
    assert found["estimates"][0]["estimate"] is None and "undefined_estimate" in codes(found)
    found = report(frames | {"A": changed(frames["A"], "g", 0, "one")}, stat="mean", by="g")
    assert found["estimates"][0]["se"] is None and {"single_psu_group", "few_rows"} <= codes(found)


def test_words_need_proportions():
    with refused("not_numeric", "--stat proportion"):
        report(FRAMES, y="region")


def quantile(p):
    ordered = ROWS.sort("y")
    return ordered.filter(pl.col("mf_weight").cum_sum() >= p * pl.sum("mf_weight"))["y"][0]


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_quantiles_have_woodruffs_interval(p):
    row = only(FRAMES, stat="quantile", quantile=p)
    below = (pl.col("y") <= quantile(p)).cast(int)
    size = ROWS["mf_weight"].sum()
    half = stats.t.ppf(0.975, row["df"]) * np.sqrt(
        variance_by_frame((below - total(below) / size) / size).sum()
    )
    assert [row["estimate"], row["ci_low"], row["ci_high"]] == [
        quantile(p),
        quantile(p - half),
        quantile(p + half),
    ]


def test_a_quantile_is_the_smallest_value_that_reaches_p():
    table = pl.DataFrame({"y": range(1, 11), "pi": 0.3})
    assert figures(table, stat="quantile", quantile=[0.3, 0.31, 0.5])[:, 0].tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    "method",
    [{"variance": "jackknife"}, {"replicates": 1000}, {"replicates": 1000, "interval": "percentile"}],
    ids=str,
)
def test_quantiles_under_replication(method):
    found, analytic = (only(FRAMES, stat="quantile", **options) for options in (method, {}))
    close(found["se"], analytic["se"], 0.15)
    close([found["ci_low"], found["ci_high"]], [analytic["ci_low"], analytic["ci_high"]], 0.02)
