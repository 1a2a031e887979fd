"""The bootstrap, the jackknife and supplied replicate weights."""

from collections import Counter
from itertools import product

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, figures, only, refused, report, synthetic, weighted
from scipy import stats

from mfweight.variance.draws import RandomDraws
from mfweight.variance.sobol import SobolDraws, binomial_quantile

DRAWS = ["random", "sobol-stratum", "sobol-frame"]
ROWS = synthetic(rows=60)[0]
PSUS = synthetic(rows=60, psus=5)[0]
DESIGNS = {
    "stratified": (ROWS, {}),
    "unequal": (each(ROWS, lambda t: t.with_columns(pi=0.2 + t["id"] % 7 / 10).drop("^pi_.*$")), {}),
    "clustered": (PSUS, {}),
    "two PSUs": (synthetic(rows=60, psus=2)[0], {}),
    "two-stage": (each(PSUS, lambda table: table.with_columns(fpc=8, fpc2=20)), {}),
    "certain PSUs": (each(PSUS, lambda table: table.with_columns(fpc=5 + 3 * table["stratum"], fpc2=20)), {}),
    "poisson": (ROWS, {"design": "poisson"}),
}


def factors(frames, **options):
    rows = weighted(frames, **options)
    return rows.select("^mf_rep_.*$").to_numpy() / rows["mf_weight"].to_numpy()[:, None]


@pytest.mark.parametrize("draws", DRAWS)
def test_exact_bootstrap_distribution_on_a_tiny_design(draws):
    """Two draws from three PSUs and one from two, with Rao and Wu's factors n/(n − 1)."""
    table = pl.DataFrame({"pi": 0.1, "stratum": [1, 1, 1, 2, 2]})
    exact = Counter(
        (*np.bincount([i, j], minlength=3) * 1.5, *np.bincount([k], minlength=2) * 2.0)
        for i, j, k in product(range(3), range(3), range(2))
    )
    seen = Counter(map(tuple, factors(table, design="wr", replicates=3600, draws=draws).T.round(9)))
    assert set(seen) == set(exact)
    assert stats.chisquare([seen[key] for key in exact], [200 * n for n in exact.values()]).pvalue > 0.001


@pytest.mark.parametrize("by_stratum", [True, False])
def test_sobol_draws_have_binomial_marginals(by_stratum):
    sizes = np.array([2, 7, 7, 600])
    draws = SobolDraws(sizes, np.random.default_rng(1), by_stratum)
    drawn = draws.times_drawn(draws.uniforms(4000, True)(slice(0, 4000)))
    for size, own in zip(sizes, np.split(drawn, np.cumsum(sizes)[:-1], axis=1), strict=True):
        assert own.min() >= 0 and (own.sum(axis=1) == size - 1).all()
        for count in range(4):
            chance = stats.binom.pmf(count, size - 1, 1 / size)
            assert np.abs((own == count).mean(axis=0) - chance).max() <= 4.6 * np.sqrt(
                chance * (1 - chance) / 4000
            )


def test_binomial_quantiles_match_scipy_and_start_at_zero():
    rng = np.random.default_rng(0)
    uniforms, trials, chance = (
        rng.random((50, 40)),
        rng.integers(0, 30, (50, 40)),
        rng.uniform(0.01, 0.5, (50, 1)),
    )
    assert (binomial_quantile(uniforms, trials, chance) == stats.binom.ppf(uniforms, trials, chance)).all()
    assert not binomial_quantile(0 * uniforms, trials, chance).any()


def test_more_strata_than_sobol_has_dimensions():
    table = pl.DataFrame(
        {"stratum": np.arange(44_000) // 2, "y": np.random.default_rng(0).random(44_000), "pi": 0.1}
    )
    close(only(table, replicates=64, draws="sobol-stratum")["se"], only(table)["se"], 0.3)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("scheme", "draws"), list(product(["combined", "separate"], DRAWS)))
def test_bootstrap_variance_of_a_total_is_the_analytic_one(design, scheme, draws):
    frames, options = DESIGNS[design]
    row = only(frames, estimator="sm", replicates=6000, scheme=scheme, draws=draws, **options)
    assert (
        abs(row["se"] - only(frames, estimator="sm", **options)["se"])
        < 4 * row["se_mc_error"]
        < 0.05 * row["se"]
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_jackknife_variance_of_a_total_is_the_analytic_one(design):
    frames, options = DESIGNS[design]
    options = options | {"estimator": "sm", "by": "sex"}
    close(figures(frames, variance="jackknife", **options), figures(frames, **options))


def test_jackknife_of_a_mean_deletes_one_psu_at_a_time():
    table = PSUS["A"].select("y", "pi", "stratum", "psu")
    y, weight, stratum, psu = (
        table["y"].to_numpy(),
        1 / table["pi"].to_numpy(),
        table["stratum"],
        table["psu"],
    )
    means = [
        np.average(y, weights=weight * np.where(stratum == h, (psu != i).to_numpy() * 5 / 4, 1))
        for h in (0, 1)
        for i in range(5)
    ]
    expected = 4 / 5 * ((np.array(means) - np.average(y, weights=weight)) ** 2).sum()
    close(only(table, stat="mean", variance="jackknife")["variance"], expected)


@pytest.mark.parametrize("design", ["stratified", "unequal", "two PSUs", "poisson"])
def test_grouped_jackknife_is_unbiased_over_its_groupings(design):
    frames, options = DESIGNS[design]
    options = options | {"estimator": "sm"}
    found = np.array(
        [only(frames, variance="jackknife", replicates=9, seed=s, **options)["variance"] for s in range(150)]
    )
    assert abs(found.mean() - only(frames, **options)["variance"]) < 4 * found.std() / np.sqrt(150)


def test_many_rows_do_not_mean_as_many_replicates():
    table = pl.DataFrame({"y": np.random.default_rng(0).random(20_000), "pi": 0.01})
    found = report(table, variance="jackknife")
    assert (found["variance"]["replicates"], found["variance"]["grouped"]) == (500, True)
    close(found["estimates"][0]["se"], only(table)["se"], 0.12)


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    rows = [only(PSUS, replicates=100, seed=seed) for seed in range(100)]
    close(np.mean([row["se_mc_error"] for row in rows]), np.std([row["se"] for row in rows]), 0.25)


@pytest.mark.parametrize("method", [{"variance": "jackknife"}, {"replicates": 30}], ids=str)
def test_certainty_rows_keep_their_weight(method):
    table = pl.DataFrame({"pi": [1.0, 0.2, 0.2, 0.2, 1.0], "stratum": [1, 1, 1, 1, 2]})
    found = factors(table, **method)
    assert (found[[0, 4]] == 1).all() and (found[1:4] != 1).any()


def test_degrees_of_freedom_do_not_exceed_the_replicates():
    assert only(ROWS, replicates=10)["df"] == 10 < only(ROWS, replicates=10, scheme="separate")["df"]
    assert only(ROWS["A"].select("y", "pi"), variance="jackknife", replicates=10)["df"] == 9


def test_a_separate_replicate_moves_one_frame():
    frame = weighted(PSUS)["mf_frame"].to_numpy()
    moved = factors(PSUS, replicates=4, scheme="separate") != 1
    assert [set(frame[column]) for column in moved.T] == [{name} for name in "AAAABBBBCCCC"]


def test_shares_are_estimated_again_in_each_replicate():
    frames = synthetic(2, psus=20)[0]
    rows = weighted(frames, estimator="ess", replicates=5)
    resample = factors(frames, estimator="sm", replicates=5)
    shared, in_a, design = (
        (rows["mf_multiplicity"] == 2).to_numpy(),
        (rows["mf_frame"] == "A").to_numpy(),
        1 / rows["pi"].to_numpy(),
    )
    for index, factor in enumerate(resample.T, 1):
        kish = [
            (factor @ (design * own)) ** 2 / (factor @ (design**2 * own))
            for own in (shared & in_a, shared & ~in_a)
        ]
        alpha = np.where(shared, np.where(in_a, *kish) / sum(kish), 1)
        close(rows[f"mf_rep_{index}"], design * factor * alpha)


def test_a_group_that_vanishes_in_replicates_is_reported():
    frames = each(PSUS, lambda table: table.with_columns(rare=pl.lit(False)))
    frames["A"] = frames["A"].with_columns(rare=(pl.col("psu") < 2) & (pl.col("stratum") == 0))
    found = report(frames, by="rare", stat="mean", replicates=200)
    assert "group_vanishes" in codes(found)
    assert all(0 < row["se"] < row["estimate"] for row in found["estimates"])


def test_percentile_intervals_are_the_replicates_quantiles():
    rows = weighted(PSUS, replicates=200)
    replicates = rows.select("^mf_rep_.*$").to_numpy()
    means = rows["y"].to_numpy() @ replicates / replicates.sum(axis=0)
    row = only(PSUS, stat="mean", replicates=200, interval="percentile", confidence=0.9)
    close([row["ci_low"], row["ci_high"]], np.quantile(means, [0.05, 0.95]))


def with_own_replicates(table):
    """Jackknife weights in place of the design's columns."""
    columns = {
        f"w{5 * h + i + 1}": pl.when(stratum=h).then((pl.col("psu") != i) * 5 / 4).otherwise(1) / pl.col("pi")
        for h in (0, 1)
        for i in range(5)
    }
    return table.with_columns(**columns).drop("stratum", "psu")


@pytest.mark.parametrize("options", [{}, {"estimator": "ess"}, {"population_size": 6000}], ids=str)
def test_supplied_replicates_are_combined_frame_by_frame(options):
    options = options | {"stat": ["total", "mean"], "by": "sex"}
    found = figures(each(PSUS, with_own_replicates), replicate_weights="w*", replicate_scale="4/5", **options)
    close(found, figures(PSUS, variance="jackknife", **options), 1e-8)


def test_supplied_replicates_need_a_scale_and_whole_weights():
    frames = each(PSUS, with_own_replicates)
    with refused("missing_option", "'B'", "--replicate-scale", exit_code=2):
        report(frames, replicate_weights="w*", replicate_scale={"A": 0.8})
    with refused("bad_replicate_weights", "design weight"):
        report(
            each(frames, lambda t: t.with_columns(pl.col(r"^w\d+$") * pl.col("pi"))),
            replicate_weights="w*",
            replicate_scale=0.8,
        )


def test_draws_do_not_depend_on_how_the_work_is_cut():
    sizes = np.array([3, 40_000, 2, 30_000, 5])
    draws = RandomDraws(sizes, np.random.default_rng(4))
    chunks = [draws.uniforms(3, True), draws.uniforms(2, True)]
    drawn = np.vstack(
        [
            draws.times_drawn(chunks[chunk](part))
            for chunk, part in ((0, slice(0, 1)), (0, slice(1, 3)), (1, slice(0, 2)))
        ]
    )
    uniforms = np.random.default_rng(4).random((5, sizes.sum() - len(sizes)))
    chosen = (uniforms * np.repeat(sizes, sizes - 1)).astype(int) + np.repeat(
        np.cumsum(sizes) - sizes, sizes - 1
    )
    assert (drawn == [np.bincount(row, minlength=sizes.sum()) for row in chosen]).all()


def test_a_large_unclustered_bootstrap_is_that_of_its_exported_weights():
    rng, size = np.random.default_rng(0), 90_000
    rows = pl.DataFrame(
        {
            "y": 1e6 + rng.normal(size=size),
            "g": rng.integers(3, size=size),
            "stratum": rng.integers(7, size=size),
            "pi": rng.uniform(0.01, 0.3, size),
        }
    )
    weights = (
        weighted(rows, replicates=6)
        .group_by("g")
        .agg(
            pl.col("mf_weight", "^mf_rep_.*$").dot(pl.col("y") - 1e6)
            / pl.col("mf_weight", "^mf_rep_.*$").sum()
        )
        .sort("g")
        .to_numpy()
    )
    close(
        figures(rows, stat="mean", by="g", replicates=6)[:, 1],
        np.sqrt(((weights[:, 2:] - weights[:, [1]]) ** 2).mean(axis=1)),
        1e-6,
    )
