"""Response models, benchmark surveys and opt-in samples, beyond what the oracle holds."""

import numpy as np
import polars as pl
import pytest
from helpers import SAMPLES, changed, close, codes, figures, only, refused, report, weighted

import mfweight

ADDRESS, PANEL, BENCHMARK = (
    pl.read_csv(SAMPLES / f"blend/{name}.csv") for name in ("address", "panel", "benchmark")
)
FRAMES = {"address": ADDRESS, "panel": PANEL}
MEAN = {"y": "hours", "stat": "mean"}
BLEND = {"opt_in": "panel", "match_on": ["age", "degree"]}
RAKED = {"benchmark": BENCHMARK, "margin": ["degree", "sex"]}
CALLED = ADDRESS.with_columns(
    answered=np.random.default_rng(1).random(500) < 0.4 + ADDRESS["age"].to_numpy() / 200
)
RUNS = {
    "propensities": (CALLED, {"respondent": "answered", "propensity": ["age", "sex"]}),
    "classes": (CALLED, {"respondent": "answered", "propensity": "age", "propensity_classes": 5}),
    "benchmark": (ADDRESS, RAKED),
    "blend": (FRAMES, BLEND | RAKED | {"trim": "p99"}),
    "alone": ({"panel": PANEL}, BLEND | {"benchmark": BENCHMARK}),
}


@pytest.mark.parametrize("variance", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("name", RUNS)
def test_exported_replicates_hold_every_source_of_variance(name, variance):
    frames, options = RUNS[name]
    analytic = only(frames, **MEAN, **options)
    options = options | {"variance": variance, "replicates": 200}
    result = report(frames, out_dir="out", out_format="parquet", **MEAN, **options)
    table = pl.concat(
        [pl.read_parquet(f"out/{frame['name']}.parquet") for frame in result["frames"]],
        how="diagonal_relaxed",
    )
    weights = table.select("mf_weight", "^mf_rep_.*$").to_numpy()
    full, *replicated = table["hours"].to_numpy() @ weights / weights.sum(axis=0)
    (row,) = result["estimates"]
    close(
        [full, np.dot(result["export"]["scales"], (np.array(replicated) - full) ** 2)],
        [row["estimate"], row["variance"]],
        1e-7,
    )
    assert row["se"] == pytest.approx(analytic["se"], rel=0.2)


@pytest.mark.parametrize("name", RUNS)
def test_a_coefficient_is_the_difference_of_its_groups(name):
    frames, options = RUNS[name]
    (difference,) = report(frames, by="sex", difference="female", test=True, **MEAN, **options)["differences"]
    slope = mfweight.regress(frames, y="hours", x="sex", **options).to_dict()["coefficients"][1]
    close([slope["estimate"], slope["se"]], [difference["estimate"], difference["se"]], 1e-7)


def test_a_benchmarks_own_margin_has_the_benchmarks_standard_error():
    options = {"y": "degree", "stat": "proportion"}
    close(figures(ADDRESS, **options, **RAKED), figures(BENCHMARK, **options), 1e-7)
    assert report(ADDRESS, **options, **RAKED)["estimates"][0]["variance_by_frame"]["benchmark"] > 0


def published(se):
    return pl.DataFrame({"variable": "degree", "level": ["no", "yes"], "total": [65.0, 35.0], "se": se})


def test_a_published_share_passes_on_its_standard_error():
    close(figures(ADDRESS, y="degree", stat="proportion", calibrate=published(1.5))[:, 1], 0.015, 1e-6)
    with refused("bad_target"):
        report(ADDRESS, calibrate=published(-1.0))


def test_published_counts_and_totals_keep_their_errors_beside_that_of_the_size():
    size = (1 / ADDRESS["pi"]).sum()
    totals = size * np.array([1, 0.65, 0.35, 48])
    se = np.hypot(0.04 * totals, size * np.array([0, 0.015, 0.015, 0.5]))
    lines = {"variable": [None, "degree", "degree", "age"], "level": [None, "no", "yes", None]}
    options = {"calibrate": pl.DataFrame(lines | {"total": totals, "se": se})}
    options["derive"] = {"one": "1", "without": "degree = 'no'", "graduate": "degree = 'yes'"}
    close(figures(ADDRESS, y=["one", "without", "graduate", "age"], **options), np.c_[totals, se], 1e-6)


def test_published_margins_are_as_correlated_as_in_the_weighted_sample():
    sex = pl.DataFrame({"variable": "sex", "level": ["female", "male"], "total": [52.0, 48.0], "se": 2.0})
    options = {"calibrate": pl.concat([published(1.5), sex])}
    rows = weighted(ADDRESS, **options)
    flags = np.array([rows["degree"] == "yes", rows["sex"] == "male"], dtype=float)
    covariance = np.cov(flags, aweights=rows["mf_weight"])
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    row = only(ADDRESS.with_columns(both=flags.sum(axis=0)), y="both", stat="mean", **options)
    close(row["variance"], 0.015**2 + 0.02**2 + 2 * correlation * 0.015 * 0.02, 1e-6)


def test_a_blend_shows_the_estimate_without_it_and_what_is_assumed():
    result = mfweight.estimate(FRAMES, **MEAN, **BLEND)
    (without,), alone = result.to_dict()["unblended"], only(ADDRESS, **MEAN)
    close([without["estimate"], without["se"]], [alone["estimate"], alone["se"]])
    assert "opted in" in str(result) and not result.warnings
    assert weighted(FRAMES, **BLEND)["mf_opt_in"].cast(int).to_list() == [0] * 500 + [1] * PANEL.height


def test_a_biased_panel_warns():
    frames = FRAMES | {"panel": PANEL.with_columns(pl.col("hours") + 1.5)}
    assert "opt_in_disagrees" in codes(report(frames, **MEAN, **BLEND))


def test_compare_blends_under_every_estimator():
    first, *_ = mfweight.compare(FRAMES, **MEAN, **BLEND).to_dict()["estimators"]
    close(first["estimates"][0]["se"], only(FRAMES, **MEAN, **BLEND)["se"])


@pytest.mark.parametrize(
    ("panel", "code", "word"),
    [
        (PANEL.drop("degree"), "unknown_column", "degree"),
        (PANEL.with_columns(pl.col("sex").replace("male", "man")), "unknown_level", "man"),
        (changed(PANEL, "age", 3, None), "missing_value", "age"),
        (PANEL.with_columns(pl.col("age") + 1000), "separation", "units"),
    ],
)
def test_a_panel_that_cannot_be_matched_is_refused(panel, code, word):
    with refused(code, word):
        report(FRAMES | {"panel": panel}, opt_in="panel", match_on=["age", "degree", "sex"])


def test_a_benchmark_needs_weights_and_the_samples_levels():
    with refused("no_probability"):
        report(ADDRESS, **RAKED | {"benchmark": BENCHMARK.drop("design_weight")})
    with pytest.raises(mfweight.DataError, match="male"):
        report(ADDRESS, **RAKED | {"benchmark": BENCHMARK.filter(sex="female")})


def test_a_response_model_that_separates_is_refused():
    with refused("separation", "age"):
        report(ADDRESS.with_columns(answered=pl.col("age") > 40), respondent="answered", propensity="age")


@pytest.mark.parametrize(
    "targets", [RAKED | {"population_size": None}, {"calibrate": published(0.0).drop("se")}]
)
def test_each_wave_meets_the_margins(targets):
    waves = ADDRESS.with_columns(wave=pl.int_range(500) % 3 // 2)
    table = weighted(waves, calibrate_within="wave", **targets)
    assert not report(waves, calibrate_within="wave", **targets)["warnings"]
    share = BENCHMARK["degree"].eq("yes").mean() if "benchmark" in targets else 0.35
    for wave in table.partition_by("wave"):
        close(wave.filter(degree="yes")["mf_weight"].sum() / wave["mf_weight"].sum(), share, 1e-8)
        close(wave["mf_weight"].sum(), 200_000 if "benchmark" in targets else 400 * wave.height, 1e-8)
