"""Random combinations of designs, estimators, steps, groups and variance methods, held against the oracle."""

import inspect
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import margins, only, report, synthetic, weighted
from oracle import statistics, variance
from oracle.cases import NAMES, analysis_of, design_of, draw_case, draw_modelled_case, run_of
from oracle.weighting import weigh

import mfweight
from mfweight.estimation.statistics.table import STATISTICS
from mfweight.weighting.steps.step import Step

SEEDS = range(120)
MODELLED_SEEDS = range(42)
CASES = [*((draw_case, seed) for seed in SEEDS), *((draw_modelled_case, seed) for seed in MODELLED_SEEDS)]


def oracle_errors(case, estimates):
    if case.variance in ("analytic", "jackknife"):
        return getattr(variance, case.variance)(case, estimates)
    frame = case.rows["frame"]
    if case.variance == "supplied":
        swapped = [frame >= 0] if case.shared_psu else [frame == code for code in np.unique(frame)]
        factors = case.rows["factors"]
        blocks = [[({"factor": np.where(rows, factor, 1)}, 0.7) for factor in factors] for rows in swapped]
        return variance.replicated(case, estimates, blocks)
    frames, options = design_of(replace(case, rows=case.rows | {"d": 1 + case.rows["d"]}))
    drawn = weighted(frames, estimator="sm", **options)
    factors = drawn.select(pl.col("^mf_rep_.*$") / pl.col("mf_weight")).to_numpy().T
    return variance.replicated(case, estimates, [[({"factor": row}, 1 / len(factors)) for row in factors]])


def agree(rows, case, estimates, weight):
    expected = estimates(weight)
    np.testing.assert_allclose([row["estimate"] for row in rows], expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose([row["se"] for row in rows], oracle_errors(case, estimates), rtol=2e-5)


@pytest.mark.parametrize(("draw", "seed"), CASES)
def test_weights_and_standard_errors_equal_the_oracles(draw, seed):
    case = draw(seed)
    weight = weigh(case).weight
    frames, options = run_of(case, weight)
    np.testing.assert_allclose(weighted(frames, **options)["mf_weight"], weight, rtol=1e-7, atol=0)
    options |= analysis_of(case)
    kinds = [*statistics.STATISTICS, "linear", "logistic", "poisson"]
    if (kind := kinds[seed % len(kinds)]) not in statistics.STATISTICS:
        options |= {"x": "x:team", "exposure": "exposure"} if kind == "poisson" else {"x": ["x", "team"]}
        result = mfweight.regress(
            frames, y="y" if kind == "linear" else "flag", family=kind, **options
        ).to_dict()
        agree(result["coefficients"], case, statistics.model(case, kind), weight)
        assert result["model"]["n"] == np.count_nonzero(weight * statistics.subpopulation(case))
        return
    options |= {"by": "team", "difference": "p"} if case.by else {}
    y, over = "view" if kind == "proportion" else "y", "x" if kind == "ratio" else None
    result = report(frames, y=y, stat=kind, over=over, **options)
    agree(
        result["estimates"] + result.get("differences", []),
        case,
        statistics.table(case, kind, weight),
        weight,
    )
    rows = [np.count_nonzero(weight * inside) for inside in statistics.groups(case)]
    assert [row["n"] for row in result["estimates"][: len(rows)]] == rows


def test_the_conventions_stay_close_to_the_exact_derivative():
    cases = (draw_case(seed) for seed in SEEDS)
    raked = [case for case in cases if case.has_targets and case.distance == "raking" and not case.trim]
    for case in raked[:4]:
        mean = statistics.table(replace(case, by=False), "mean", case.rows["d"])
        np.testing.assert_allclose(variance.analytic(case, mean), variance.analytic(case, mean, True), 0.03)


def subclasses(kind):
    return {*kind.__subclasses__(), *(lower for own in kind.__subclasses__() for lower in subclasses(own))}


def test_every_step_and_statistic_is_drawn(monkeypatch):
    drawn, apply = set(), Step.apply

    def recording(step, before):
        drawn.add(type(step))
        return apply(step, before)

    monkeypatch.setattr(Step, "apply", recording)
    for case in (draw(seed) for draw, seed in CASES):
        frames, options = run_of(replace(case, variance="analytic"), case.rows["d"] + case.rows["opted"])
        weighted(frames, **options)
        if case.opt_in:
            report(frames, y="x", **options)
    shipped = {kind for kind in subclasses(Step) if kind.__module__.startswith("mfweight.")}
    assert {kind for kind in shipped if not inspect.isabstract(kind)} == drawn
    # A quantile has no derivative, and is tested through its distribution function elsewhere.
    assert set(STATISTICS) - {"quantile", "size"} == set(statistics.STATISTICS)


def reached(table, target, weight):
    """A target's total or share under a column of the weighted file, read from the report's words alone."""
    inside = pl.sql_expr(target["where"]) if target.get("where") else pl.lit(True)
    inside &= pl.col(f"in_{target['frame']}") == 1 if target["frame"] else pl.lit(True)
    counted = 1.0
    if target["variable"]:
        column = pl.col(target["variable"])
        counted = column == target["level"] if target["level"] else column
    total, among = (table.select((pl.col(weight) * inside * x).sum()).item() for x in (counted, 1.0))
    whole = {"share": among, "subgroup": table[weight].sum()}
    return total / whole.get(target["kind"], 1)


@pytest.mark.parametrize("seed", range(60))
def test_exported_weights_meet_the_targets_and_give_the_standard_errors(seed):
    """Under every estimator, also those that the oracle does not have."""
    case = draw_case(1000 + seed)
    others = ["hartley", "crossfit", "hm", "hm2", "fb", "pml", "mrak", case.estimator]
    estimator = others[seed % len(others)]
    if len(case.designs) == 1 or case.unknown or case.wrong_answers or case.agree_on:
        estimator = case.estimator
    case = replace(case, estimator=estimator, variance="bootstrap", trim_when="within")
    if estimator in ("pml", "mrak"):
        sizes = tuple(weigh(replace(case, estimator="sm")).weight @ case.rows["listed"])
        case = replace(case, frame_sizes=case.frame_sizes or sizes, distance="raking")
    frames, options = run_of(case, case.rows["d"])
    options |= {"y": "y", "missing": "drop"}
    result = report(frames, out_dir="out", out_format="parquet", **options)
    table = pl.concat([pl.read_parquet(f"out/{name}.parquet") for name in frames], how="diagonal_relaxed")
    replicates = [name for name in table.columns if name.startswith("mf_rep_")]
    for target in (result["calibration"] or {}).get("targets", []):
        if target["kind"] != "agreement":
            for weight in ["mf_weight", *([] if target["kind"] in ("sum", "subgroup") else replicates)]:
                assert reached(table, target, weight) == pytest.approx(target["target"], rel=1e-7), target
        assert target["after"] == pytest.approx(target["target"], rel=1e-7, abs=1e-6)
    full, *totals = table.select((pl.col("mf_weight", *replicates) * pl.col("y")).sum()).row(0)
    (row,) = result["estimates"]
    assert row["estimate"] == pytest.approx(full, rel=1e-10)
    assert row["variance"] == pytest.approx(
        np.dot(result["export"]["scales"], (np.array(totals) - full) ** 2)
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_census_of_every_frame_gives_the_exact_total(seed):
    rng = np.random.default_rng(seed)
    units = synthetic(int(rng.integers(2, 4)), rows=40, seed=seed, size=300)[1].drop("^(pi|stratum)_.*$")
    names = [name for name in NAMES if f"in_{name}" in units.columns]
    units = units.with_columns(
        *(pl.col(f"in_{name}").cast(float).alias(f"pi_{name}") for name in names), home=pl.col("id") // 3
    ).drop("stratum")
    frames = {name: units.filter(pl.col(f"in_{name}") == 1).with_columns(pi=1.0) for name in names}
    shares = [{"estimator": name} for name in ("sm", "pm", "cm", "hm", "nm")]
    options = [*shares, {"priority": names[-1]}, {"theta": {names[0]: 0.3}}][seed % 7]
    if rng.random() < 0.6:
        options |= {"same_weight": "home"}
    if rng.random() < 0.6:
        options |= {"calibrate": margins(units, "sex", "region")}
    if rng.random() < 0.5 and options.get("estimator") != "nm":
        frames = pl.concat(table.with_columns(frame=pl.lit(name)) for name, table in frames.items())
    assert only(frames, **options)["estimate"] == pytest.approx(units["y"].sum(), rel=1e-9)
