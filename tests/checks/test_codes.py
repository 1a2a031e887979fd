"""Codes for "Don't know" and the like are no amounts."""

import numpy as np
import polars as pl
import pyreadstat
import pytest
from helpers import codes, report

SCALE = {1: "Never", 2: "Rarely", 3: "Sometimes", 4: "Often", 5: "Always"}


def warns(values, labels, **options):
    table = pl.DataFrame({"q": np.tile(values, 20).astype(float), "y": 1.5, "design_weight": 40.0})
    pyreadstat.write_sav(table, "s.sav", variable_value_labels={"q": labels})
    return "coded_variable" in codes(report("s.sav", **options))


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("q >= 4", True),
        ("NOT q < 4", True),
        ("6 - q", True),
        ("least(q, 4)", True),
        ("CASE WHEN q <= 3 THEN 'low' ELSE 'high' END", True),
        ("q BETWEEN 4 AND 5", False),
        ("q <= 2", False),
        ("q < 8", False),
        ("q IN (4, 5)", False),
        ("q >= 4 AND q <> 8", False),
        ("CASE WHEN q = 8 THEN NULL ELSE 6 - q END", False),
        ("CASE WHEN q < 8 THEN q END", False),
    ],
)
def test_an_expression_warns_only_if_it_takes_the_code_for_an_amount(sql, expected):
    assert warns([1, 2, 3, 4, 5, 8], SCALE | {8: "Don't know"}, derive={"d": sql}) == expected


@pytest.mark.parametrize("code", [{6: "Refused"}, {98: "En osaa sanoa"}, {9: "Weiß nicht"}])
def test_conditions_warn_until_the_code_is_declared_missing(code):
    values, labels = [*SCALE, *code], SCALE | code
    assert warns(values, labels, where="q > 3")
    assert warns(values, labels, adjust=[{"drop": "q > 3"}])
    assert not warns(values, labels, where="q > 3", na=f"q={values[-1]}")
    assert not warns(list(SCALE), labels, where="q > 3")


def test_targets_warn_of_a_code_in_a_band_or_a_total():
    ages, labels = [20, 40, 70, 99], {99: "Refused"}
    bands = pl.DataFrame({"variable": "q", "level": ["18-64", "65+"], "total": [0.6, 0.4]})
    assert warns(ages, labels, calibrate=bands)
    assert warns(ages, labels, calibrate=pl.DataFrame({"variable": ["q"], "total": [180_000]}))
    assert not warns(ages, {99: "99 or older"}, calibrate=bands)


@pytest.mark.parametrize(
    ("values", "labels", "expected"),
    [
        (range(11), {0: "Not at all", 10: "Extremely"}, False),
        (range(1, 10), {1: "Left", 5: "Centre", 9: "Right"}, False),
        (range(1, 7), {1: "Not at all", 6: "Don't know"}, True),
        ([*range(11), 99], {0: "Not at all", 10: "Extremely", 99: "?"}, True),
        (range(1, 4), {1: "North", 2: "East", 3: "South"}, True),
    ],
)
def test_a_scale_whose_ends_are_labelled_may_be_summed(values, labels, expected):
    assert warns(list(values), labels, y="q", stat="mean") == expected
