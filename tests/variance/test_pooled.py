"""Replicates summed on pooled cells give what a weight per row gives."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, margins, partial, report, synthetic

from mfweight.estimation import replicate_tables, replication
from mfweight.survey.model import PARTIAL
from mfweight.weighting.estimators.domains import Fit
from mfweight.weighting.estimators.table import ESTIMATORS, Estimator

SAMPLES, UNITS = synthetic(frames=2, rows=1500, size=20_000)
ID = pl.col("id")
FRAMES = each(
    partial(SAMPLES),
    lambda table: table.with_columns(y=pl.when(ID % 13 > 0).then("y"), answered=ID % 5 > 0),
)
UNEQUAL = pl.when(ID % 29 == 0).then(1.0).otherwise(0.05 + ID % 7 / 10)
DESIGNS = {
    "equal": ({}, {}),
    "unequal, with certain units": ({"pi": UNEQUAL}, {}),
    "small strata": ({"pi": 0.05 + ID % 7 / 10, "stratum": pl.int_range(pl.len()) // 3}, {}),
    "one frame unequal": ({"pi": pl.when(pl.col("in_A").min() == 1).then(UNEQUAL).otherwise("pi")}, {}),
    "clustered": ({"psu": pl.int_range(pl.len()) % 400}, {}),
    "poisson": ({"pi": UNEQUAL}, {"design": "poisson"}),
}
METHODS = {
    "bootstrap": {"replicates": 22},
    "separate": {"replicates": 7, "scheme": "separate"},
    "sobol": {"replicates": 9, "draws": "sobol-frame"},
    "jackknife": {"variance": "jackknife", "replicates": 30},
}
STEPS = {
    "rate": {"estimator": "rate"},
    "ess after a chain": {
        "estimator": "ess",
        "adjust": [{"multiply": "1 + id % 3"}, {"from": "NOT answered"}, {"multiply": "1 + id % 2"}],
    },
    "raking, for a subpopulation": {"calibrate": margins(UNITS, "sex"), "where": "x > 9"},
    "unknown memberships": {
        "estimator": "rate",
        "derive": {"A:known": "IF(id % 9 > 0, in_B, NULL)"},
        "col": {"A:in_B": "known"},
        "unknown_membership": "average",
    },
}


@pytest.fixture
def compare(monkeypatch):
    """Runs both ways, and says whether the first was pooled."""

    def run(frames, **options):
        options = {"estimator": "sm", "missing": "drop", "stat": ["total", "mean"], "by": "sex"} | options
        real, pools = replication.pooled, []
        monkeypatch.setattr(replication, "pooled", lambda *given: pools.append(real(*given)) or pools[-1])
        found = report(frames, **options)
        monkeypatch.setattr(replication, "pooled", lambda *_: None)
        expected = report(frames, **options)
        close(*([row["se"] for row in own["estimates"]] for own in (found, expected)), 1e-7)
        assert found["warnings"] == expected["warnings"]
        return pools[0] is not None, found

    return run


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", DESIGNS)
def test_designs(compare, design, method):
    columns, options = DESIGNS[design]
    frames = each(FRAMES, lambda table: table.with_columns(**columns))
    assert compare(frames, estimator="rate", **options, **METHODS[method])[0]


@pytest.mark.parametrize("method", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("step", STEPS)
def test_steps(compare, step, method):
    frames = each(FRAMES, lambda table: table.with_columns(pi=0.05 + ID % 7 / 10))
    options = {"y": ["y", "region"], "stat": ["total", "proportion"], "design": "wr"}
    assert compare(frames, **options, **STEPS[step], **METHODS[method])[0]


def test_several_passes_and_groupings(compare, monkeypatch):
    monkeypatch.setattr(replicate_tables, "_TABLE_CELLS", 12_000)
    assert compare(FRAMES, estimator="rate", by=[], banner=["sex", "region"], test=True, replicates=20)[0]


def test_a_level_that_a_replicate_leaves_out_fails_it(compare):
    rows = pl.DataFrame({"pi": 0.1, "y": np.arange(600) % 17, "sex": "f", "kind": np.arange(600) < 2})
    targets = pl.DataFrame({"variable": "kind", "level": ["true", "false"], "total": [30, 6000]})
    is_pooled, found = compare(rows, calibrate=targets, design="wr", replicates=60)
    assert is_pooled and "replicates_failed" in codes(found)


def test_strata_of_several_runs_keep_the_digits_of_values_far_from_zero(compare):
    rng, size = np.random.default_rng(0), 150_000
    rows = pl.DataFrame(
        {
            "y": 1e9 + rng.normal(size=size),
            "sex": rng.integers(2, size=size),
            "stratum": rng.choice(40, size, p=[0.61, *[0.01] * 39]),
            "pi": rng.uniform(0.01, 0.3, size),
        }
    )
    assert compare(rows, replicates=6)[0]


def test_an_estimator_that_reads_other_sums_is_not_pooled(compare, monkeypatch):
    def by_rows(totals):
        return Fit(totals.normalised(totals.total(totals.domains.rows)))

    monkeypatch.setitem(ESTIMATORS, "rows", Estimator("rows", "by rows", PARTIAL, fit=by_rows))
    assert not compare(FRAMES, estimator="rows", replicates=10)[0]
