"""Folders, archives and workbooks are read whole and as they are, or refused."""

import bz2
import datetime as dt
import lzma
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from helpers import only, refused, report, weighted, write


def part(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"pi": 0.5} | columns).write_parquet(path)


def test_only_folders_below_the_input_give_columns_and_they_keep_their_spelling():
    part("y=2024/survey/area=07/a.parquet", y=[1, 2])
    part("y=2024/survey/area=1%2F2/b.parquet", y=[0.5], extra=["new"])
    rows = weighted("y=2024/survey")
    assert rows.select("y", "area", "extra").rows() == [(1, "07", None), (2, "07", None), (0.5, "1/2", "new")]


@pytest.mark.parametrize(
    ("marker", "name"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
@pytest.mark.parametrize("folder", ["table", "table/data"])
def test_a_managed_table_is_refused_by_name(marker, name, folder):
    part("table/data/a.parquet", y=[1, 2])
    Path("table", marker).parent.mkdir()
    write(f"table/{marker}", "{}")
    with refused("unknown_format", name):
        report(folder)


@pytest.mark.parametrize("codec", [bz2, lzma])
def test_every_stream_of_a_compressed_file_counts(codec):
    first, second = codec.compress(b"y,pi\n1,1\n2,1\n"), codec.compress(b"40,1\n" * 500_000)
    assert only(write("whole", first + bytes(8) + second))["estimate"] == 3 + 40 * 500_000
    for damaged in (b"?" + second[1:], second[:-9]):
        with refused("unreadable_file"):
            report(write("damaged", first + damaged))


def test_a_zip_member_is_never_guessed():
    for archive, members in {
        "one.zip": ["./a.csv", "README.txt"],
        "two.zip": ["licensees.csv", "b.csv"],
    }.items():
        with zipfile.ZipFile(archive, "w") as packed:
            for member in members:
                packed.writestr(member, "y,pi\n1,1\n2,1\n")
    assert only("one.zip")["estimate"] == 3
    with refused("unknown_format", "2 files"):
        report("two.zip")


def test_a_sheets_table_may_start_in_any_column():
    with xlsxwriter.Workbook("A.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 2, ["born", "hours", "pi"])
        for row in (1, 2):
            sheet.write_datetime(row, 2, dt.date(1915, 5, row), book.add_format({"num_format": "yyyy-mm-dd"}))
            sheet.write_number(row, 3, 1.5, book.add_format({"num_format": "[h]:mm:ss"}))
            sheet.write_number(row, 4, 1)
    assert [tuple(map(str, row)) for row in weighted("A.xlsx").select("born", "hours").rows()] == [
        ("1915-05-01", "36:00:00"),
        ("1915-05-02", "36:00:00"),
    ]
