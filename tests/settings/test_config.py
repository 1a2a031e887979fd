"""Config files and the checks on options."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import PHONES, SERVICES, cli, cli_json, codes, refused, report, write

import mfweight
from mfweight.commands.table import COMMANDS
from mfweight.settings.option import flag
from mfweight.settings.run import OPTIONS


def test_every_option_is_a_flag_and_a_key():
    text = "".join(
        cli(command, "--help", env=os.environ | {"COLUMNS": "200"}).stdout.decode() for command in COMMANDS
    )
    assert [
        name for name, own in OPTIONS.items() if own.shape != "config" and f" {flag(name)} " not in text
    ] == []
    assert "<" not in text.replace("in_<frame>", "")


def test_paths_are_relative_to_the_file_and_flags_win():
    shutil.copytree(PHONES.parent, "survey")
    write(
        "survey/run.toml",
        'out-dir = "out"\ncalibrate = "targets.csv"\nestimator = "sm"\n' + PHONES.read_text(),
    )
    found = cli_json(
        "estimate", "--config", "survey/run.toml", "--estimator", "ess", "--col", "landline:stratum="
    )
    assert found["estimator"]["name"] == "ess" and found["calibration"]
    assert "stratum" not in found["frames"][0]["columns"] and found["frames"][0]["columns"]["pi"] == "Prob"
    assert sorted(path.name for path in Path("survey/out").iterdir()) == [
        "landline.csv",
        "mobile.csv",
        "report.json",
        "report.md",
    ]
    assert "config_keys_unused" in codes(mfweight.inspect(config="survey/run.toml").to_dict(), "notes")


def test_a_drafted_config_repeats_the_run():
    Path("jobs").mkdir()
    options = {"y": "income", "col": {"street:stratum": ""}, "design": "wr", "na": "age=-9"}
    mfweight.inspect(SERVICES, write_config="jobs/survey.toml", **options)
    assert report(None, config="jobs/survey.toml")["estimates"] == report(SERVICES, **options)["estimates"]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("estimater = 'sm'", "unknown_option", "Did you mean 'estimator'"),
        ("confidence = 95", "bad_option", "0.95"),
        ("y = ", "bad_config", "TOML"),
        ("config_version = 2", "bad_config", "Upgrade"),
    ],
)
def test_a_bad_config_is_refused(text, code, words):
    with refused(code, "c.toml", words, exit_code=2):
        report(SERVICES, config=write("c.toml", text))


@pytest.mark.parametrize(
    "options",
    [
        {"over": "age"},
        {"quantile": 0.5},
        {"scheme": "separate"},
        {"variance": "jackknife", "draws": "sobol-frame"},
        {"variance": "analytic", "replicates": 10},
        {"interval": "percentile"},
        {"distance": "linear"},
        {"link_weights": "psu"},
        {"nonresponse_class": "sex"},
        {"out_format": "dta"},
        {"replace": True},
        {"output": "out.csv"},
        {"estimator": "sm", "optimize_for": "age"},
    ],
    ids=str,
)
def test_no_option_is_accepted_and_ignored(options):
    with refused("option_not_used", exit_code=2):
        report(SERVICES, y="income", **options)


def test_a_single_value_given_twice_is_refused():
    done = cli("estimate", "--config", PHONES, "--estimator", "sm", "--estimator", "ess")
    assert done.returncode == 2 and b"given twice" in done.stderr
