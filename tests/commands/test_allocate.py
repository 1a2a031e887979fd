"""Allocations against Hartley's formula, and against samples drawn under them."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, each, frame_sizes, only, refused, synthetic, weighted

import mfweight

FRAMES, UNITS = synthetic(rows=600, size=20_000)
COST = {"A": 10, "B": 40, "C": 20}


def plans(frames=FRAMES, **options):
    found = mfweight.allocate(frames, **{"cost": COST} | options).to_dict()
    assert found["allocation"] == found["plans"][0]["allocation"]
    return {plan["name"]: plan for plan in found["plans"]}


def rows(plan):
    return np.array([own["rows"] for own in plan["allocation"]])


def cvs(plan):
    return np.array([own["cv"] for own in plan["precision"]])


def test_under_fixed_shares_it_is_hartleys_formula():
    spread = np.array(list(map(len, FRAMES.values()))) * np.array(
        list(only(FRAMES, estimator="sm", design="wr")["variance_by_frame"].values())
    )
    cost = np.array(list(COST.values()))
    expected = np.sqrt(spread / cost) * 30_000 / np.sqrt(spread * cost).sum()
    # The finite population term does not depend on the allocation.
    for design in ("wr", "wor"):
        found = plans(estimator="sm", budget=30_000, design=design)
        close(rows(found["best"]), expected, 2e-3)
        close(cvs(found["today"]), only(FRAMES, estimator="sm", design=design)["cv"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "rate"},
        {"estimator": "hartley"},
        {"estimator": "crossfit"},
        {"variance": "jackknife", "replicates": 60},
    ],
)
def test_a_budget_and_a_target_give_the_same_plan(options):
    best = plans(budget=30_000, **options)["best"]
    close(best["cost"], 30_000, 1e-6)
    close(plans(target_cv=cvs(best)[0], **options)["best"]["cost"], 30_000, 1e-3)
    close([sum(own["shares"].values()) for own in best["shares"]], 1, 0.02)


def test_supplied_replicates_set_each_frames_variance():
    def with_replicates(table):
        factors = np.random.default_rng(0).choice([0.5, 1.5], (20, table.height))
        return table.with_columns(**{f"w{r}": pl.Series(own) / table["pi"] for r, own in enumerate(factors)})

    frames, options = (
        each(FRAMES, with_replicates),
        {"estimator": "sm", "design": "wr", "replicate_weights": "w", "replicate_type": "sdr"},
    )
    best, pilot = (
        plans(frames, budget=30_000, **options)["best"],
        only(frames, **options)["variance_by_frame"],
    )
    close(
        best["precision"][0]["se"] ** 2,
        sum(pilot[own["frame"]] * len(frames[own["frame"]]) / own["rows"] for own in best["allocation"]),
        1e-8,
    )


def test_a_target_holds_for_every_estimate():
    found = cvs(plans(y=["y", "x"], stat=["total", "mean"], by="sex", target_cv=0.03)["best"])
    assert len(found) == 8
    close(found.max(), 0.03, 1e-4)


def test_no_frame_gets_more_rows_than_it_has():
    options = {"cost": COST | {"A": 0.001}, "budget": 30_000, "estimator": "sm"}
    for design in ("wor", "wr"):
        found = mfweight.allocate(FRAMES, design=design, **options).to_dict()
        close(found["allocation"][0]["rows"], frame_sizes(UNITS)["A"], 1e-5)
        assert "frame_exhausted" in codes(found, "notes")


def test_a_screening_design_pays_for_its_calls_and_its_interviews():
    cost = {"A": 5, "B": 200, "C": 200}
    cheap, dear = (
        plans(cost=cost, budget=60_000, screening_cost=call, estimator="sm")["screening"] for call in (1, 200)
    )
    assert cvs(cheap) < cvs(dear)
    order = sorted(cheap["allocation"], key=lambda own: -own["interviews"] / own["rows"])
    pilot = only(FRAMES, priority=[own["frame"] for own in order], design="wr")["variance_by_frame"]
    (expected,) = plans(cost=cost, budget=60_000, screening_cost=1, design="wr")["screening"]["precision"]
    close(
        expected["se"] ** 2,
        sum(pilot[own["frame"]] * len(FRAMES[own["frame"]]) / own["rows"] for own in order),
        1e-3,
    )
    for own in cheap["allocation"]:
        close(own["cost"], own["interviews"] * cost[own["frame"]] + own["rows"] - own["interviews"])


def test_simulate_confirms_the_cv_and_nearby_allocations_do_worse():
    population = UNITS.select("y", "^in_.*$")
    population.write_csv("population.csv")
    pilot = {}
    for seed, (name, size) in enumerate(frame_sizes(UNITS).items()):
        pilot[name] = (
            population.filter(pl.col(f"in_{name}") == 1).sample(4000, seed=seed).with_columns(pi=4000 / size)
        )
    best = plans(pilot, budget=20_000, estimator="rate")["best"]

    def simulated(sizes, estimator, runs):
        sample = dict(zip("ABC", sizes.round().astype(int).tolist(), strict=True))
        return mfweight.simulate(
            "population.csv", sample=sample, estimator=estimator, runs=runs, jobs=1
        ).to_dict()["results"][0]

    found = simulated(rows(best), "rate", 600)
    assert abs(found["relative_rmse"] - cvs(best)[0]) < 3 * found["relative_rmse_mc_error"]
    # In simple random samples rate is pm, whose variance is exact.
    exact, cost = simulated(rows(best), "pm", 2)["exact_cv"], np.array(list(COST.values()))
    close(cvs(best), exact, 0.03)
    for gains in range(3):
        for loses in set(range(3)) - {gains}:
            moved = rows(best)
            amount = 0.4 * min(moved[own] * cost[own] for own in (gains, loses))
            moved[[gains, loses]] += [amount / cost[gains], -amount / cost[loses]]
            assert simulated(moved, "pm", 2)["exact_cv"] > exact


def test_certainties_stay_and_clusters_grow_by_psus():
    frames = each(
        FRAMES,
        lambda table: table.drop("^pi_.*$").with_columns(pi=pl.when(stratum=0).then(1.0).otherwise("pi")),
    )
    certain = (
        weighted(frames).filter(stratum=0)["mf_frame"].value_counts().sort("mf_frame")["count"].to_numpy()
    )
    assert (rows(plans(frames, estimator="sm", budget=20_000)["best"]) > certain).all()
    clustered = synthetic(psus=10)[0]
    found = plans(
        clustered, estimator="sm", budget=4 * sum(COST[name] * len(own) for name, own in clustered.items())
    )
    assert cvs(found["best"]) <= cvs(found["today"]) / 2


@pytest.mark.parametrize(
    ("options", "code", "status"),
    [
        ({"budget": 50}, "budget_too_small", 3),
        ({"target_cv": 1e-5, "design": "wr"}, "target_out_of_reach", 3),
        ({}, "missing_option", 2),
        ({"budget": 9000, "cost": {"A": 1}}, "missing_option", 2),
        ({"budget": 9000, "target_cv": 0.1}, "option_not_used", 2),
        ({"budget": 9000, "estimator": "nm"}, "option_not_used", 2),
    ],
)
def test_what_cannot_be_planned_is_refused(options, code, status):
    with refused(code, exit_code=status):
        plans(**options)


def test_the_plan_holds_under_the_estimator_that_its_sizes_will_get():
    """A dear frame is best kept small, but under 30 overlap rows `estimate` would not choose `rate`."""
    rng = np.random.default_rng(8)
    chance = rng.random(100_000)
    units = pl.DataFrame({"y": rng.gamma(4, 10, len(chance)), "in_A": chance < 0.98, "in_B": chance > 0.5})

    def draw(sizes, seed):
        listed = {name: units.filter(f"in_{name}") for name in "AB"}
        return {
            name: frame.sample(size, seed=seed).with_columns(pi=size / len(frame))
            for (name, frame), size in zip(listed.items(), sizes, strict=True)
        }

    options = {"stat": "mean", "cost": {"A": 10, "B": 80}, "target_cv": 0.025}
    plan = mfweight.allocate(draw((2000, 2000), 0), **options).to_dict()["plans"][0]
    sizes = [round(frame["rows"]) for frame in plan["allocation"]]
    later = [mfweight.estimate(draw(sizes, seed), stat="mean").to_dict() for seed in range(1, 21)]
    assert {result["estimator"]["name"] for result in later} == {plan["estimator"]}
    close(np.mean([result["estimates"][0]["cv"] for result in later]), 0.025, 0.06)
    named = mfweight.allocate(draw((2000, 2000), 0), estimator="rate", **options).to_dict()["plans"][0]
    assert named["cost"] < plan["cost"] and named["allocation"][1]["rows"] < 30
