"""Answers that are parsed as categories keep the labels of their text."""

import numpy as np
import polars as pl
import pytest
from helpers import refused, report, write

from mfweight.files import streams
from mfweight.files.labels import factorize
from mfweight.files.readers import open_table
from mfweight.files.table import ReadOptions
from mfweight.notices import Log

PLAIN = ["7", "", "0", "-9", "10", "-100", "999", "32767", "-32768"]
OTHER = ["07", "00", "+7", " 7", "7 ", "-0", "-07", "7.0", "1e2", '"07"', '""', " ", "NA", "x", "32768", "٧"]


def loaded(content, options, **kind):
    table = open_table(write("answers.csv", content), "answers", options, Log(), False)
    table.load(**kind)
    return table


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("cell", PLAIN + OTHER)
def test_a_late_cell_in_another_spelling_keeps_its_label(cell, end, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK", 4096)
    usual = [["1", "7", "12"], ["2", "", "7"], ["7", "3", "-1"]] * 2000
    for place in range(3):
        odd = ["1", "1", "1"]
        odd[place] = cell
        text = "".join(",".join(row) + end for row in [list("abc"), *usual, odd, *usual[:5]])
        options = ReadOptions(na=(("c", "-1"),))
        quick, slow = (loaded(text, options, **{kind: list("abc")}) for kind in ("few", "text"))
        for column in "abc":
            found, expected = quick.labels(column), slow.labels(column)
            assert found.levels.to_list() == expected.levels.to_list()
            assert (found.codes == expected.codes).all()
            assert quick.raw(column).to_list() == slow.raw(column).to_list()


@pytest.mark.parametrize("dtype", [pl.Int8, pl.Int16])
@pytest.mark.parametrize("values", [[3], [None], [127, -128, None, 0], [2, 1, 3, 1], [None, 5, 4]], ids=str)
def test_small_integers_are_coded_in_order(values, dtype):
    codes, distinct = factorize(pl.Series(values, dtype=dtype))
    assert distinct.to_list() == sorted(set(values) - {None})
    assert np.array([*distinct, None])[codes].tolist() == values


def test_a_late_word_among_numbers_is_not_lost_beside_codes():
    rows = "q,y,pi\n" + "1,2,1\n2,,1\n" * 5000 + "1,x,1\n"
    with refused("not_a_number", "'x'", lines=[10_002]):
        report(write("answers.csv", rows), by="q", missing="drop")
