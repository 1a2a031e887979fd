"""Outputs appear together or not at all, and only where they belong."""

import os
from pathlib import Path

import polars as pl
import pytest
from helpers import SERVICES, close, refused, report, weighted, write

import mfweight
from mfweight.files.staging import Staging


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_failed_rename_restores_the_earlier_files(monkeypatch):
    write("one", "old")
    replace = os.replace

    def fail_on_third(source, target):
        if target.endswith("three"):
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_on_third)
    with pytest.raises(mfweight.FileError), Staging() as staging:
        for name in ("one", "two", "three"):
            with staging.open(name) as out:
                out.write(b"new")
    assert contents() == {"one": b"old"}


def test_one_unwritable_output_withholds_the_others():
    with refused("cannot_write", "nowhere", exit_code=1):
        report(SERVICES, out_dir="new/out", report="nowhere/report.json")
    assert not os.listdir()


@pytest.mark.parametrize(
    "options", [{"output": "./A.csv"}, {"output": "link.csv"}, {"out_dir": "."}, {"report": "A.csv"}], ids=str
)
def test_an_input_is_never_overwritten(options):
    os.symlink(write("A.csv", "y,pi\n1,0.5\n2,0.5\n"), "link.csv")
    before = contents()
    with refused("overwrites_input", exit_code=2):
        weighted("A.csv", **options)
    assert contents() == before


def test_frame_names_cannot_steer_files():
    names = ["../up", "/root", "a/b", "a_b", "report", "CON"]
    weighted(pl.DataFrame({"frame": names, "pi": 0.5, "multiplicity": 1}), out_dir="out")
    assert {Path(path).parent.name for path in contents()} == {"out"}
    assert sorted(pl.read_csv(path)["frame"].item() for path in Path("out").glob("*.csv")) == sorted(names)


def test_existing_weights_are_replaced_only_on_request():
    first = weighted(SERVICES, out_dir="out", replicates=3)
    again = [f"out/{name}.csv" for name in SERVICES]
    with refused("existing_weights", "--replace"):
        weighted(again)
    second = weighted(again, replace=True)
    assert second.columns == first.columns[:-3]
    close(second["mf_weight"], first["mf_weight"])
