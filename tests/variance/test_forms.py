"""Each design's analytic variance against its formula, written out in full."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, figures, only, refused, report
from scipy import stats

from mfweight.numerics.distributions import t_quantile

RNG = np.random.default_rng(5)
SAMPLE = pl.DataFrame(
    {
        "y": RNG.gamma(3, 5, 48),
        "pi": RNG.uniform(0.05, 0.6, 48),
        "stratum": np.repeat(["a", "b"], 24),
        "cluster": np.tile(np.repeat(range(6), 4), 2),
    }
).with_columns(z=pl.col("y") / pl.col("pi"))
CLUSTERED = SAMPLE.rename({"cluster": "psu"})
LONELY = CLUSTERED.with_columns(stratum=pl.when(psu=0, stratum="a").then(pl.lit("c")).otherwise("stratum"))


def between_psus(table):
    totals = table.group_by("stratum", "psu").agg(pl.sum("z"))
    return totals.group_by("stratum").agg(v=pl.len() * pl.var("z"))["v"].sum()


def test_deville():
    expected = 0
    for _, own in SAMPLE.group_by("stratum"):
        slack, z = 1 - own["pi"].to_numpy(), own["z"].to_numpy()
        a = slack / slack.sum()
        expected += slack @ (z - a @ z) ** 2 / (1 - a @ a)
    close(only(SAMPLE)["variance"], expected)


def test_psus_are_labelled_within_strata_and_default_to_replacement():
    row = only(CLUSTERED)
    close([row["variance"], row["df"]], [between_psus(CLUSTERED), 10])
    close(only(CLUSTERED.with_columns(fpc=30))["variance"], 0.8 * between_psus(CLUSTERED))


def test_first_stage_counts_alone_warn_where_psus_are_subsampled():
    assert "second_stage_omitted" in codes(report(CLUSTERED.with_columns(fpc=12, pi=0.1)))
    assert "second_stage_omitted" not in codes(report(CLUSTERED.with_columns(fpc=12, pi=0.5)))


def test_design_weights_default_to_replacement():
    by_weight = SAMPLE.with_columns(design_weight=1 / pl.col("pi")).drop("pi")
    expected = between_psus(SAMPLE.with_row_index("psu"))
    close([only(by_weight)["variance"], only(SAMPLE, design="wr")["variance"]], [expected] * 2)


def test_certainty_rows_add_nothing_and_are_not_lonely():
    certain = pl.DataFrame({"y": [900.0, 50.0], "pi": 1.0, "stratum": ["a", "big"]})
    close(only(pl.concat([SAMPLE, certain], how="diagonal"))["variance"], only(SAMPLE)["variance"])


def test_a_lonely_psu_is_refused_by_default():
    with refused("lonely_psu", "c", "--lonely-psu", lines=[1, 2, 3, 4]):
        report(LONELY)


@pytest.mark.parametrize("method", [{}, {"variance": "jackknife"}, {"replicates": 20_000}], ids=str)
@pytest.mark.parametrize("policy", ["certainty", "average", "adjust"])
def test_lonely_psu_policies(policy, method):
    others = between_psus(LONELY)
    gap = LONELY.filter(stratum="c")["z"].sum() - LONELY["z"].sum() / 12
    expected = {"certainty": others, "average": others * 3 / 2, "adjust": others + gap**2}[policy]
    found = report(LONELY, lonely_psu=policy, **method)
    close(found["estimates"][0]["variance"], expected, 0.03 if "replicates" in method else 1e-10)
    assert "lonely_psu" in codes(found, "notes")


@pytest.mark.parametrize("method", [{}, {"variance": "jackknife"}, {"replicates": 50}], ids=str)
@pytest.mark.parametrize("table", [SAMPLE, CLUSTERED], ids=["rows", "psus"])
def test_huge_values_keep_their_standard_error(table, method):
    equal = table.with_columns(pi=0.1)
    options = {"stat": ["total", "mean"], **method}
    shifted = figures(equal.with_columns(pl.col("y") + 1e9), **options)
    close(shifted[:, 1], figures(equal, **options)[:, 1], 1e-5)


def test_a_bad_joint_matrix_is_refused():
    table = SAMPLE.head(3).drop("stratum")
    np.savetxt("small.csv", np.eye(2), delimiter=",")
    np.savetxt("other.csv", np.full((3, 3), 0.01), delimiter=",")
    with refused("joint_shape", "small.csv"):
        report({"A": table}, joint={"A": "small.csv"})
    with refused("bad_joint", "diagonal"):
        report({"A": table}, joint={"A": "other.csv"})


@pytest.mark.parametrize("p", [0.6, 0.9, 0.975, 0.995, 0.99999])
def test_t_quantiles(p):
    df = np.geomspace(1, 1e7, 400)
    close(t_quantile(p, df), stats.t.ppf(p, df), 1e-8)
