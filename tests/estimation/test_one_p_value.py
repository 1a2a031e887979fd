"""One hypothesis has one p-value, and it keeps its level."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, margins, report, synthetic
from scipy import stats

import mfweight


def clustered(seed, psus=(3, 57), rows=5, spread=1.0):
    """Groups a, b, ... that lie in these numbers of PSUs, and do not differ."""
    rng, psu = np.random.default_rng(seed), np.repeat(np.arange(sum(psus)), rows)
    group = np.repeat(list("abcde"[: len(psus)]), psus)[psu]
    y = rng.normal(size=sum(psus))[psu] * np.where(group == "a", spread, 1) + rng.normal(size=len(psu))
    return pl.DataFrame({"psu": psu, "g": group, "flag": 1 * (group == "a"), "y": y, "design_weight": 50})


def p_values(frames, **options):
    table = report(frames, stat="mean", by="g", difference="b", test=True, **options)
    model = mfweight.regress(frames, x="g", **options).to_dict()
    flagged = mfweight.regress(frames, x="flag", **options).to_dict()
    rows = [table["tests"][0], table["differences"][0], model["tests"][0], model["coefficients"][1]]
    return [row["p_value"] for row in [*rows, flagged["tests"][0], flagged["coefficients"][1]]]


@pytest.mark.parametrize("options", [{}, {"variance": "jackknife"}, {"replicates": 40}, {"df": 7}])
@pytest.mark.parametrize("sql", ["psu < 3 AND stratum = 0", "sex = 'f'", "id % 40 = 0"])
def test_a_test_a_difference_and_a_coefficient_agree(sql, options):
    frames, units = synthetic(2, psus=10)
    frames = each(frames, lambda table: table.with_columns(flag=1 * pl.sql_expr(sql)))
    derive = {"g": "CASE WHEN flag = 1 THEN 'a' ELSE 'b' END"}
    first, *others = p_values(frames, derive=derive, calibrate=margins(units, "region"), **options)
    close(others, [first] * 5, 1e-6)


@pytest.mark.parametrize("psus", [(3, 57), (3, 20, 20, 20)])
def test_the_level_holds_when_a_group_lies_in_three_psus(psus):
    table = clustered(0, psus).with_columns(
        clustered(seed, psus)["y"].alias(f"q{seed}") for seed in range(800)
    )
    tests = report(table, y="q*", stat="mean", by="g", test=True)["tests"]
    # Welch's formula alone rejects 11%, and the whole design's df 20%.
    assert 0.03 < np.mean([test["p_value"] < 0.05 for test in tests]) < 0.075


def test_large_groups_have_welchs_degrees_of_freedom():
    result = report(clustered(1, (15, 45), spread=2), stat="mean", by="g", difference="b")
    first, second = (row["variance"] for row in result["estimates"])
    close(result["differences"][0]["df"], (first + second) ** 2 / (first**2 / 14 + second**2 / 44))


def test_rao_and_scotts_second_df_is_the_first_times_the_designs():
    table = clustered(2, (30,), rows=12).with_columns(
        g=pl.int_range(360) % 3, view=(2 * pl.col("y")).round() % 4
    )
    (test,) = report(table, y="view", stat="proportion", by="g", test=True)["tests"]
    close(test["df2"], 29 * test["df1"])
    close(test["p_value"], stats.f.sf(test["f"], test["df1"], test["df2"]))


def test_letters_allow_for_the_number_of_pairs():
    """With three pairs a letter needs p < 0.05/3."""
    noise = np.tile(stats.norm.ppf(np.linspace(0.005, 0.995, 100)), 3)
    for shift, letters in ((0.31, ""), (0.37, "A B")):
        table = pl.DataFrame({"g": np.repeat(list("abc"), 100), "design_weight": 9})
        table = table.with_columns(y=pl.Series(noise) + shift * (pl.col("g") == "c"))
        result = report(table, stat="mean", banner="g", test=True, difference="a")
        assert result["differences"][1]["p_value"] < 0.05
        assert result["estimates"][-1]["exceeds"] == letters


def test_korn_and_graubards_size_shrinks_with_few_degrees_of_freedom():
    table = clustered(3, (6,), rows=40).with_columns(y=pl.col("y") > 0.5)
    row = report(table, stat="proportion", interval="korn-graubard")["estimates"][1]
    p = row["estimate"]
    size = p * (1 - p) / row["variance"] * (stats.t.ppf(0.975, 239) / stats.t.ppf(0.975, 5)) ** 2
    ends = (
        stats.beta.ppf(0.025, size * p, size * (1 - p) + 1),
        stats.beta.ppf(0.975, size * p + 1, size * (1 - p)),
    )
    close([row["ci_low"], row["ci_high"]], ends, 1e-8)


NO_CASES = pl.DataFrame({"g": ["a"] * 15 + ["b"] * 800, "y": [0] * 15 + [0, 0, 0, 0, 1] * 160, "pi": 0.001})


def test_a_group_without_cases_gets_no_t_test():
    result = report(NO_CASES, stat=["mean", "proportion"], by="g", difference="b", test=True)
    for row in result["differences"]:
        assert row["p_value"] is None and row["ci_low"] < 0 < row["ci_high"]
    wald, rao_scott = result["tests"]
    assert wald["p_value"] is None and rao_scott["p_value"] > 0.05
    model = mfweight.regress(NO_CASES, x="g").to_dict()
    assert model["coefficients"][1]["p_value"] is None and "no_cases" in codes(model)


@pytest.mark.parametrize("term", ["g", "flag"])
def test_a_models_terms_have_the_guards_of_groups(term):
    assert codes(mfweight.regress(clustered(4, (3, 57), rows=2), x=term).to_dict()) == {"few_rows"}
    alone = mfweight.regress(clustered(4, (1, 59), rows=12), x=term).to_dict()
    assert "single_psu_group" in codes(alone) and alone["coefficients"][1]["se"] is None


def test_a_terms_labels_that_look_alike_are_reported():
    spelt = clustered(4, (20, 20, 20)).with_columns(pl.col("g").replace("c", "B"))
    assert codes(mfweight.regress(spelt, x="g").to_dict()) == {"similar_labels"}


@pytest.mark.parametrize("variance", ["analytic", "jackknife", "bootstrap"])
def test_a_shift_of_the_outcome_changes_no_standard_error(variance):
    table = clustered(5, (12,), rows=1).with_columns(x=np.exp(np.arange(12) / 2))
    plain, shifted = (
        [row["se"] for row in mfweight.regress(rows, x="x", variance=variance).to_dict()["coefficients"]]
        for rows in (table, table.with_columns(pl.col("y") + 1.7e9))
    )
    close(shifted, plain, 1e-5)


def test_nchs_reviews_a_complement_and_reads_a_zero_one_mean_as_a_proportion():
    table = pl.DataFrame({"y": [1] * 4 + [0] * 66, "design_weight": 30})
    mean, most, few = report(table, stat=["mean", "proportion"], suppress="nchs")["estimates"]
    assert mean["suppressed"] and few["suppressed"]
    assert not most["suppressed"] and "complement" in most["suppression_reason"]
