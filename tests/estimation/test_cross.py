"""Every estimator with every variance method and statistic: a sensible answer or a clear refusal."""

import numpy as np
import polars as pl
import pytest
from helpers import each, frame_sizes, refused, report, synthetic

from mfweight.estimation.statistics.table import STATISTICS
from mfweight.weighting.estimators.table import ESTIMATORS

FRAMES, UNITS = synthetic(psus=15, rows=300)
RNG = np.random.default_rng(0)
METHODS = {
    "analytic": {},
    "jackknife": {"variance": "jackknife"},
    "grouped jackknife": {"variance": "jackknife", "replicates": 60},
    "percentile": {"replicates": 60, "interval": "percentile"},
    "separate sobol": {"replicates": 30, "scheme": "separate", "draws": "sobol-stratum"},
    "frame sobol": {"replicates": 60, "draws": "sobol-frame"},
    "supplied": {"replicate_weights": "w", "replicate_scale": "1/30"},
}
TRUTH = {
    "size": UNITS.height,
    "total": UNITS["y"].sum(),
    "mean": UNITS["y"].mean(),
    "sd": UNITS["y"].std(),
    "ratio": UNITS["y"].sum() / UNITS["x"].sum(),
    "quantile": UNITS["y"].median(),
    "proportion": (UNITS["sex"] == "f").mean(),
}


def with_replicates(table):
    return table.with_columns(
        **{f"w{r}": pl.Series(RNG.poisson(1, table.height)) / table["pi"] for r in range(30)}
    )


SUPPLIED = each(FRAMES, with_replicates)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("estimator", ["auto", *ESTIMATORS])
def test_each_combination(estimator, method):
    assert set(TRUTH) == {"size", *STATISTICS}
    options = {"estimator": estimator, "y": ["y", "sex"], "stat": list(TRUTH), "over": "x"} | METHODS[method]
    if estimator != "auto" and ESTIMATORS[estimator].needs_sizes:
        options["frame_size"] = frame_sizes(UNITS)
    if (estimator, method) == ("nm", "supplied"):
        with refused("option_not_used", "--estimator pm", exit_code=2):
            report(SUPPLIED, **options)
        return
    rows = [row for row in report(SUPPLIED, **options)["estimates"] if row["level"] != "m"]
    assert sorted(row["statistic"] for row in rows) == sorted(TRUTH)
    for row in rows:
        truth = TRUTH[row["statistic"]]
        assert abs(row["estimate"] - truth) < 4.5 * row["se"] < 0.3 * truth
        assert row["ci_low"] <= row["estimate"] <= row["ci_high"]
        assert sum(row["variance_by_frame"].values()) == pytest.approx(row["variance"])
