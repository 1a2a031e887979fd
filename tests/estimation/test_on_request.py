"""Shares that see clustering, skewed intervals, the change within groups, and models' further terms."""

import numpy as np
import polars as pl
import pytest
from helpers import close, codes, only, partial, refused, report, synthetic, write
from oracle.cases import draw_case, draw_modelled_case, run_of
from oracle.variance import third_moment
from oracle.weighting import weigh
from scipy import stats

import mfweight

RNG = np.random.default_rng(26)
PEOPLE = pl.DataFrame(
    {
        "design_weight": RNG.uniform(50, 150, 240),
        "y": RNG.lognormal(0, 1.3, 240),
        "age": RNG.uniform(2000, 2060, 240),
        "size": RNG.normal(5, 1, 240),
        "sex": RNG.choice(["f", "m"], 240),
        "region": RNG.choice(["a", "b", "c", "d"], 240),
        "wave": RNG.choice([1, 2], 240),
    }
)
LISTS = partial(synthetic(2)[0])
AREA = LISTS | {"A": LISTS["A"].with_columns(psu=pl.int_range(pl.len()) // 15)}


def test_clustering_is_noted_compared_drafted_and_planned_with():
    assert "clustering_unseen" in codes(report(AREA), "notes") - codes(report(LISTS), "notes")
    asked = report(AREA, cluster_correlation=0.1)
    assert "clustering_unseen" not in codes(asked, "notes")
    rows = {entry["name"]: entry for entry in mfweight.compare(AREA).to_dict()["estimators"]}
    close(rows["rate-clustered"]["estimates"][0]["se"], asked["estimates"][0]["se"])
    close(rows["rate"]["estimates"][0]["se"], only(AREA)["se"])
    files = [write(f"{name}.csv", table.write_csv()) for name, table in AREA.items()]
    mfweight.inspect(files, write_config="survey.toml")
    close(only(None, config="survey.toml")["se"], asked["estimates"][0]["se"])
    plans = mfweight.allocate(AREA, cost=1, budget=480, cluster_correlation=0.1).to_dict()["plans"]
    close(plans[1]["precision"][0]["se"], asked["estimates"][0]["se"], 1e-6)
    with refused("option_not_used", exit_code=2):
        report(AREA, estimator="sm", cluster_correlation=0.1)


CASES = [
    case
    for case in (*map(draw_case, range(14)), *map(draw_modelled_case, range(7)))
    if case.variance != "supplied"
]


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_a_skewed_interval_follows_the_oracles_third_moment(case):
    weight = weigh(case).weight
    frames, options = run_of(case, weight)
    inside, y = (case.rows["team"] == "p") & ~case.rows["gap"], case.rows["y"]
    row = report(frames, y="y", by="team", missing="drop", interval="skewed", **options)["estimates"][0]
    c = np.clip(third_moment(case, lambda weight: weight @ (y * inside)) / row["se"] ** 3, -1, 1)
    u, reach = 0.75 * abs(c) * stats.norm.ppf(0.975), stats.t.ppf(0.975, row["df"]) * row["se"]
    sides = [reach / (1 + min(abs(c) / 2, 0.1)), reach * (u + np.sqrt(1 + u * u))]
    close(
        [row["estimate"] - row["ci_low"], row["ci_high"] - row["estimate"]],
        sides if c >= 0 else sides[::-1],
        1e-4,
    )


def test_a_zero_one_variable_is_stretched_less():
    y = 1.0 * (np.arange(120) < 9)
    row = only(pl.DataFrame({"y": y, "design_weight": 10.0}), design="wr", interval="skewed")
    c = 120**2 / (119 * 118) * ((10 * (y - y.mean())) ** 3).sum() / row["se"] ** 3
    u = 0.5 * c * stats.norm.ppf(0.975)
    close(row["ci_high"], 90 + stats.t.ppf(0.975, 119) * row["se"] * (u + np.sqrt(1 + u * u)))


def test_skewness_is_noted_and_needs_a_design():
    assert "skewed_estimate" in codes(report(PEOPLE, y="y", by="region"), "notes")
    assert "skewed_estimate" not in codes(report(PEOPLE, y="size", by="region"), "notes")
    with refused("option_not_used", exit_code=2):
        report(
            PEOPLE.with_columns(rep1="design_weight", rep2="design_weight"),
            replicate_weights="rep",
            replicate_scale=1,
            interval="skewed",
        )


@pytest.mark.parametrize("options", [{}, {"replicates": 20}])
def test_the_change_within_a_group_is_its_own_difference(options):
    options = options | {"y": "y", "stat": "mean", "by": ["region", "wave"]}
    changes = report(PEOPLE, difference="wave=1", **options)["differences"]
    assert [row["against"] for row in changes] == [{"region": region, "wave": "1"} for region in "abcd"]
    for change in changes:
        every = report(PEOPLE, difference=f"{change['group']['region']},1", **options)["differences"]
        (same,) = (row for row in every if row["group"] == change["group"])
        close(*([row[key] for key in ("estimate", "se", "p_value")] for row in (change, same)))


def test_a_group_without_the_reference_wave_is_left_out_with_a_note():
    result = report(
        PEOPLE.filter((pl.col("wave") == 2) | (pl.col("sex") == "f")), by=["sex", "wave"], difference="wave=1"
    )
    assert len(result["differences"]) == 1 and "no_reference" in codes(result, "notes")


@pytest.mark.parametrize("term", ["sex:region", "age:region", "region:age", "age:size"])
def test_an_interaction_is_the_products_of_its_terms_columns(term):
    def columns(name):
        values = PEOPLE[name].to_numpy()
        return (
            [values]
            if PEOPLE[name].dtype.is_numeric()
            else [1.0 * (values == level) for level in np.unique(values)[1:]]
        )

    left, right = map(columns, term.split(":"))
    x = np.column_stack([np.ones(240), *left, *right, *(a * b for b in right for a in left)])
    w, y, count = PEOPLE["design_weight"].to_numpy(), PEOPLE["y"].to_numpy(), len(left) * len(right)
    solver = np.linalg.pinv(x * np.sqrt(w)[:, None], rcond=1e-14) * np.sqrt(w)
    beta = solver @ y
    covariance = 240 * np.cov(solver * (y - x @ beta))
    result = mfweight.regress(PEOPLE, y="y", x=term).to_dict()
    close(
        [[row["estimate"], row["se"]] for row in result["coefficients"]],
        np.c_[beta, np.sqrt(np.diag(covariance))],
        1e-6,
    )
    test, df = result["tests"][-1], 240 - len(beta)
    wald = beta[-count:] @ np.linalg.solve(covariance[-count:, -count:], beta[-count:])
    close([test["f"], test["df2"]], [wald * (df - count + 1) / (count * df), df - count + 1], 1e-6)


def test_an_interaction_needs_every_cell_and_an_exposure_must_be_positive():
    with refused("collinear_terms", "sex = m and region = b"):
        mfweight.regress(
            PEOPLE.filter((pl.col("sex") == "f") | (pl.col("region") != "b")), y="y", x="sex:region"
        )
    with refused("bad_exposure"):
        mfweight.regress(PEOPLE.with_columns(pl.col("wave") - 1), y="y", family="poisson", exposure="wave")


def test_a_model_without_terms_tests_the_mean():
    (intercept,), mean = mfweight.regress(PEOPLE, y="y").to_dict()["coefficients"], only(PEOPLE, stat="mean")
    close(intercept["p_value"], 2 * stats.t.sf(mean["estimate"] / mean["se"], 239), 1e-6)


def test_a_skewed_interval_is_refused_where_it_would_do_nothing_or_fail():
    with refused("option_not_used", exit_code=2):
        report(PEOPLE, y="sex", banner="region", interval="skewed")
    with refused("estimator_not_applicable", "rare"):
        report(
            LISTS,
            y="case",
            derive={"case": "CASE WHEN id % 20 = 0 THEN 1 ELSE 0 END"},
            estimator="crossfit",
            interval="skewed",
        )
