"""Each guard warns of its fault, is silent without it, and can be confirmed."""

import numpy as np
import polars as pl
import pyreadstat
import pytest
from helpers import close, codes, each, frame_sizes, partial, report, synthetic, weighted

import mfweight

RNG = np.random.default_rng(5)
FRAMES, UNITS = synthetic(2, rows=400)
ROWS = np.arange(120)
ONE = pl.DataFrame({"id": ROWS, "y": RNG.normal(20, 3, 120), "design_weight": 50.0})


def changing(name, frames=FRAMES, **columns):
    return frames | {name: frames[name].with_columns(**columns)}


def labelled():
    pyreadstat.write_dta(
        ONE.with_columns(y=pl.Series(np.where(ROWS < 4, 99, ROWS % 30))),
        "a.dta",
        variable_value_labels={"y": {99: "Refused"}},
    )
    return "a.dta"


def one_basic_row():
    frames = partial(synthetic(3, rows=400)[0])
    frames["B"] = frames["B"].filter((pl.col("in_A") == 0) | (pl.col("in_C") == 1))
    told = pl.when((pl.int_range(pl.len()) > 0) | (pl.col("in_A") + pl.col("in_B") != 1))
    last = (
        frames["C"]
        .sort(pl.col("in_A") + pl.col("in_B") != 1)
        .with_columns(multiplicity=pl.sum_horizontal("^in_.*$"))
    )
    return frames | {"C": last.with_columns(in_A=told.then("in_A"), in_B=told.then("in_B"))}


ADJUSTED = each(FRAMES, lambda table: table.with_columns(pl.col("pi") * 0.5))
ADJUSTED = {name: table.drop(f"pi_{name}") for name, table in ADJUSTED.items()}
FAULTS = {
    "shares_inconsistent": lambda: (ADJUSTED, {"estimator": "pm"}),
    "frame_size_mismatch": lambda: (
        FRAMES,
        {"frame_size": {k: 1.3 * v for k, v in frame_sizes(UNITS).items()}},
    ),
    "design_inconsistent": lambda: (ONE.with_columns(psu=ROWS // 10, fpc=20, fpc2=30), {}),
    "second_stage_omitted": lambda: (
        ONE.with_columns(
            stratum=ROWS < 20, psu=np.where(ROWS < 20, 0, ROWS // 5), fpc=np.where(ROWS < 20, 1, 900)
        ),
        {},
    ),
    "design_column_unused": lambda: (ONE.with_columns(Cluster=ROWS // 10), {}),
    "duplicate_id": lambda: (ONE.with_columns(id=ROWS % 117), {}),
    "take_all_as_sampled": lambda: (
        ONE.with_columns(stratum=ROWS < 20, design_weight=np.where(ROWS < 20, 1, 9)),
        {},
    ),
    "dominant_stratum": lambda: (ONE.with_columns(stratum=ROWS < 3, y=pl.col("y") + 300 * (ROWS == 0)), {}),
    "no_cases": lambda: (ONE.with_columns(y=0), {}),
    "missing_differs_by_frame": lambda: (
        changing("B", y=pl.when(pl.col("id") % 2 == 0).then("y")),
        {"missing": "drop"},
    ),
    "response_differs_by_stratum": lambda: (
        ONE.with_columns(stratum=ROWS < 60, r=(ROWS < 60) | (ROWS % 3 == 0)),
        {"respondent": "r"},
    ),
    "coded_variable": lambda: (labelled(), {"stat": "mean"}),
    "overlap_disagreement": lambda: (one_basic_row(), {}),
    "shares_overfitted": lambda: (
        each(FRAMES, lambda t: t.with_columns(y=pl.col("id") % 60 == 0)),
        {"estimator": "hartley"},
    ),
    "single_psu_group": lambda: (
        ONE.with_columns(psu=ROWS // 12),
        {"where": "psu = 2", "stat": "mean", "population_size": 6100},
    ),
    "trimming_bias": lambda: (
        ONE.with_columns(design_weight=(pl.col("y") / 5).exp()),
        {"trim": "1.5x", "stat": "mean"},
    ),
}


@pytest.mark.parametrize("code", FAULTS)
def test_the_guard_warns_and_can_be_confirmed(code):
    frames, options = FAULTS[code]()
    assert code in codes(report(frames, **options))
    confirmed = report(frames, accept=code, **options)
    assert code in codes(confirmed, "notes") - codes(confirmed)


@pytest.mark.parametrize("seed", range(6))
def test_ordinary_surveys_pass_strict(seed):
    frames, units = synthetic(2, rows=500, seed=seed, psus=(None, 20)[seed % 2])
    frames = each(
        frames,
        lambda table: table.with_columns(r=pl.col("id") % 5 > 0, y=pl.when(pl.col("id") % 7 > 0).then("y")),
    )
    options = {"respondent": "r", "missing": "drop", "frame_size": frame_sizes(units), "by": "region"}
    assert not report(frames, stat=["total", "mean"], **options)["warnings"]


def test_declining_a_role_confirms_it():
    assert not report(ONE.with_columns(cluster=ROWS // 10), col={"psu": ""})["warnings"]
    assert not report(ONE.with_columns(id=ROWS % 117), design="wr")["warnings"]


def test_shares_that_do_not_sum_to_one_are_not_chosen():
    assert report(ADJUSTED)["estimator"]["name"] == "rate"


def test_rate_is_its_formula_whatever_the_variable():
    frames = partial(FRAMES)
    overlap = {name: 1 / table.filter(in_A=1, in_B=1)["pi"].to_numpy() for name, table in frames.items()}
    theta = {name: d.sum() / (d**2).sum() for name, d in overlap.items()}
    rows = weighted(frames)
    close(rows.filter(in_A=1, in_B=1, mf_frame="A")["mf_alpha"], theta["A"] / sum(theta.values()))
    for name in ("x", "y"):
        close(report(frames, y=name)["estimates"][0]["estimate"], rows[name].dot(rows["mf_weight"]))


def test_compare_marks_fitted_shares_as_optimistic():
    marked = [own["name"] for own in mfweight.compare(FRAMES).to_dict()["estimators"] if own["optimistic"]]
    assert marked == ["hartley", "fb"]
