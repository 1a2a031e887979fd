"""The sample data is what its script makes, and its estimates cover its true totals."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import PHONES, RECIPES, SAMPLES, SERVICES, report

NETWORK = SAMPLES / "network"


def test_the_script_makes_the_shipped_files():
    subprocess.run([sys.executable, SAMPLES / "make.py", "made"], check=True)
    made = [path.relative_to("made") for path in Path("made").glob("*/*")]
    assert len(made) == 29
    for path in made:
        assert (Path("made") / path).read_text() == (SAMPLES / path).read_text(), path


@pytest.mark.parametrize(
    ("survey", "frames", "options"),
    [
        ("services", SERVICES, {}),
        ("phones", None, {"config": PHONES}),
        *((name, None, {"config": SAMPLES / name / "survey.toml"}) for name in RECIPES),
        ("network", NETWORK / "households.csv", {"links": NETWORK / "links.csv"}),
    ],
)
def test_estimates_are_near_the_truth(survey, frames, options):
    truth = json.loads((SAMPLES / survey / "truth.json").read_text())
    found = report(frames, y=list(truth["totals"]), stat=["size", "total"], **options)
    for row, value in zip(found["estimates"], [truth["size"], *truth["totals"].values()], strict=True):
        assert abs(row["estimate"] - value) < 2.5 * row["se"] + 1e-6
    assert not found["warnings"]
