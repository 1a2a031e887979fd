"""The names that users' programs depend on."""

import polars as pl
import pytest
from helpers import SERVICE_FILES, SERVICES, cli_json, refused

import mfweight


def test_the_result_is_the_command_lines_json():
    result = mfweight.estimate(SERVICES, y=["income"], stat=["mean"], by=["sex"])
    assert result.to_dict() == cli_json(
        "estimate", *SERVICE_FILES, "-y", "income", "--stat", "mean", "--by", "sex"
    )
    assert result.to_polars().select("variable", "sex").rows() == [("income", "female"), ("income", "male")]
    result.to_dict()["estimates"].clear()
    assert result.to_dict()["estimates"]


def test_fields_of_the_report():
    found = mfweight.estimate(SERVICES, y="income").to_dict()
    assert {
        "schema_version",
        "estimator",
        "variance",
        "frames",
        "estimates",
        "warnings",
        "notes",
        "run",
    } <= set(found)
    assert {"name", "requested", "reason", "parameters"} <= set(found["estimator"])
    assert found["frames"][0]["information"] == {"basic": 65, "partial": 27, "full": 228}
    assert set(found["estimates"][0]) >= {
        *("variable", "statistic", "level", "quantile", "group", "estimate", "se", "variance", "cv"),
        *("ci_low", "ci_high", "df", "deff", "n", "variance_by_frame"),
    }


def test_weights_keep_the_input_and_add_their_columns():
    rows = mfweight.weights(SERVICES, replicates=2)
    added = ["frame", "information", "multiplicity", "alpha", "weight", "stratum", "psu", "rep_1", "rep_2"]
    assert rows.columns == pl.read_csv(SERVICES["shelter"]).columns + [f"mf_{name}" for name in added]
    assert (rows["id"][0], rows["age"][0]) == ("00002", 41)


def test_weights_raise_the_reports_warnings():
    with pytest.warns(mfweight.MfweightWarning, match="extreme_weights"):
        mfweight.weights(pl.DataFrame({"pi": [0.5, 0.5, 0.5, 0.001]}))


def test_wrong_arguments():
    with refused("unknown_option", "Did you mean 'estimator'", exit_code=2):
        mfweight.estimate(SERVICES, estimater="sm")
    with refused("bad_input", "polars", exit_code=2):
        mfweight.estimate({"A": [0.5]})
