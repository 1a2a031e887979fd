"""simulate, and quick seeded versions of the shipped studies."""

from itertools import combinations, product

import polars as pl
import pytest
from helpers import cli, cli_json, close, refused, synthetic, write

import mfweight
from mfweight.simulation.studies import STUDIES

SCENARIO = {
    "population": {"size": 3000, "overlap_effect": 0.5},
    "frames": {"A": {"coverage": 0.7, "n": 150}, "B": {"coverage": 0.5, "n": 60}},
    "runs": 400,
}


def results(scenario, **options):
    return mfweight.simulate(scenario, **options).to_dict()["results"]


def assert_within_monte_carlo_error(row, **goals):
    for name, (goal, slack) in goals.items():
        assert abs(row[name] - goal) <= slack + 3.5 * row[f"{name}_mc_error"], (name, row)


def part_of(study, wanted):
    scenario = STUDIES[study]().scenario
    return scenario | {"settings": [own for own in scenario["settings"] if wanted in own["name"]]}


def test_fixed_shares_are_unbiased_and_meet_their_exact_variance():
    for row in results(SCENARIO, estimator="sm,pm,screening"):
        assert_within_monte_carlo_error(
            row,
            relative_bias=(0, 0),
            relative_rmse=(row["exact_cv"], 0),
            variance_relative_bias=(0, 0),
            coverage=(0.95, 0.01),
        )


def test_misclassification_biases_unless_the_multiplicity_stays_right():
    three = SCENARIO | {
        "frames": SCENARIO["frames"] | {"C": {"coverage": 0.3, "n": 60}},
        "misclassified": 0.4,
    }
    (harmless,) = results(three | {"misclassification": "same-multiplicity"}, estimator="sm")
    (harmful,) = results(three, estimator="sm")
    assert_within_monte_carlo_error(harmless, relative_bias=(0, 0))
    assert abs(harmful["relative_bias"]) > 5 * harmful["relative_bias_mc_error"]


def test_a_population_file():
    units = synthetic(2)[1]
    units.write_csv("units.csv")
    (row,) = cli_json(
        "simulate", "units.csv", "--sample", "A=50", "--sample", "B=80", "--estimator", "sm", "--runs", "20"
    )["results"]
    shares = units.with_columns(z=pl.col("y") / pl.sum_horizontal("in_A", "in_B"))
    listed = [(shares.filter(pl.col(f"in_{name}") == 1)["z"], n) for name, n in (("A", 50), ("B", 80))]
    close(
        [row["true_value"], row["exact_variance"]],
        [units["y"].sum(), sum(len(z) * (len(z) - n) / n * z.var() for z, n in listed)],
    )


def test_results_do_not_depend_on_the_number_of_processes():
    write(
        "s.toml",
        "runs = 800\nestimators = ['sm', 'auto']\npopulation.size = 500\n"
        "frames = { A = { coverage = 0.7, n = 20 }, B = { coverage = 0.5, n = 20 } }",
    )
    one, two = (
        cli("simulate", "s.toml", "--jobs", jobs, "--format", "json", check=True).stdout for jobs in (1, 2)
    )
    assert one == two


def test_a_bad_scenario_is_refused():
    with refused("bad_scenario", "Did you mean 'undisclosed'", exit_code=2):
        results(SCENARIO | {"undisclose": 0.1})
    with refused("bad_scenario", "Draw fewer", exit_code=2):
        results(SCENARIO, sample={"A": 5000})


def test_fb_and_pml_on_three_frames():
    for row in results(part_of("fb-pml", "stratified"), runs=300, estimator="fb,pml"):
        assert_within_monte_carlo_error(row, relative_bias=(0, 0.005), coverage=(0.95, 0.015))


def test_nm_variances():
    for row in results(part_of("nm-variance", "two-stage"), runs=200):
        assert_within_monte_carlo_error(
            row, relative_bias=(0, 0), variance_relative_bias=(0, 0), coverage=(0.95, 0.01)
        )


def test_the_automatic_choice():
    found = mfweight.simulate(part_of("automatic-choice", "200+ rows, stratified"), runs=250).to_dict()
    chosen = [setting["methods"][0]["chosen"] for setting in found["settings"]]
    assert [max(own, key=own.get) for own in chosen] == ["pm", "rate", "sm", "hm", "sm"]
    for row in found["results"]:
        assert_within_monte_carlo_error(row, relative_bias=(0, 0.005), coverage=(0.95, 0.015))


@pytest.mark.parametrize(
    ("study", "runs", "tables"), [("singh-mecatti-2011", 4, 4), ("mecatti-2007", 4, 8), ("aidara", 30, 3)]
)
def test_the_papers_studies(study, runs, tables):
    found = mfweight.simulate(study, runs=runs).to_dict()
    assert len(found["summaries"]) == tables
    clean = [row for row in found["results"] if row["exact_variance"]]
    # Squared errors over the exact variance average to 1 across settings.
    assert 0.5 < sum(row["mse"] / row["exact_variance"] for row in clean) / len(clean) < 1.7


def test_the_coverage_study_holds_every_pair():
    cells = [setting["name"].split(" / ") for setting in STUDIES["coverage"]().scenario["settings"]]
    for first, second in combinations(range(4), 2):
        pairs = {(cell[first], cell[second]) for cell in cells}
        lacking = set(product({a for a, _ in pairs}, {b for _, b in pairs})) - pairs
        assert lacking <= {("opt-in, blended", "shared PSUs"), ("opt-in alone", "shared PSUs")}


def test_nonresponse_in_take_all_strata_is_covered():
    scenario = part_of("coverage", "nonresponse / take-all")
    scenario["settings"][0].pop("replicates", None)
    for row in results(scenario, runs=200, variance="analytic", stat=["total", "mean"]):
        assert_within_monte_carlo_error(row, relative_bias=(0, 0.002), variance_relative_bias=(0, 0.02))
