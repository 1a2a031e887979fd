"""Models against a dense fit with its sandwich variance."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, figures, margins, refused, report, synthetic, weighted
from scipy.optimize import root
from scipy.special import expit

import mfweight
from mfweight.weighting.estimators.table import ESTIMATORS

FRAMES, UNITS = synthetic(psus=14)
FRAMES = each(
    FRAMES,
    lambda table: table.with_columns(high=(pl.col("y") > 55).cast(int), count=(pl.col("y") / 25).floor()),
)
FAMILIES = {"linear": ("y", lambda own: own), "logistic": ("high", expit), "poisson": ("count", np.exp)}


def fitted(frames=FRAMES, **options):
    return mfweight.regress(frames, **options).to_dict()


def coefficients(frames=FRAMES, **options):
    return np.array(
        [[row["estimate"], row["se"]] for row in fitted(frames, **options)["coefficients"]], float
    )


def dense_fit(rows, weight, family):
    outcome, mean = FAMILIES[family]
    terms = rows.select(
        pl.lit(1), "x", north=pl.col("region") == "north", west=pl.col("region") == "west"
    ).to_numpy()
    y = rows[outcome].to_numpy()
    found = root(
        lambda beta: terms.T @ (weight * (y - mean(terms @ beta))), np.zeros(4), method="lm", tol=1e-14
    )
    slope = (mean(terms @ found.x + 1e-5) - mean(terms @ found.x - 1e-5)) / 2e-5
    scores = terms * (weight * (y - mean(terms @ found.x)))[:, None]
    return found.x, scores @ np.linalg.inv(terms.T @ (terms * (weight * slope)[:, None]))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_sandwich_over_three_frames_in_a_subpopulation(family):
    rows = weighted(FRAMES)
    beta, influence = dense_fit(rows, (rows["mf_weight"] * (rows["sex"] == "f")).to_numpy(), family)
    totals = (
        pl.DataFrame(influence)
        .hstack(rows.select("mf_stratum", "mf_psu"))
        .group_by("mf_stratum", "mf_psu")
        .sum()
    )
    variance = (
        totals.group_by("mf_stratum")
        .agg(pl.col("^column.*$").var() * pl.len())
        .drop("mf_stratum")
        .sum()
        .row(0)
    )
    close(
        coefficients(y=FAMILIES[family][0], x=["x", "region"], family=family, where="sex = 'f'"),
        np.c_[beta, np.sqrt(variance)],
        1e-6,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_replicate_is_weighted_and_fitted_again(family):
    options = {"replicates": 12, "calibrate": margins(UNITS, "sex"), "estimator": "rate"}
    rows = weighted(FRAMES, **options)
    full, *others = (
        dense_fit(rows, own.to_numpy(), family)[0] for own in rows.select("mf_weight", "^mf_rep_.*$")
    )
    found = coefficients(y=FAMILIES[family][0], x=["x", "region"], family=family, **options)
    close(found, np.c_[full, np.sqrt(np.mean((others - full) ** 2, axis=0))], 1e-6)


@pytest.mark.parametrize("estimator", [name for name, own in ESTIMATORS.items() if not own.needs_sizes])
def test_a_model_of_groups_gives_their_difference(estimator):
    options = {"estimator": estimator, "calibrate": margins(UNITS, "region"), "trim": "2x"}
    (difference,) = report(FRAMES, stat="mean", by="sex", difference="m", **options)["differences"]
    expected = [
        figures(FRAMES, stat="mean", by="sex", **options)[1],
        [difference["estimate"], difference["se"]],
    ]
    close(coefficients(x="sex", reference={"sex": "m"}, **options), expected, 1e-7)


def test_odds_ratios_and_a_test_per_term():
    found = fitted(y="high", x=["x", "region", "stratum"], categorical="stratum", family="logistic")
    assert [row["term"] for row in found["coefficients"]] == [
        "intercept",
        "x",
        "region=north",
        "region=west",
        "stratum=1",
    ]
    slope = found["coefficients"][1]
    close([slope["odds_ratio"], slope["ratio_low"]], np.exp([slope["estimate"], slope["ci_low"]]))
    assert [(row["term"], row["df1"]) for row in found["tests"]] == [("x", 1), ("region", 2), ("stratum", 1)]
    close(
        [found["tests"][0]["f"], found["tests"][0]["p_value"]],
        [(slope["estimate"] / slope["se"]) ** 2, slope["p_value"]],
        1e-8,
    )


def test_terms_far_from_zero_keep_their_digits():
    close(coefficients(x="far", derive={"far": "x + 1000000000"})[1], coefficients(x="x")[1], 1e-6)


def test_a_level_has_the_degrees_of_freedom_of_its_psus():
    def place(psus):
        sql = (
            f"CASE WHEN frame <> 'A' OR stratum = 1 OR psu > 5 THEN 'rest' WHEN psu < {psus} THEN 'town' "
            "ELSE 'city' END"
        )
        return fitted(x="place", derive={"place": sql})

    # Welch's formula for 2 and 4 PSUs that vary alike.
    close(place(2)["coefficients"][2]["df"], (1 / 2 + 1 / 4) ** 2 / (1 / 2**2 / 1 + 1 / 4**2 / 3))
    assert place(1)["coefficients"][2]["se"] is None and "undefined_test" in codes(place(1))


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"x": ["x", "twice"], "derive": {"twice": "2 * x + 1"}}, "collinear_terms", "x, twice"),
        ({"y": "high", "x": ["x", "y"], "family": "logistic"}, "separation", "y"),
        (
            {"y": "high", "x": "top", "derive": {"top": "IF(y > 90, 'top', 'rest')"}, "family": "logistic"},
            "separation",
            "top=top",
        ),
        (
            {"y": "count", "x": "low", "derive": {"low": "IF(y < 24, 'low', 'high')"}, "family": "poisson"},
            "separation",
            "low=low",
        ),
        ({"x": "g", "categorical": "g", "derive": {"g": "id % 90"}}, "too_few_df", "90 coefficients"),
        ({"x": "region", "reference": {"region": "south"}}, "unknown_level", "south"),
        ({"x": "x", "family": "logistic"}, "bad_flag", "neither yes nor no"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(options, code, words):
    with refused(code, words):
        fitted(**options)


def test_trimming_that_shifts_a_difference_or_a_slope_is_warned_of():
    x, heavy = np.tile([0, 1], 1000), np.arange(2000) < 200
    rows = pl.DataFrame(
        {"x": x, "y": 1000 + x * (1 + 3 * heavy) + np.arange(2000) % 7 / 10, "design_weight": 10 + 50 * heavy}
    )
    means = {"stat": "mean", "by": "x", "trim": "2x"}
    assert not codes(report(rows, **means))
    assert (
        codes(report(rows, difference=0, **means))
        == codes(fitted(rows, x="x", trim="2x"))
        == {"trimming_bias"}
    )
