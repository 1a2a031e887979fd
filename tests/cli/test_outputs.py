"""Exit 0 means that every requested file is whole and current."""

import os
from pathlib import Path

import pytest
from helpers import (
    ENVIRONMENT,
    SERVICE_FILES,
    SERVICES,
    cli,
    close,
    codes,
    figures,
    refused,
    report,
    shell,
    weighted,
    write,
)

resource = pytest.importorskip("resource")
FILES = " ".join(SERVICE_FILES)


@pytest.mark.parametrize(
    "command", [["weights"], ["estimate", "-y", "age", "--stat", "proportion", "--format", "json"]]
)
def test_a_cut_standard_output_is_exit_1_even_unbuffered(command):
    with open("out", "wb") as out:
        done = cli(
            *command,
            *SERVICE_FILES,
            stdout=out,
            env=ENVIRONMENT | {"PYTHONUNBUFFERED": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)),
        )
    assert done.returncode == 1 and b"Traceback" not in done.stderr


def test_a_reader_that_leaves_hides_no_refusal_and_withholds_no_file():
    assert shell(f"mfweight estimate {FILES} -y income --by id --strict --out-dir out | true").returncode == 4
    assert not os.listdir()
    assert shell(f"mfweight estimate {FILES} -y income --by id --out-dir out | true").returncode == 0
    assert len(os.listdir("out")) == 5


def test_an_open_descriptor_is_written_as_it_stands():
    write("log", "earlier\n")
    assert shell(f"mfweight weights {FILES} -q -o /dev/stdout >> log").returncode == 0
    assert Path("log").read_text().startswith("earlier\nid,")


def test_no_spelling_of_an_input_is_overwritten():
    write("a.csv", "pi\n0.5\n0.5\n")
    write("rates.csv", "frame,true,reported,probability\nshelter,shelter,shelter+street,0.1\n")
    with refused("overwrites_input", exit_code=2):
        weighted("a.csv", output="missing/../a.csv")
    with refused("overwrites_input", exit_code=2):
        weighted(SERVICES, misclassification="rates.csv", output="rates.csv")


def test_files_of_an_earlier_run_do_not_pass_for_this_ones():
    weighted(SERVICES, replicates=5, output="w.csv")
    weighted(SERVICES, output="w.csv")
    assert os.listdir() == ["w.csv"]
    report(SERVICES, out_dir="out")
    assert "stale_files" in codes(report(SERVICES, out_dir="out", out_format="parquet"))


def test_our_own_scales_read_back():
    weighted(SERVICES, variance="jackknife", replicates=30, output="w.csv", keep="income")
    back = figures(
        "w.csv",
        y="income",
        col={"design_weight": "mf_weight"},
        replicate_weights="mf_rep_",
        replicate_scale="w.scales.json",
    )
    close(back, figures(SERVICES, y="income", variance="jackknife", replicates=30))
