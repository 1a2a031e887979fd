"""Other programs get the same standard errors from the exported files."""

import json
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest
import svy
from helpers import close, figures, margins, report, synthetic, weighted

from mfweight.export import replicate_weights
from mfweight.export.declarations import Declared, declarations

FRAMES, UNITS = synthetic(psus=8)
CASES = [
    {"replicates": 40},
    {"replicates": 15, "scheme": "separate", "estimator": "hartley"},
    {"variance": "jackknife", "calibrate": margins(UNITS, "region", "sex")},
    {"variance": "jackknife", "replicates": 20},
]


def has_r_survey():
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
    )


@pytest.mark.parametrize("options", CASES)
def test_svy_reads_the_replicates(options):
    weighted(FRAMES, output="out.csv", **options)
    scales = json.loads(Path("out.scales.json").read_text())["scales"]
    replicates = svy.BootstrapWgts(prefix="mf_rep_", n_reps=len(scales), scale=scales)
    sample = svy.Sample(pl.read_csv("out.csv"), svy.Design(wgt="mf_weight", rep_wgts=replicates))
    for statistic in ("total", "mean"):
        theirs = getattr(sample.estimation, statistic)(
            "y", by="sex", method="replication", variance_center="estimate"
        )
        close(
            theirs.to_polars().sort("sex").select("est", "se"),
            figures(FRAMES, stat=statistic, by="sex", **options),
            1e-9,
        )


def test_svy_reads_the_design_columns():
    sample = svy.Sample(weighted(FRAMES), svy.Design(stratum="mf_stratum", psu="mf_psu", wgt="mf_weight"))
    close(sample.estimation.mean("y").to_polars().select("est", "se"), figures(FRAMES, stat="mean"))


@pytest.mark.parametrize("options", [{}, *CASES])
def test_r_survey_runs_the_printed_declaration(options):
    if not has_r_survey():
        pytest.skip("R with the survey package is not installed")
    weighted(FRAMES, output="out.csv", report="out.json", **options)
    declaration = json.loads(Path("out.json").read_text())["export"]["declarations"]["r"]
    Path("check.R").write_text(
        f'd <- read.csv("out.csv")\n{declaration}\n'
        "for (r in list(survey::svytotal(~y, design), survey::svymean(~y, design)))\n"
        '  cat(sprintf("%.15g", c(coef(r), survey::SE(r))), "")\n'
    )
    printed = subprocess.run(["Rscript", "check.R"], capture_output=True, text=True, check=True).stdout
    close(list(map(float, printed.split())), figures(FRAMES, stat=["total", "mean"], **options).ravel(), 1e-9)


def test_stata_and_sas_lines_carry_the_scales():
    lines = report(FRAMES, replicates=40, out_dir="boot")["export"]["declarations"]
    assert "bsrweight(mf_rep_1-mf_rep_40) bsn(1)" in lines["stata"] and "jkcoefs=0.025" in lines["sas"]
    lines = report(FRAMES, variance="jackknife", out_dir="jack")["export"]["declarations"]
    assert "jkrweight(mf_rep_1-mf_rep_48" in lines["stata"] and "0.875" in lines["stata"]


def test_replicates_kept_on_disk_are_those_kept_in_memory(monkeypatch):
    stacked = pl.concat(t.with_columns(frame=pl.lit(name)) for name, t in FRAMES.items()).sort("x")
    in_memory = weighted(stacked, replicates=7)
    monkeypatch.setattr(replicate_weights, "_CELLS_IN_MEMORY", 0)
    assert weighted(stacked, replicates=7).equals(in_memory)


def declared(scales, **more):
    return declarations(
        Declared(
            **{
                "scales": scales,
                "is_bootstrap": False,
                "df": 12.0,
                "lonely": None,
                "has_negative": False,
                "has_zero": False,
                "elements": False,
            }
            | more
        )
    )


def test_stata_gets_strata_no_zero_and_no_long_list():
    line = " ".join(declared([0.5, 0.5, 0, 0.75])["stata"].replace("///", "").split())
    assert (
        "jkrweight(mf_rep_1-mf_rep_2 mf_rep_4, stratum( 1 1 2) multiplier( 0.5 0.5 0.75))" in line
        and "dof(12)" in line
    )
    many = declared([0.5] * 1000 + [0.25] * 1000)["stata"]
    assert "multiplier(" not in many and "forvalues r = 1001/2000" in many


def test_the_lines_carry_degrees_of_freedom_lonely_psus_and_what_sas_omits():
    assert "degf <- 12" in declared([0.1] * 10)["r"]
    lines = declared([], lonely="certainty", has_negative=True)
    assert 'survey.lonely.psu = "certainty"' in lines["r"] and "singleunit(certainty)" in lines["stata"]
    assert "SAS omits rows" in lines["sas"]
