"""What each estimator's shares are, and the properties that they all have."""

import numpy as np
import polars as pl
import pytest
from helpers import (
    close,
    codes,
    each,
    figures,
    frame_sizes,
    only,
    partial,
    refused,
    report,
    synthetic,
    weighted,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

ESTIMATORS = [
    "sm",
    "pm",
    "cm",
    "hm",
    "hm2",
    "nm",
    "hartley",
    "ess",
    "fb",
    "pml",
    "sfrak",
    "mrak",
    "screening",
]
seeds = st.integers(0, 1000)


def one_unit(pi):
    """The same unit, drawn from every frame."""
    names = "ABCDEF"[: len(pi)]
    return dict.fromkeys(names, pl.DataFrame({f"pi_{name}": [p] for name, p in zip(names, pi, strict=True)}))


def options_for(estimator, units):
    sized = estimator in ("pml", "sfrak", "mrak")
    return {"estimator": estimator} | ({"frame_size": frame_sizes(units)} if sized else {})


@given(
    st.lists(st.floats(1e-6, 1), min_size=2, max_size=6),
    st.sampled_from(["sm", "pm", "cm", "hm", "hm2", "ess", "screening"]),
)
def test_a_units_shares_sum_to_one(pi, estimator):
    assert weighted(one_unit(pi), estimator=estimator)["mf_alpha"].sum() == pytest.approx(1, abs=1e-9)


@given(seeds, st.integers(2, 4), st.sampled_from(["hartley", "ess"]))
def test_estimated_shares_sum_to_one_in_each_domain(seed, frames, estimator):
    found = report(synthetic(frames, 60, seed)[0], estimator=estimator)["estimator"]["parameters"]["shares"]
    for domain in found:
        assert sum(domain["shares"].values()) == pytest.approx(1)
        assert min(domain["shares"].values()) >= 0


@given(seeds, st.sampled_from(ESTIMATORS), st.sampled_from([None, 12]))
def test_order_of_rows_and_frames_does_not_matter(seed, estimator, psus):
    frames, units = synthetic(seed=seed, psus=psus)
    shuffled = each(frames, lambda table: table.sample(fraction=1, shuffle=True, seed=seed))
    if estimator != "screening":
        shuffled = dict(reversed(shuffled.items()))
    options = options_for(estimator, units) | {"stat": ["total", "mean"], "by": "region"}
    close(figures(shuffled, **options), figures(frames, **options), 1e-7)


@given(seeds, st.floats(0.001, 0.9))
def test_sm_pm_and_cm_coincide_under_equal_probabilities(seed, pi):
    frames = each(
        partial(synthetic(seed=seed)[0]), lambda t: t.with_columns(pi=pi, pi_A=pi, pi_B=pi, pi_C=pi)
    )
    for estimator in ("pm", "cm"):
        close(figures(frames, estimator=estimator), figures(frames, estimator="sm"))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_exported_weights_reproduce_the_estimates(estimator):
    frames, units = synthetic(seed=3)
    options = options_for(estimator, units)
    rows = weighted(frames, **options)
    totals = rows.group_by("region").agg((pl.col("y") * pl.col("mf_weight")).sum()).sort("region")
    close(figures(frames, by="region", **options)[:, 0], totals["y"])
    if estimator not in ("sfrak", "mrak"):
        close(rows["mf_alpha"] / rows["pi"], rows["mf_weight"])


def test_cm_keeps_its_negative_lambda():
    close(weighted(one_unit([0.05, 0.2]), estimator="cm")["mf_alpha"], [4 / 23, 19 / 23])
    close(weighted(one_unit([0.1, 0.1 + 1e-15]), estimator="cm")["mf_alpha"], [0.5, 0.5])


def test_cm_keeps_a_negative_share_and_warns():
    frames = each(one_unit([0.1, 0.2, 0.9]), lambda table: pl.concat([table] * 2))
    shares = weighted(frames, estimator="cm")["mf_alpha"]
    assert shares.min() < 0
    assert "negative_weights" in codes(report(frames, estimator="cm"))


def test_nm_weighs_a_unit_once():
    frames = each(one_unit([0.5, 0.2]), lambda table: table.with_columns(id=1))
    close(weighted(frames, estimator="nm")["mf_weight"], [1 / 0.6, 0])


def test_nm_warns_when_ids_are_not_shared_across_frames():
    frames = synthetic(size=1500)[0]
    apart = {name: table.with_columns(id=name + pl.col("id").cast(str)) for name, table in frames.items()}
    assert "no_duplicates_found" in codes(report(apart, estimator="nm"))
    assert "no_duplicates_found" not in codes(report(frames, estimator="nm"))


def test_theta_is_renormalised_within_each_domain():
    rows = weighted(synthetic()[0], theta={"A": 0.5, "B": 0.3, "C": 0.2})
    pair = rows.filter(in_A=0, in_B=1, in_C=1, mf_frame="B")
    close(pair["mf_alpha"].unique(), [0.6])


def test_ess_shares_follow_kish():
    rows = weighted(synthetic(2)[0], estimator="ess").filter(mf_multiplicity=2)
    design = 1 / pl.col("pi")
    kish = rows.group_by("mf_frame").agg(n=design.sum() ** 2 / (design**2).sum(), alpha=pl.first("mf_alpha"))
    close(kish["alpha"], kish["n"] / kish["n"].sum())


def stratified_covariance(table, left, right):
    total = 0.0
    for _, own in table.with_columns(left=left / pl.col("pi"), right=right / pl.col("pi")).group_by(
        "stratum"
    ):
        total += (1 - own["pi"][0]) * own.height * np.cov(own["left"], own["right"])[0, 1]
    return total


@pytest.mark.parametrize("seed", range(4))
def test_hartley_finds_the_constrained_minimum_for_three_frames(seed):
    frames = synthetic(seed=seed, rows=80, psus=None)[0]
    code = pl.col("in_A") + 2 * pl.col("in_B") + 4 * pl.col("in_C")
    cells = [(name, domain) for q, name in enumerate(frames) for domain in range(1, 8) if domain >> q & 1]
    form = np.array(
        [
            [
                stratified_covariance(frames[p], pl.col("y") * (code == k), pl.col("y") * (code == m))
                * (p == q)
                for q, m in cells
            ]
            for p, k in cells
        ]
    )
    sums = np.array([[k == domain for _, k in cells] for domain in range(1, 8)], float)
    scaled = form / form.max()
    best = minimize(
        lambda alpha: alpha @ scaled @ alpha,
        sums.T @ (1 / sums.sum(axis=1)),
        method="SLSQP",
        bounds=[(0, 1)] * len(cells),
        constraints={"type": "eq", "fun": lambda alpha: sums @ alpha - 1},
        options={"ftol": 1e-14},
    )
    close(only(frames, estimator="hartley")["variance"], best.fun * form.max(), 1e-6)


def test_hartley_gives_no_share_to_a_frame_without_rows_in_a_domain():
    frames = synthetic()[0]
    frames["A"] = frames["A"].filter((pl.col("in_B") == 0) | (pl.col("in_C") == 1))
    shares = report(frames, estimator="hartley")["estimator"]["parameters"]["shares"]
    assert {"domain": ["A", "B"], "shares": {"A": 0.0, "B": 1.0}} in shares


def test_weights_do_not_depend_on_groups_or_subpopulations():
    frames = synthetic()[0]
    plain = report(frames, estimator="hartley")["estimator"]["parameters"]
    assert report(frames, estimator="hartley", by="sex", where="x > 9")["estimator"]["parameters"] == plain
    assert report(frames, optimize_for="x")["estimator"]["parameters"]["shares"] != plain["shares"]


def test_fb_is_the_regression_on_two_zero_functions():
    frames = synthetic(2, seed=1)[0]
    shared, y = pl.col("in_A") * pl.col("in_B"), pl.col("y")
    columns = {"A": [y * (1 - shared), y * shared, shared], "B": [y, -y * shared, -shared]}
    totals = sum(
        np.array([frames[q].select((c / pl.col("pi")).sum()).item() for c in own])
        for q, own in columns.items()
    )
    covariance = sum(
        np.array([[stratified_covariance(frames[q], a, b) for a in own] for b in own])
        for q, own in columns.items()
    )
    beta = np.append(1, -np.linalg.solve(covariance[1:, 1:], covariance[1:, 0]))
    close(figures(frames, estimator="fb")[0], [beta @ totals, np.sqrt(beta @ covariance @ beta)], 1e-7)


def test_two_frame_pml_is_skinner_and_raos():
    frames, units = synthetic(2, seed=2)
    (size_a, size_b), shared = frame_sizes(units).values(), pl.col("in_A") * pl.col("in_B")

    def total(name, value):
        return frames[name].select((value / pl.col("pi")).sum()).item()

    variance_a, variance_b = (stratified_covariance(table, shared, shared) for table in frames.values())
    top = total("A", 1 - shared) * size_b * variance_b
    gamma = top / (top + total("B", 1 - shared) * size_a * variance_a)
    a, b = gamma * total("A", shared), (1 - gamma) * total("B", shared)
    overlap = min(np.roots([gamma / size_b + (1 - gamma) / size_a, -(1 + a / size_b + b / size_a), a + b]))
    rates = {"A": frames["A"].height / size_a, "B": frames["B"].height / size_b}
    pooled = [
        sum(rate * total(name, v) for name, rate in rates.items()) for v in (pl.col("y") * shared, shared)
    ]
    expected = overlap * pooled[0] / pooled[1] + sum(
        (size - overlap) * total(name, pl.col("y") * (1 - shared)) / total(name, 1 - shared)
        for name, size in (("A", size_a), ("B", size_b))
    )
    close(only(frames, **options_for("pml", units))["estimate"], expected, 1e-9)


@pytest.mark.parametrize("estimator", ["pml", "sfrak", "mrak"])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_frame_sizes_are_reproduced(estimator, count):
    frames, units = synthetic(count)
    rows = weighted(frames, **options_for(estimator, units))
    for name, size in frame_sizes(units).items():
        close(rows[f"in_{name}"].dot(rows["mf_weight"]), size, 1e-8)


@pytest.mark.parametrize("estimator", ["hartley", "fb", "pml", "sfrak", "mrak"])
def test_a_frame_inside_another(estimator):
    rng = np.random.default_rng(0)
    inner = np.arange(100) < 37
    frames = {
        "A": pl.DataFrame({"y": rng.normal(10, 1, 100), "pi_A": 0.1, "pi_B": 0.2 * inner}),
        "B": pl.DataFrame({"y": rng.normal(10, 1, 80), "pi_A": 0.1, "pi_B": 0.2}),
    }
    sizes = {"frame_size": {"A": 1000, "B": 400}} if estimator not in ("hartley", "fb") else {}
    size, total = figures(frames, estimator=estimator, stat=["size", "total"], **sizes)
    close(size[0], 1000, 1e-8 if sizes else 0.02)
    assert abs(total[0] - 10_000) < 3 * total[1] < 1500


def test_an_estimator_that_does_not_apply_names_rows_and_alternatives():
    frames = partial(synthetic(2)[0])
    with refused("estimator_not_applicable", "full information", "sm, ", "hartley"):
        report(frames, estimator="pm")
    with refused("estimator_not_applicable", "--frame-size", exit_code=2):
        report(frames, estimator="pml")
    with refused("option_not_used", "--theta", exit_code=2):
        report(frames, estimator="sm", theta={"A": 0.5})
