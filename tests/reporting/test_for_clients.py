"""What a reader sees: the short report, each table's base, and the methods statement."""

import math

import fastexcel
import polars as pl
import pytest
from helpers import SAMPLES, cli, close, synthetic, weighted

import mfweight

CALLS = SAMPLES / "calls" / "survey.toml"


def test_the_terminal_shows_the_answer_first_and_the_warnings_last():
    arguments = ["estimate", "--config", CALLS, "-y", "q1_online", "--banner", "age_group"]
    brief = cli(*arguments).stdout.decode()
    assert len(brief.splitlines()) <= 40 and "Share of the variance" in brief and "Derived" not in brief
    assert "Derived columns" in cli(*arguments, "--details").stdout.decode()
    warned = cli(*arguments, "--where", "age > 84 AND spend > 50").stdout.decode()
    assert warned.split("\n\n")[-1].startswith("Warnings")


def test_one_frame_hears_nothing_of_shares():
    frames, _ = synthetic(1)
    mfweight.estimate(frames, report="r.txt")
    with open("r.txt") as file:
        assert not {"shares", "Estimator:", "partial"} & set(file.read().split())


def test_every_sheet_states_its_base_and_only_its_own_footnotes():
    mfweight.estimate(
        config=CALLS, y=["q1_online", "sex"], banner="region", where="age >= 18", report="r.xlsx"
    )
    book = fastexcel.read_excel("r.xlsx")
    assert book.sheet_names == ["Contents", "q1_online", "sex", "Weighting", "Methods"]
    online, sex = (
        book.load_sheet(name, header_row=None, dtypes="string").to_polars().write_csv()
        for name in ("q1_online", "sex")
    )
    assert "Base: age >= 18" in online and "Weighted base" in online and ",All," not in online
    assert "calibrated to them" in sex and ",fixed," in sex and "calibrated to them" not in online


def test_the_methods_statement_has_the_figures_of_the_weighted_file():
    options = {"config": CALLS, "trim": "1.5x", "trim_when": "after"}
    result = mfweight.estimate(y="q1_online", banner="sex", report="r.md", **options).typed
    rows = weighted(None, **options).filter(pl.col("mf_weight") > 0)
    women = rows.filter(sex="female")["mf_weight"]
    (target,) = (target for target in result.calibration.targets if target.level == "female")
    close(
        [target.unweighted_share, target.weighted_share],
        [len(women) / len(rows), women.sum() / rows["mf_weight"].sum()],
    )
    assert result.margins_of_error[1].margin == pytest.approx(
        0.98 * math.sqrt((women**2).sum()) / women.sum(), 1e-4
    )
    rates = [line.response_rate or 1 for line in result.adjustments if line.frame == "mobile"]
    close(result.frames[1].response_rate, math.prod(rates))
    with open("r.md") as file:
        statement = file.read().partition("## Methods statement")[2].partition("\n## ")[0]
    assert "raked to the population size, age and sex" in statement and "slip, in points" in statement
    assert " --" not in statement.replace(" ---", "")
