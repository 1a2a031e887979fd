"""The names that users' programs depend on."""

import inspect
import re
import subprocess
import sys

import polars as pl
import pytest
from helpers import ROOT, SERVICE_FILES, SERVICES, cli, cli_json, refused

import mfweight
from mfweight.commands.table import COMMANDS
from mfweight.settings.run import options_of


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


def test_a_result_prints_as_its_report_and_opens_a_stored_one():
    result = mfweight.estimate(SERVICES, y="income", by="sex")
    assert (
        repr(result) + "\n" == cli("estimate", *SERVICE_FILES, "-y", "income", "--by", "sex").stdout.decode()
    )
    assert "<table>" in result._repr_html_() and result.typed.estimates[0].group == {"sex": "female"}
    for own in (result, mfweight.compare(SERVICES, y="income"), mfweight.inspect(SERVICES)):
        assert mfweight.Result(own.to_dict()).to_dict() == own.to_dict()


def test_any_table_with_the_arrow_interface_is_read():
    class Foreign:
        def __init__(self, path):
            self.__arrow_c_stream__ = pl.read_csv(path).__arrow_c_stream__

    found = mfweight.estimate({name: Foreign(path) for name, path in SERVICES.items()}, y="income")
    assert found.report["estimates"] == mfweight.estimate(SERVICES, y="income").report["estimates"]


def test_keywords_are_typed_documented_and_current():
    for command in COMMANDS:
        function, options = getattr(mfweight, command), options_of(command)
        assert set(list(inspect.signature(function).parameters)[1:]) == {*options, "config"} - {"format"}
        assert all(f"\n{name}: " in function.__doc__ for name in options if name != "format")
    made = subprocess.run([sys.executable, ROOT / ".ci/keywords.py"], capture_output=True, check=True).stdout
    stored = (ROOT / "mfweight/keywords.py").read_bytes()

    assert re.sub(rb"[\s(),]", b"", made) == re.sub(rb"[\s(),]", b"", stored)
