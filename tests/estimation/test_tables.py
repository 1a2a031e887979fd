"""Banners, differences, tests and small cells, against dense formulas on the exported weights."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, figures, margins, only, refused, report, synthetic, weighted
from scipy import stats

FRAMES, UNITS = synthetic(2, rows=300, psus=12)
CALIBRATED = {"calibrate": margins(UNITS, "region"), "estimator": "rate"}
JACKKNIFE = CALIBRATED | {"variance": "jackknife"}


def replicated(statistic, **options):
    """The statistic, and its covariance over the exported replicates."""
    scales = np.array(report(FRAMES, out_dir="out", **options)["export"]["scales"])
    rows = weighted(FRAMES, **options)
    full = statistic(rows, rows["mf_weight"].to_numpy())
    moved = np.array([statistic(rows, own.to_numpy()) - full for own in rows.select("^mf_rep_.*$")])
    return full, moved.T @ (moved * scales[:, None])


def means(rows, weight):
    groups = (rows["region"].to_numpy() == name for name in ("east", "north", "west"))
    return np.array([np.average(rows["y"].to_numpy()[own], weights=weight[own]) for own in groups])


def test_a_banner_is_the_whole_sample_and_each_column_on_its_own():
    options = {"y": ["y", "sex"], "stat": ["mean", "proportion"]} | CALIBRATED
    apart = [figures(FRAMES, by=by, **options) for by in (None, "region", "stratum")]
    close(figures(FRAMES, banner=["region", "stratum"], **options), np.vstack(apart))
    with refused("option_not_used", "--derive", exit_code=2):
        report(FRAMES, banner="sex", by="region")


def test_a_banner_gives_answers_proportions_and_measurements_a_mean():
    found = report(FRAMES, y=["y", "re*", "stratum"], banner="sex")["estimates"]
    assert {(row["variable"], row["statistic"]) for row in found} == {
        ("y", "mean"),
        ("region", "proportion"),
        ("stratum", "proportion"),
    }
    weight = weighted(FRAMES).filter(sex="m")["mf_weight"]
    close(found[-1]["effective_n"], weight.sum() ** 2 / (weight**2).sum())
    with refused("unknown_column", "-y"):
        report(FRAMES, y="q*")


def test_differences_and_the_wald_test_carry_the_covariance():
    full, covariance = replicated(means, **JACKKNIFE)
    steps = np.array([[-1, 1, 0], [-1, 0, 1]])
    found = report(FRAMES, stat="mean", by="region", difference="east", test=True, **JACKKNIFE)
    variance = steps @ covariance @ steps.T
    close(
        [[row["estimate"], row["variance"]] for row in found["differences"]],
        np.c_[steps @ full, np.diag(variance)],
        1e-6,
    )
    for row in found["differences"]:
        close(row["p_value"], 2 * stats.t.sf(abs(row["estimate"]) / row["se"], row["df"]), 1e-8)
    (test,) = found["tests"]
    wald = steps @ full @ np.linalg.solve(variance, steps @ full)
    close(test["f"], wald / 2 * test["df2"] / (test["df2"] + 1), 1e-6)
    close(test["p_value"], stats.f.sf(test["f"], 2, test["df2"]), 1e-8)


def test_a_difference_of_totals_is_the_total_of_a_signed_variable():
    signed = each(
        FRAMES, lambda table: table.with_columns(s=pl.when(sex="m").then("y").otherwise(-pl.col("y")))
    )
    (row,) = report(signed, by="sex", difference="f", **CALIBRATED)["differences"]
    close([row["estimate"], row["se"]], figures(signed, y="s", **CALIBRATED)[0], 1e-8)
    with refused("unknown_group", "Did you mean 'east'"):
        report(FRAMES, by="region", difference="eastt")


def test_rao_and_scotts_f_is_pearsons_in_a_simple_random_sample():
    rows = UNITS[:3000].select("sex", "region", design_weight=pl.lit(10))
    (test,) = report(rows, y="region", stat="proportion", by="sex", test=True)["tests"]
    table = rows.pivot("region", index="sex", values="design_weight", aggregate_function="len").drop("sex")
    close([test["f"], test["df1"]], [stats.chi2_contingency(table.to_numpy()).statistic / 2, 2], 0.01)


@pytest.mark.parametrize("method", [{"variance": "jackknife"}, {"replicates": 600}])
def test_tests_agree_across_variance_methods(method):
    options = {
        "y": ["y", "sex"],
        "stat": ["mean", "proportion", "quantile"],
        "by": "region",
        "test": True,
    } | CALIBRATED
    analytic, other = (
        [row["f"] for row in report(FRAMES, **options, **own)["tests"]] for own in ({}, method)
    )
    close(other, analytic, 0.3)


def test_letters_mark_the_columns_that_a_cell_exceeds():
    shifted = each(FRAMES, lambda table: table.with_columns(pl.col("y") + 30 * (pl.col("region") == "west")))
    found = report(shifted, stat="mean", banner=["sex", "region"], test=True)["estimates"]
    assert [(row.get("letter"), row.get("exceeds")) for row in found] == [
        (None, None),
        ("A", ""),
        ("B", ""),
        ("C", ""),
        ("D", ""),
        ("E", "C D"),
    ]


def cases(count, rows):
    return pl.DataFrame({"y": np.arange(rows) < count, "design_weight": 50}).with_columns(
        pl.col("y").cast(int)
    )


def of_cases(count, rows, **options):
    return report(cases(count, rows), stat="proportion", **options)["estimates"][-1]


def test_intervals_of_a_proportion():
    # With replacement, the effective size p(1 − p)/v is n − 1.
    p, size, t = 0.15, 79, stats.t.ppf(0.975, 79)
    wanted = {
        "korn-graubard": stats.beta.ppf(
            [0.025, 0.975], [size * p, size * p + 1], [size * (1 - p) + 1, size * (1 - p)]
        ),
        "wilson": np.sort(np.roots([1 + t**2 / size, -2 * p - t**2 / size, p**2])),
        "wald": p + np.array([-t, t]) * np.sqrt(p * (1 - p) / size),
    }
    for kind, ends in wanted.items():
        row = of_cases(12, 80, interval=kind)
        close([row["ci_low"], row["ci_high"]], ends, 1e-8)
    with refused("option_not_used", "--stat proportion", exit_code=2):
        report(FRAMES, interval="wilson")


@pytest.mark.parametrize(
    ("count", "rows", "options", "reason"),
    [
        (100, 400, {"suppress": "nchs"}, None),
        (2, 900, {"suppress": "nchs"}, None),
        (10, 29, {"suppress": "nchs"}, "under 30 rows"),
        (18, 36, {"suppress": "nchs"}, "interval 0.30 wide or more"),
        (4, 100, {"suppress": "nchs"}, "interval wider than 0.05 and 130% of the estimate"),
        # Clopper and Pearson's interval is 1.301 times the estimate for 10 cases, and 1.23 times for 11.
        (10, 150, {"suppress": "nchs"}, "interval wider than 0.05 and 130% of the estimate"),
        (11, 150, {"suppress": "nchs"}, None),
        (100, 400, {"min_rows": 401}, "under 401 rows"),
        (8, 400, {"max_cv": 0.3}, "CV over 0.3"),
    ],
)
def test_small_cells_keep_their_value_and_gain_a_reason(count, rows, options, reason):
    row = of_cases(count, rows, **options)
    assert (row["suppressed"], row.get("suppression_reason")) == (bool(reason), reason)
    close(row["estimate"], count / rows)


def test_a_hidden_cell_raises_no_warning():
    tiny = {"by": "g", "stat": "mean", "derive": {"g": "id % 150 = 0"}}
    assert "few_rows" in codes(report(FRAMES, **tiny))
    assert not codes(report(FRAMES, min_rows=30, **tiny))


@pytest.mark.parametrize(
    ("kind", "scale"),
    [("bootstrap", "1/8"), ("brr", "1/8"), ("jk1", "7/8"), ("sdr", "4/8"), ("fay:0.5", "4/8")],
)
def test_replicates_by_name(kind, scale):
    factors = np.random.default_rng(1).choice([0.5, 1.5], (8, 200))
    rows = cases(60, 200).with_columns(**{f"w{r}": pl.Series(50 * own) for r, own in enumerate(factors)})
    close(
        figures(rows, replicate_weights="w", replicate_type=kind),
        figures(rows, replicate_weights="w", replicate_scale=scale),
    )


def test_the_design_effect_against_sampling_with_replacement():
    close(
        [only(cases(60, 200), stat="mean", deff=kind)["deff"] for kind in ("wr", "wor")],
        [1, 1 / (1 - 1 / 50)],
    )


@pytest.mark.parametrize("answer", ["same in a PSU", "even in every PSU"])
def test_the_margin_of_error_takes_the_larger_of_the_clusters_effect_and_kishs(answer):
    psu, place = np.divmod(np.arange(200), 10)
    clustered = answer == "same in a PSU"
    y = psu < 8 if clustered else place < 4 + psu % 2
    rows = pl.DataFrame({"y": np.where(y, "yes", "no"), "psu": psu, "design_weight": 1e9})
    (margin,) = report(rows, stat="proportion")["margins_of_error"]
    variance = y.reshape(20, 10).mean(axis=1).var(ddof=1) / 20
    of_clusters = variance / (y.mean() * (1 - y.mean()) / 200)
    assert (of_clusters > 1) == clustered
    effect = max(of_clusters, 1)
    close(
        [margin["design_effect"], margin["margin"]], [effect, stats.norm.ppf(0.975) * (effect / 800) ** 0.5]
    )
