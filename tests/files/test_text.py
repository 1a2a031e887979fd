"""Text files as offices save them give the clean file's result, or a message that names the flag."""

import gzip
import re

import polars as pl
import pytest
import zstandard
from helpers import close, codes, only, refused, report, weighted, write

from mfweight.files import records, streams

CLEAN = "région,y,pi,in_B\nAndalucía,1234.5,0.25,1\nEste,20,0.125,0\nAndalucía,3.75,0.5,0\nEste,8,0.25,1\n"
EXPECTED = [("Andalucía", 1234.5 * 2 + 7.5), ("Este", 160 + 16)]
OTHER = pl.DataFrame({"région": ["Este"] * 2, "y": 0, "pi": 0.5, "in_A": 1})
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "continental thousands": SEMICOLONS.replace("1234,5", "1.234,5"),
    "spaced thousands": SEMICOLONS.replace("1234,5", "1\u202f234,5"),
    "percentages": CLEAN.replace("0.25", "25%").replace("0.125", "12.5 %"),
    "spaces": CLEAN.replace(",", " , "),
    "title rows": "Survey of 2024\nExported by the office,,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nEste", "\n\n,,,\nEste") + "\n\n",
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "r spaces": " ".join(f'"{name}"' for name in HEADER.split(","))
    + "\n"
    + "".join(f'"{n}" {line.replace(",", " ")}\n' for n, line in enumerate(BODY.split(), 1)),
    "stata fractions": CLEAN.replace(",0.", ",."),
    "r row names": f'"",{HEADER}\n' + "".join(f'"{n}",{line}\n' for n, line in enumerate(BODY.split(), 1)),
    "r table": f"{HEADER}\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split(), 1)),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "other letter case": f"{HEADER.upper()}\n{BODY}",
    "names with spaces": CLEAN.replace("in_B", "In B"),
    "yes and no": CLEAN.replace(",1\n", ",Yes\n").replace(",0\n", ",no\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": zstandard.compress(SEMICOLONS.encode("utf-16")),
}


def totals(content, **options):
    found = report({"A": write("A.csv", content), "B": OTHER}, by="région", estimator="sm", **options)
    return [(*row["group"].values(), row["estimate"]) for row in found["estimates"]]


@pytest.mark.parametrize("form", SAVED)
def test_same_result_as_the_clean_file(form):
    assert totals(SAVED[form]) == EXPECTED


def test_clean_text_is_not_copied(monkeypatch):
    for module, name in ((streams, "scratch"), (records, "repaired")):
        monkeypatch.delattr(module, name)
    assert totals(CLEAN) == EXPECTED


@pytest.mark.parametrize("blank", ["", "NA", ".", ".a", "#N/A", "NaN", " ", "#NULL!"])
def test_missing_values_as_packages_write_them(blank):
    write("A.csv", f"y,pi\n1,0.5\n{blank},0.5\n3,0.5\n")
    assert only("A.csv", missing="drop", stat="mean")["estimate"] == 2
    with refused("missing_value", "A.csv", "'y'", "--missing drop", lines=[3]):
        report("A.csv")


def test_na_among_words_is_a_code_unless_declared():
    write("A.csv", "country,y,pi\nNA,1,0.5\nZA,2,0.5\n")
    found = report("A.csv", by="country")
    assert [row["group"]["country"] for row in found["estimates"]] == ["NA", "ZA"]
    assert "na_kept_as_label" in codes(found)
    assert only("A.csv", by="country", na="country=NA", missing="drop")["group"] == {"country": "ZA"}


def test_survey_codes_are_missing_per_column():
    write("A.csv", "y,z,pi\n-9,-9,0.5\n4,4,0.5\n-9.0,2,0.5\n")
    found = report("A.csv", y=["y", "z"], na={"y": -9}, missing="drop")
    assert [row["estimate"] for row in found["estimates"]] == [8, -6]
    assert weighted("A.csv", na=-9)["y"].to_list() == ["-9", "4", "-9.0"]


def test_ambiguous_files_name_the_flag_that_settles_them():
    write("marks.csv", "y;design_weight\n1,234;2\n2,500;2\n")
    with refused("ambiguous_decimal", "--decimal", lines=[2, 3]):
        report("marks.csv")
    close([only("marks.csv", decimal=mark)["estimate"] for mark in ",."], [7.468, 7468])
    write("cyrillic.csv", "city,y,pi\nМосква,1,0.5\nМосква,2,0.5\n".encode("cp1251"))
    with refused("unknown_encoding", "--encoding"):
        report("cyrillic.csv")
    assert only("cyrillic.csv", encoding="cp1251", by="city")["group"] == {"city": "Москва"}
    write("both.csv", "a;b,pi\nx;y,0.5\nx;z,0.5\n")
    with refused("ambiguous_separator", "--separator"):
        report("both.csv")
    assert only("both.csv", separator="comma")["estimate"] == 4


def test_a_columns_type_does_not_depend_on_its_first_rows():
    write("A.csv", "y,multiplicity,pi\n" + "1,1,0.5\n" * 50_000 + "2.5,1.0,50%\n")
    assert only("A.csv")["estimate"] == 100_005
    write("A.csv", "y,pi\n" + "1,0.5\n" * 300_000 + "ten,0.5\n")
    with refused("not_a_number", "'ten'", lines=[300_002]):
        report("A.csv")


def test_lines_are_counted_past_titles_blanks_and_quoted_line_ends():
    write("A.csv", 'Title\nnote,y,pi\n"two\nlines",1,0.5\n\n5" pipe,2,0.5\nx,3,1.5\n')
    with refused("bad_probability", lines=[7]):
        report("A.csv")


@pytest.mark.parametrize(
    ("content", "code", "lines"),
    [
        ("", "empty_file", []),
        ("y,pi\n", "empty_file", []),
        ("y,y,pi\n1,2,0.5\n", "duplicate_header", []),
        ("y,Pi,PI\n1,0.5,0.5\n", "duplicate_header", []),
        ("y,pi,note\n1,0.5,a\n1,5,0.5,b\n3,0.5,c\n", "ragged_rows", [3]),
        ("y,pi,note\n1,0.5,a\n2,0.5,b\n3,0.\n", "ragged_rows", [4]),
        ('y,pi,note\n1,0.5,"open\n2,0.5,b\n', "unclosed_quote", [2]),
        ("y,pi\n1,0.5\ninf,0.5\n", "infinite_value", [3]),
        (gzip.compress(b"y,pi\n" + b"1,0.5\n" * 99)[:-12], "unreadable_file", []),
        (zstandard.compress(b"y,pi\n" + b"1,0.5\n" * 99)[:-3], "unreadable_file", []),
        (bytes(range(3)) * 100, "unknown_format", []),
    ],
    ids=lambda value: value if isinstance(value, str) and "," not in value else "",
)
def test_damaged_files_are_refused(content, code, lines):
    with refused(code, "A.csv", lines=lines):
        report(write("A.csv", content))


def test_a_label_is_the_same_however_a_file_stores_it():
    frames = {
        "A": pl.DataFrame({"g": [1, 2], "only_here": "x"}),
        "B": pl.DataFrame({"g": [1.0, 2.0]}),
        "C": pl.DataFrame({"G": ["１", " 2"]}),
    }
    frames = {name: table.with_columns(pi=0.5, multiplicity=1) for name, table in frames.items()}
    found = report(frames, by="g")["estimates"]
    assert [(row["group"], row["estimate"]) for row in found] == [({"g": "1"}, 6), ({"g": "2"}, 6)]


def test_long_lists_of_identifiers_meet_across_files():
    def frame(start):
        return pl.DataFrame(
            {"id": [f"u{n}" for n in range(start, start + 110_000)], "pi_A": 0.5, "pi_B": 0.5}
        )

    assert (
        report({"A": frame(0), "B": frame(70_000)}, estimator="nm")["estimator"]["parameters"]["repeats"]
        == 40_000
    )


def test_a_line_of_totals_is_noticed():
    rows = "id,y,design_weight\n" + "".join(f"u{k},2,30\n" for k in range(12))
    assert "total_row" in codes(report(write("A.csv", rows + "Total,24,360\n")))
    assert not report(write("A.csv", rows))["warnings"]


def test_groups_come_in_natural_order():
    order = ["-1", "2", "10", "5-17", "18-34", "zone 9", "zone 10"]
    found = report(pl.DataFrame({"g": sorted(order), "pi": 0.5}), by="g")["estimates"]
    assert [row["group"]["g"] for row in found] == order


def test_labels_that_look_alike_stay_apart_with_a_warning():
    found = report(write("A.csv", "g,pi\nNorth,0.5\nnorth.,0.5\n007,0.5\n7,0.5\n"), by="g")
    assert len(found["estimates"]) == 4
    assert "similar_labels" in codes(found)
