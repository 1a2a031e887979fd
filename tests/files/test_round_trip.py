"""A column that is only passed through keeps its values, whichever format goes in and comes out."""

import datetime as dt
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from helpers import codes, report, weighted, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

ROWS = 4
TEXTS = [
    "250.10",
    "250.1",
    "007",
    "7",
    "1,10",
    "٣٤",
    "１２",
    "1e3",
    "=1+1",
    "é ü",
    'a"b',
    "12345678901234567890",
    "x",
]
COLUMNS = st.fixed_dictionaries(
    {
        name: st.lists(values, min_size=ROWS, max_size=ROWS)
        for name, values in {
            "text": st.sampled_from(TEXTS),
            "whole": st.none() | st.integers(-(2**40), 2**40),
            "real": st.none() | st.integers(-(10**9), 10**9).map(lambda own: own / 1024),
            "day": st.dates(dt.date(1950, 1, 1), dt.date(2090, 1, 1)),
        }.items()
    }
)


def _write_xlsx(table, path):
    with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as book:
        table.write_excel(book)


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "xlsx": _write_xlsx,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}
READERS = {
    "csv": lambda path: pl.read_csv(path, infer_schema=False),
    "tsv": lambda path: pl.read_csv(path, infer_schema=False, separator="\t"),
    "csv.gz": lambda path: pl.read_csv(path, infer_schema=False),
    "parquet": pl.read_parquet,
    "dta": lambda path: pyreadstat.read_dta(path, output_format="polars")[0],
    "sav": lambda path: pyreadstat.read_sav(path, output_format="polars")[0],
}


@pytest.mark.parametrize("source", WRITERS)
@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(columns=COLUMNS)
def test_every_pair_of_formats(source, columns):
    table = pl.DataFrame(columns, {"text": pl.String, "whole": pl.Int64, "real": pl.Float64, "day": pl.Date})
    WRITERS[source](table.with_columns(pi=0.5), f"in.{source}")
    for kind, read in READERS.items():
        weighted(f"in.{source}", output=f"out.{kind}")
        back = read(f"out.{kind}")
        if back["text"].dtype == pl.String:
            assert back["text"].to_list() == columns["text"]
        else:
            assert [f"{own:g}" for own in back["text"]] == [
                own.replace(".10", ".1") for own in columns["text"]
            ]
            assert back["text"].n_unique() == len(set(columns["text"]))
        for name in ("whole", "real"):
            assert [None if own in ("", None) else float(own) for own in back[name]] == columns[name]
        assert back["day"].cast(pl.String).to_list() == list(map(str, columns["day"]))


def test_spss_keeps_durations_formats_and_names():
    rows = pl.DataFrame({"pi": 0.5, "wait.time": [90.0, 150_000.0], "größe": [1.5, 2.25]})
    pyreadstat.write_sav(rows, "in.sav", variable_format={"wait.time": "TIME8", "größe": "DOLLAR8.2"})
    weighted("in.sav", output="out.sav")
    back, described = pyreadstat.read_sav("out.sav", output_format="polars", disable_datetime_conversion=True)
    assert back.select(rows.columns).equals(rows)
    assert [described.original_variable_types[name] for name in rows.columns[1:]] == ["TIME8", "DOLLAR8.2"]


def test_stata_keeps_tagged_missing_values_in_a_format_that_every_edition_opens():
    rows = pl.DataFrame({"pi": 0.5, "q": pl.Series([3.0, "a", "z"], dtype=pl.Object)})
    pyreadstat.write_dta(
        rows, "in.dta", missing_user_values={"q": ["a", "z"]}, variable_value_labels={"q": {"a": "refused"}}
    )
    weighted("in.dta", output="out.dta")
    back, described = pyreadstat.read_dta("out.dta", output_format="dict", user_missing=True)
    assert list(back["q"]) == [3, "a", "z"] and described.variable_value_labels["q"] == {"a": "refused"}
    assert b"<release>118</release>" in Path("out.dta").read_bytes()


@pytest.mark.parametrize("kind", ["parquet", "dta", "sav"])
def test_awkward_names_and_labels_are_written(kind):
    write("in.csv", f'"","pi","^all$","{"a long question " * 20}","str9"\n"1",0.5,1,2,3\n"2",0.5,4,5,6\n')
    assert not codes(report("in.csv", out_dir="out", out_format=kind, accept="few_rows"))
    assert READERS[kind](f"out/in.{kind}")[:, :5].rows() == [(1, 0.5, 1, 2, 3), (2, 0.5, 4, 5, 6)]


def test_one_frames_missing_code_does_not_spread_to_another():
    for name, missing in (("A", {"q": [8.0]}), ("B", {})):
        pyreadstat.write_sav(
            pl.DataFrame({"pi": 0.5, "multiplicity": 1, "q": [1.0, 8.0]}),
            f"{name}.sav",
            missing_ranges=missing,
        )
    weighted(["A.sav", "B.sav"], output="out.sav")
    assert READERS["sav"]("out.sav")["q"][3] == 8
