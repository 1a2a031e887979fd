"""Reports in each format, and users' text in them."""

import csv
import hashlib
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest
from helpers import PHONES, SAMPLES, SERVICES, close, each, margins, report, synthetic

import mfweight

KINDS = ["r.txt", "r.json", "r.csv", "r.md", "r.html", "r.xlsx"]
NETWORK = SAMPLES / "network"
FRAMES, UNITS = synthetic(psus=10)
HOSTILE = ["<script>alert(1)</script>", "=1+1", "a|b *c* [d](e)", "$x^$", "\x1b[31mred", "東京"]
RUNS = {
    "estimate": (
        "estimate",
        SERVICES,
        {"y": ["income", "sex"], "by": "region", "stat": ["mean", "proportion", "quantile"]},
    ),
    "every step": (
        "estimate",
        each(FRAMES, lambda table: table.with_columns(r=pl.col("id") % 9 > 0)),
        {
            "respondent": "r",
            "calibrate": margins(UNITS, "sex"),
            "trim": "2x",
            "replicates": 9,
            "out_dir": "o",
        },
    ),
    "banner": (
        "estimate",
        FRAMES,
        {
            "y": ["y", "region"],
            "banner": ["sex", "stratum"],
            "test": True,
            "difference": "f",
            "suppress": "nchs",
        },
    ),
    "regress": ("regress", FRAMES, {"y": "in_A", "x": ["x", "region"], "family": "logistic"}),
    "allocate": (
        "allocate",
        FRAMES,
        {"cost": {"A": 1, "B": 2, "C": 3}, "budget": 900, "screening_cost": 0.5},
    ),
    "eight frames": ("estimate", synthetic(8)[0], {"estimator": "hartley"}),
    "one frame": ("estimate", pl.DataFrame({"pi": [1.0]}), {}),
    "weights": (
        "weights",
        None,
        {"config": PHONES, "variance": "jackknife", "replicates": 20, "quiet": True},
    ),
    "compare": ("compare", None, {"config": PHONES, "by": "Area"}),
    "inspect": ("inspect", SERVICES, {}),
    "network": ("estimate", NETWORK / "households.csv", {"links": NETWORK / "links.csv", "y": "grams"}),
    "planning": ("inspect", NETWORK / "all_households.csv", {"links": NETWORK / "all_links.csv"}),
    "simulate": ("simulate", "fb-pml", {"runs": 3}),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(read(path))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def read(path):
    return Path(path).read_text(encoding="utf-8")


@pytest.mark.parametrize("run", RUNS)
def test_every_report_in_every_format(run):
    command, frames, options = RUNS[run]
    getattr(mfweight, command)(frames, report=KINDS, **options)
    # A path in the repeated command cannot be broken.
    assert max(len(line) for line in read("r.txt").splitlines() if str(SAMPLES) not in line) <= 80
    assert not re.search(r"\b(nan|None|inf)\b", read("r.txt"))
    assert json.loads(read("r.json"), parse_constant=pytest.fail)["schema_version"] == 1
    assert pl.read_csv("r.csv").height and read("r.md").startswith(f"# mfweight {command}")
    page = Page("r.html")
    assert all(address.startswith("#") for address in page.addresses)
    assert not {"script", "link", "img", "iframe"} & set(page.tags)


def test_the_csv_holds_the_json_figures():
    found = report(SERVICES, y="income", by="sex", report="r.csv")["estimates"]
    table = pl.read_csv("r.csv")
    assert table["sex"].to_list() == ["female", "male"]
    close(
        table.select("estimate", "se", "variance_street"),
        [[r["estimate"], r["se"], r["variance_by_frame"]["street"]] for r in found],
        0,
    )


def test_the_page_has_its_charts_describes_the_run_and_repeats_its_bytes():
    for name in ("r.html", "again.html"):
        report(None, config=PHONES, by="Area", calibrate=PHONES.with_name("targets.csv"), report=name)
    page = Page("r.html")
    assert page.tags.count("svg") == 5
    assert "raked to" in page.text and "effective sampling rates" in page.text
    assert read("r.html") == read("again.html")


def test_labels_stay_text():
    label = pl.col("id").mod(len(HOSTILE)).replace_strict(dict(enumerate(HOSTILE)))
    frames = each(FRAMES, lambda table: table.with_columns(label.alias("@g"), pl.col("y").alias("<b>y")))
    found = report(frames, y="<b>y", by="@g", report=KINDS, out_dir="out")
    assert sorted(row["group"]["@g"] for row in found["estimates"]) == sorted(HOSTILE)
    assert not any("\x1b" in read(kind) for kind in KINDS[:-1])
    page = Page("r.html")
    assert not {"script", "b"} & set(page.tags) and HOSTILE[0] in page.text and "$x^$" in page.text
    assert "<script>" not in read("r.md") and r"a\|b \*c\* \[d\](e)" in read("r.md")
    cells = {cell for row in csv.reader(read("r.csv").splitlines()) for cell in row}
    assert {"'=1+1", "'@g"} <= cells and not any(cell.startswith(("=", "@")) for cell in cells)
    assert set(pl.read_csv("out/A.csv")["@g"]) == set(HOSTILE)


def test_the_report_records_the_run():
    run = report(SERVICES, y="age", replicates=5, sha256=True)["run"]
    data = SERVICES["street"].read_bytes()
    assert (run["version"], run["seed"], run["options"]["scheme"]) == (mfweight.__version__, 2011, "combined")
    assert run["inputs"][2] == {
        "file": str(SERVICES["street"]),
        "bytes": len(data),
        "rows": 240,
        "sha256": hashlib.sha256(data).hexdigest(),
    }
