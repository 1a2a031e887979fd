"""Files as survey platforms, archives and spreadsheets make them."""

import bz2
import io
import lzma
import zipfile
from pathlib import Path

import polars as pl
import pytest
from helpers import close, codes, figures, only, refused, report, synthetic, write

from mfweight.files import columnar

CLEAN = "y,pi\n" + "".join(f"{value},0.5\n" for value in range(1, 13))


def zipped(data):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("README.txt", "About the data")
        archive.writestr("wave/rows.csv", data)
    return out.getvalue()


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress, zipped])
def test_compressed_files(pack):
    assert only(write("A.bin", pack(CLEAN.encode())))["estimate"] == 156
    with refused("unreadable_file", "cut short"):
        report(write("A.bin", pack(CLEAN.encode())[:-12]))


def test_a_folder_of_parquet_parts():
    Path("parts").mkdir()
    for index, part in enumerate(pl.read_csv(CLEAN.encode()).iter_slices(5)):
        part.write_parquet(f"parts/{index}.parquet")
    write("parts/_SUCCESS", "")
    assert only("parts")["estimate"] == 156


def test_a_large_parquet_file_read_by_column_gives_the_same(monkeypatch):
    frames = synthetic(psus=10)[0]
    for name, table in frames.items():
        table.with_columns(pl.when(pl.col("id") % 9 > 0).then("x")).write_parquet(f"{name}.parquet")
    paths, options = (
        [f"{name}.parquet" for name in frames],
        {"y": ["y", "x"], "stat": ["total", "mean", "quantile"], "by": "sex", "missing": "drop"},
    )
    kept = figures(paths, **options)
    monkeypatch.setattr(columnar, "_MOST_ROWS_KEPT", 0)
    close(figures(paths, **options), kept, 0)


@pytest.mark.parametrize(
    "rows", ['Spend,Chance\n"{""ImportId"":""y""}","{""ImportId"":""pi""}"\n', "#value,#meta+probability\n"]
)
def test_description_rows_that_identify_themselves_are_skipped(rows):
    found = report(write("A.csv", CLEAN.replace("\n", f"\n{rows}", 1)))
    assert found["estimates"][0]["estimate"] == 156 and "description_rows" in codes(found, "notes")


def test_other_description_rows_need_the_option():
    write("A.csv", CLEAN.replace("\n", "\nWhat did you spend?,Chance of selection\n", 1))
    with refused("not_a_number", "--skip-rows 1"):
        report("A.csv")
    assert only("A.csv", skip_rows=1)["estimate"] == 156


def test_repeated_and_like_names_matter_only_where_used():
    write("A.csv", "n,N,pi,note,note\n1,100,0.5,a,b\n2,200,0.5,c,d\n")
    assert figures("A.csv", y=["n", "N"])[:, 0].tolist() == [6, 600]
    with refused("duplicate_header"):
        report("A.csv", by="note")


def test_currency_signs():
    assert only(write("A.csv", 'y,pi\n"£1,200.50",0.5\n-£0.50,0.5\n'))["estimate"] == 2400
    with refused("mixed_currencies"):
        report(write("A.csv", "y,pi\n£1,0.5\n€2,0.5\n"))


def test_stray_quotes_that_swallow_rows_are_noticed():
    assert "quoted_rows" in codes(
        report(write("A.csv", 'y,pi,note\n1,0.5,"tall\n2,0.5,b\n3,0.5,6ft"\n4,0.5,d\n'))
    )


def test_one_date_spelt_two_ways_is_noticed():
    for name, day in (("A", "2024-05-17"), ("B", "17/05/2024")):
        write(f"{name}.csv", "y,pi,multiplicity,day\n" + f"1,0.5,1,{day}\n" * 12)
    found = report(["A.csv", "B.csv"], by="day")
    assert len(found["estimates"]) == 1 or "similar_labels" in codes(found)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b'[{"y": 1}]', "JSON"),
        (b"SQLite format 3\0", "SQLite"),
        (b"%PDF-1.7", "PDF"),
        (b"RDX3\nX\n", "R data"),
    ],
)
def test_a_foreign_format_is_named(start, name):
    with refused("unknown_format", name):
        report(write("A.dat", start))
