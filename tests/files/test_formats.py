"""Typed formats in and out."""

import datetime
import gzip
import sys
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from helpers import SERVICES, close, codes, figures, only, refused, report, weighted, write

TABLES = {name: pl.read_csv(path, schema_overrides={"id": pl.String}) for name, path in SERVICES.items()}
WRITERS = {
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "arrows": pl.DataFrame.write_ipc_stream,
    "xlsx": pl.DataFrame.write_excel,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}
OPTIONS = {"y": ["nights", "income"], "by": "region", "stat": ["total", "mean"]}
CODED = pl.DataFrame({"area": [1.0, 2.0, 1.0, 2.0], "y": [5.0, 99.0, 7.0, 1.0], "pi": 0.5})
LABELS = {"variable_value_labels": {"area": {1: "North", 2: "South"}}, "column_labels": {"y": "Income"}}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_csv_result(kind):
    for name, table in TABLES.items():
        WRITERS[kind](table, f"{name}.{kind}")
    close(figures([f"{name}.{kind}" for name in TABLES], **OPTIONS), figures(SERVICES, **OPTIONS))


def test_frames_may_come_in_different_formats():
    pyreadstat.write_sav(TABLES["shelter"], "shelter.sav")
    mixed = SERVICES | {"shelter": "shelter.sav", "street": TABLES["street"].lazy()}
    close(figures(mixed, **OPTIONS), figures(SERVICES, **OPTIONS))
    close(weighted(mixed)["mf_weight"], weighted(SERVICES)["mf_weight"])


def test_a_workbook_with_titles_and_several_sheets():
    with xlsxwriter.Workbook("book.xlsx") as book:
        book.add_worksheet("Cover").write_column(0, 0, ["About", "this survey"])
        notes = book.add_worksheet("Notes")
        notes.write_row(0, 0, ["column", "meaning"])
        notes.write_row(1, 0, ["y", "income"])
        sheet = book.add_worksheet("Data")
        for row, cells in enumerate(
            [["A title"], [], ["y", "pi", "z"], [1 / 3, 0.5, 1], [], ["2", 0.5, "x"]]
        ):
            sheet.write_row(row, 0, cells)
    with refused("ambiguous_sheet", "--sheet", "sheets: Notes, Data"):
        report("book.xlsx")
    close(only("book.xlsx", sheet="data")["estimate"], 14 / 3, 1e-15)
    with refused("not_a_number", lines=[6]):
        report("book.xlsx", sheet=3, y="z")


def test_dates_in_a_workbook_stay_dates():
    pl.DataFrame({"day": [datetime.date(2024, 3, 1)] * 2, "pi": 0.5}).write_excel("A.xlsx")
    assert only("A.xlsx", by="day")["group"] == {"day": "2024-03-01"}


def test_spss_labels_and_missing_codes_are_honoured_and_kept():
    pyreadstat.write_sav(CODED, "A.sav", missing_ranges={"y": [99]}, **LABELS)
    found = report("A.sav", by="area", missing="drop")["estimates"]
    assert [(row["group"]["area"], row["estimate"]) for row in found] == [("North", 24), ("South", 2)]
    assert only("A.sav", where="area = 'North'")["estimate"] == 24
    weighted("A.sav", output="out.sav")
    rows, meta = pyreadstat.read_sav("out.sav", user_missing=True, output_format="polars")
    assert rows["y"].to_list() == CODED["y"].to_list()
    assert meta.missing_ranges == {"y": [{"lo": 99, "hi": 99}]}
    assert meta.variable_value_labels == LABELS["variable_value_labels"]
    assert meta.column_names_to_labels["y"] == "Income"


def test_stata_labels_are_kept():
    pyreadstat.write_dta(CODED, "A.dta", **LABELS)
    weighted("A.dta", output="out.dta")
    rows, meta = pyreadstat.read_dta("out.dta", output_format="polars")
    assert meta.variable_value_labels == LABELS["variable_value_labels"]
    assert rows["mf_weight"].to_list() == [2] * 4


@pytest.mark.parametrize("kind", ["parquet", "dta", "sav"])
def test_typed_output_keeps_codes_and_repeats_its_bytes(kind):
    for name in ("one", "two"):
        expected = weighted(SERVICES, output=f"{name}.{kind}", replicates=3)
    path = f"one.{kind}"
    rows = (
        pl.read_parquet(path)
        if kind == "parquet"
        else getattr(pyreadstat, f"read_{kind}")(path, output_format="polars")[0]
    )
    assert rows["id"][0] == "00002"
    for column in ("income", "nights", "mf_weight", "mf_rep_3"):
        close(rows[column], expected[column], 1e-15)
    assert Path(path).read_bytes() == Path(f"two.{kind}").read_bytes()


def test_names_that_stata_forbids_are_changed_with_a_note():
    found = report(CODED.with_columns(**{"net income": 1, "in": 2}), out_dir="out", out_format="dta")
    assert "columns_renamed" in codes(found, "notes")
    assert {"net_income", "v_in"} < set(pyreadstat.read_dta("out/sample.dta", output_format="dict")[0])


def test_text_output_keeps_every_value_as_it_was():
    lines = ["code,note,y,pi", '007,"=1+1, ""so""",1.50,.5', "1e3, x ,NA,50%"]
    weighted(write("A.csv", "\n".join(lines)), output="out.csv.gz")
    written = gzip.decompress(Path("out.csv.gz").read_bytes()).decode().splitlines()
    assert all(new.startswith(f"{old},") for old, new in zip(lines, written, strict=True))


@pytest.mark.parametrize("kind", ["parquet", "arrow", "xlsx", "sav", "dta"])
def test_a_file_cut_short_is_refused(kind):
    WRITERS[kind](TABLES["street"], f"whole.{kind}")
    with refused("unreadable_file", f"cut.{kind}"):
        report(write(f"cut.{kind}", Path(f"whole.{kind}").read_bytes()[:3000]))


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [("pyreadstat", {"output": "out.dta"}, "stats"), ("matplotlib", {"report": "out.html"}, "html")],
)
def test_a_missing_extra_names_its_install_command(module, options, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with refused("missing_extra", f'pip install ".[{extra}]"', exit_code=2):
        weighted(SERVICES, **options)


def test_a_reading_option_that_fits_no_input_is_refused():
    with refused("option_not_used", "--sheet", exit_code=2):
        report(SERVICES, sheet="Data")
