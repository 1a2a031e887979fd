"""Sound designs raise no warning, or do so in under 2% of their samples."""

import numpy as np
import polars as pl
import pytest
from helpers import codes, report


def low_response(rng):
    table = pl.DataFrame({"done": rng.random(3000) < 0.06, "area": rng.integers(3, size=3000), "pi": 1e-3})
    return table.with_columns(y=rng.normal(size=3000)), {"respondent": "done", "nonresponse_class": "area"}


def equal_allocation(rng):
    """Both frames draw as many rows from each stratum, whatever its size."""

    def frame(other):
        stratum = np.repeat(np.arange(4), 80)
        pi = 80 / np.array([2e3, 5e3, 2e4, 4e5])[stratum]
        return pl.DataFrame(
            {"stratum": stratum, "pi": pi, other: rng.random(320) < 0.5, "y": rng.normal(9, 1, 320)}
        )

    return {"A": frame("in_B"), "B": frame("in_A")}, {"estimator": "sm", "by": "stratum"}


def official_weights(rng):
    weight = rng.lognormal(5, 1.4, 3000)
    return pl.DataFrame({"design_weight": weight, "stratum": np.arange(3000) % 30, "y": rng.random(3000)}), {}


def in_pairs_of_psus(y):
    position = np.arange(len(y))
    return pl.DataFrame({"y": y, "stratum": position % 100 // 2, "psu": position % 2, "design_weight": 80})


def rare_answers(rng):
    table = in_pairs_of_psus(rng.choice(list("abcd"), 1000, p=[0.6, 0.348, 0.05, 0.002]))
    return table.with_columns(g=rng.integers(4, size=1000)), {"banner": "g", "stat": "proportion"}


def skewed_amounts(rng):
    return in_pairs_of_psus(rng.lognormal(0, 1.2, 1000)), {}


DESIGNS = [low_response, equal_allocation, official_weights, rare_answers, skewed_amounts]


def alarms(design, samples):
    runs = (design(np.random.default_rng(seed)) for seed in range(samples))
    return [
        code for frames, options in runs for code in codes(report(frames, **({"stat": "mean"} | options)))
    ]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_sound_design_seldom_warns(design):
    assert len(alarms(design, 60)) <= 1


def test_the_true_alarms_remain():
    rng = np.random.default_rng(0)
    table, options = low_response(rng)
    table = table.with_columns(done=pl.col("done") | (pl.col("area") > 0))
    assert "thin_response_class" in codes(report(table, **options))
    table = official_weights(rng)[0]
    assert "extreme_weights" in codes(report(table), "notes")
    mistyped = table.with_columns(table["design_weight"].clone().scatter(7, 5e6))
    assert "extreme_weights" in codes(report(mistyped))
    table = in_pairs_of_psus(rng.random(1000) < 0.3)
    heavy = table.with_columns(design_weight=pl.when(stratum=0).then(4000).otherwise(80))
    assert "dominant_stratum" in codes(report(heavy))
