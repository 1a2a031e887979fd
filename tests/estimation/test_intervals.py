"""Degrees of freedom, the response phase, trimming, ties and proportions of 0."""

import numpy as np
import polars as pl
import pytest
from enumeration import simple
from helpers import (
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
from scipy import stats

RNG = np.random.default_rng(11)
CLUSTERS = pl.DataFrame(
    {
        "stratum": np.arange(240) // 24,
        "psu": np.arange(240) // 8,
        "design_weight": 20.0,
        "y": RNG.normal(9, 2, 240),
    }
)


@pytest.mark.parametrize("method", [{}, {"variance": "jackknife"}, {"replicates": 50}])
@pytest.mark.parametrize(
    ("psus", "df"), [((0, 1), 1), ((0, 3), 1), ((0, 1, 3, 4), 2), ((0, 3, 6, 9), 3), ((0, 1, 2, 3), 3)]
)
def test_a_group_has_its_own_degrees_of_freedom(psus, df, method):
    row = only(CLUSTERS, stat="mean", where=f"psu IN {psus}", **method)
    close([row["df"], row["ci_high"]], [df, row["estimate"] + stats.t.ppf(0.975, df) * row["se"]])


def test_degrees_of_freedom_on_request():
    assert only(CLUSTERS, df=7)["df"] == 7
    row = only(CLUSTERS, df="inf")
    close(row["ci_high"], row["estimate"] + stats.norm.ppf(0.975) * row["se"])
    totals = (CLUSTERS["y"].to_numpy() * 20).reshape(10, 3, 8).sum(axis=2)
    parts = 3 * totals.var(axis=1, ddof=1)
    close(only(CLUSTERS, df="strata")["df"], min(20, parts.sum() ** 2 / (parts**2 / 4).sum() - 2))
    row = only(synthetic(2)[0], df={"A": 3, "B": "inf"})
    close(row["df"], 3 * (row["variance"] / row["variance_by_frame"]["A"]) ** 2)


def test_supplied_replicates_have_their_rank_and_no_flag():
    table = (
        weighted(CLUSTERS, replicates=90).rename(lambda name: name.replace("mf_rep_", "REP")).drop("^mf_.*$")
    )
    table = table.drop("stratum").rename({"psu": "town"}).with_columns(REP=1)
    for pattern in ("REP", "REP*"):
        options = {"replicate_weights": pattern, "replicate_scale": "1/90"}
        row = only(table, **options)
        close([row["df"], row["se"]], [20, only(CLUSTERS, replicates=90)["se"]])
    assert only(table, where="town < 3", stat="mean", **options)["df"] == 2
    assert only(table, where="town = 3", stat="mean", **options)["se"] is None


def test_multipliers_are_no_replicate_weights():
    factors = {f"r{k}": (np.arange(8) != k) * 8 / 7 for k in range(8)}
    table = pl.DataFrame({"design_weight": [1.1] * 7 + [1.5], "y": range(8)} | factors)
    with refused("bad_replicate_weights", "multipliers"):
        report(table, replicate_weights="r", replicate_scale="7/8")


@pytest.mark.parametrize("method", ["analytic", "jackknife"])
def test_a_census_with_nonresponse_has_an_unbiased_variance(method):
    y = np.array([1.0, 4, 2, 8, 5, 7])
    found = [
        only(
            pl.DataFrame({"y": y, "pi": 1.0, "r": np.isin(range(6), answered)}),
            respondent="r",
            variance=method,
        )
        for answered, _ in simple(range(6), 3)
    ]
    close(np.mean([row["variance"] for row in found]), np.var([row["estimate"] for row in found]))


def test_trimming_without_targets_is_linearised():
    d, y = RNG.lognormal(3, 0.7, 300) + 1, RNG.normal(50, 5, 300)
    table = pl.DataFrame({"design_weight": d, "y": y})
    w = weighted(table, trim=40)["mf_weight"].to_numpy()
    z = w * y + (d - w) * np.average(y[w < 39.999], weights=d[w < 39.999])
    close(
        figures(table, trim=40, stat=["size", "total"])[:, 1],
        [300**0.5 * v.std(ddof=1) for v in (d, z)],
        1e-8,
    )


def test_a_median_at_the_foot_of_a_tie():
    y = np.append(np.arange(95), np.full(105, 200))
    row = only(pl.DataFrame({"y": y, "design_weight": 50}), stat="quantile")
    reach = stats.t.ppf(0.975, 199) * (0.475 * 0.525 / 199) ** 0.5
    assert (row["estimate"], row["ci_low"]) == (200, np.ceil(200 * (0.5 - reach)) - 1)


def test_a_proportion_of_zero_has_clopper_and_pearsons_interval():
    table = pl.DataFrame({"y": [0] * 60 + [1] * 20, "g": ["a"] * 40 + ["b"] * 40, "pi": 0.01})
    found = report(table, stat="proportion", by="g")
    ends = [[row["ci_low"], row["ci_high"]] for row in found["estimates"] if row["group"] == {"g": "a"}]
    high = stats.beta.ppf(0.975, 1, 40)
    close(ends, [[1 - high, 1], [0, high]])
    assert not found["warnings"]
    found = report(table, stat=["mean", "total"], where="g = 'a'")
    close([row["ci_high"] for row in found["estimates"]], [high, 4000 * high])
    assert "no_cases" in codes(found)


def _answering(table):
    return table.with_columns(r=(pl.col("id") * 7919 % 10 < 6 + 2 * (pl.col("sex") == "f")))


FRAMES, UNITS = synthetic(2, rows=200, size=1500)
DESIGNS = {
    "rows": lambda table: table,
    "clusters": lambda table: table.with_columns(psu=pl.int_range(pl.len()) % 45),
    "take-all": lambda table: table.with_columns(pi=pl.when(stratum=0).then(1.0).otherwise("pi")),
}
RESPONSE = {"respondent": "r", "nonresponse_class": ["sex", "stratum"]}
RAKING = {"calibrate": margins(UNITS, "region"), "frame_size": frame_sizes(UNITS)}
STEPS = {
    "rate": {"estimator": "rate"},
    "nonresponse": RESPONSE,
    "raking": RAKING,
    "trimming": {"trim": "1.6x"},
    "nonresponse and trimming": RESPONSE | {"trim": "1.6x"},
    "all": RESPONSE | {"calibrate": margins(UNITS, "region"), "trim": "2.5x"},
    "trimming before": {"calibrate": margins(UNITS, "region"), "trim": "p90", "trim_when": "before"},
    "trimming after": {"calibrate": margins(UNITS, "region"), "trim": "p90", "trim_when": "after"},
    "chain": {
        "adjust": [
            {"from": "id % 7 = 0", "by": ["stratum"]},
            {"drop": "id % 11 = 0"},
            {"from": "NOT r", "by": ["sex"]},
            {"multiply": "1 + id % 2"},
        ]
    },
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("step", STEPS)
def test_analytic_and_jackknife_agree(step, design):
    frames = each(each(partial(FRAMES), _answering), DESIGNS[design])
    options = {"estimator": "sm", "y": ["y", "sex"], "by": "region", "over": "x"} | STEPS[step]
    options["stat"] = ["total", "mean", "ratio", "proportion"]
    close(figures(frames, **options), figures(frames, variance="jackknife", **options), 0.07)
