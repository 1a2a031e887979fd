"""Tables for people: in the terminal, Markdown, HTML and Excel."""

import re
import zipfile
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl
import pyreadstat
from helpers import close, report

ROWS = pl.DataFrame(
    {
        "q1": np.tile([1, 1, 1, 2], 600),
        "sex": np.repeat([1, 2, 3], [1200, 1188, 12]),
        "design_weight": 500.0,
    }
).with_columns(q1=pl.when(sex=3).then(1 + (pl.int_range(pl.len()) % 12 < 5)).otherwise("q1"))


def tables(*paths, **options):
    labels = {"q1": {1: "=SUM(A1)", 2: "No"}, "sex": {1: "Women", 2: "Men", 3: "Other"}}
    pyreadstat.write_sav(
        ROWS, "poll.sav", column_labels={"q1": "Do you vote?", "sex": "Gender"}, variable_value_labels=labels
    )
    return report("poll.sav", y="q*", report=paths, min_rows=30, **options)


def test_a_banner_has_labels_percentages_and_bases():
    tables("r.txt", "r.md", banner="sex")
    text = re.sub(" +", " ", Path("r.txt").read_text())
    for line in (
        "q1: Do you vote?",
        " Gender",
        " All Women Men Other",
        "No 25.1% 25.0% 25.0% *",
        "Unweighted base 2,400 1,200 1,188 12",
        "Margin of error ±1.7% ±2.5% ±2.5% *",
    ):
        assert f"\n{line}\n" in text
    assert "|  | All | Gender: Women | Gender: Men | Gender: Other |" in Path("r.md").read_text()


def test_a_suppressed_value_is_only_in_json_and_csv():
    for grouping in ({"banner": "sex"}, {"by": "sex", "stat": "proportion"}):
        found = tables("r.txt", "r.md", "r.html", "r.xlsx", "r.csv", difference="Women", **grouping)
        close(found["estimates"][-1]["estimate"], 5 / 12)
        sheets = "".join(
            zipfile.ZipFile("r.xlsx").read(f"xl/worksheets/sheet{n}.xml").decode() for n in (2, 3)
        )
        assert "0.25" in sheets and "0.4166" not in sheets and "0.1666" not in sheets
        for path in ("r.txt", "r.md", "r.html"):
            assert not re.search(r"(41|16)\.7%", Path(path).read_text())
        assert not re.search(r"<text[^>]*>Other<", Path("r.html").read_text())
        rows = pl.read_csv("r.csv").filter(sex="Other", level="No")
        assert rows.select("table", "suppressed").rows() == [("estimates", True), ("differences", True)]
        close(rows["estimate"], [5 / 12, 5 / 12 - 1 / 4])


def test_a_workbook_holds_numbers_and_text_and_no_formula():
    tables("r.xlsx", banner="sex", test=True)
    first = Path("r.xlsx").read_bytes()
    book, archive = fastexcel.read_excel("r.xlsx"), zipfile.ZipFile("r.xlsx")
    assert book.sheet_names == ["Contents", "q1", "Tests", "Weighting", "Methods"]
    table = book.load_sheet("q1", header_row=3, n_rows=5).to_polars()
    assert table[0, 0] == "=SUM(A1)"
    close(table["Women (A)"][:3], [0.75, 0.25, 1200])
    sheet = archive.read("xl/worksheets/sheet2.xml").decode()
    assert 'state="frozen"' in sheet and not any(b"<f>" in archive.read(name) for name in archive.namelist())
    tables("r.xlsx", banner="sex", test=True)
    assert Path("r.xlsx").read_bytes() == first
