"""Over every possible sample, estimates average to the total and variance estimates to the variance."""

from itertools import product
from math import prod

import numpy as np
import polars as pl
import pytest
from enumeration import assert_unbiased, inclusion, independent, poisson, simple, two_stage, unequal
from helpers import only

Y = [3.0, 11.0, 4.5, 8.0, 1.0, 15.0, 6.5, 2.0, 9.0]
TWO = {"A": simple([0, 1, 2, 3, 4], 2), "B": simple([2, 3, 4, 5], 3)}
THREE = {"A": simple([0, 1, 2, 3], 2), "B": simple([1, 2, 3, 4], 3), "C": simple([3, 4, 5], 2)}
FIXED_SHARES = [
    {"estimator": "sm"},
    {"estimator": "pm"},
    {"estimator": "cm"},
    {"estimator": "screening"},
    {"theta": {"A": 0.3}},
]


def population(designs, **columns):
    size = 1 + max(unit for design in designs.values() for sample, _ in design for unit in sample)
    pi = {
        f"pi_{name}": [float(inclusion(own, unit)) for unit in range(size)] for name, own in designs.items()
    }
    return pl.DataFrame({"id": range(size), "y": Y[:size], **pi, **columns})


def outcomes(designs, table_of, options_of=lambda _: {}, **options):
    for drawn in product(*designs.values()):
        samples = dict(zip(designs, (list(sample) for sample, _ in drawn), strict=True))
        frames = {name: table_of(name)[rows] for name, rows in samples.items()}
        yield prod(p for _, p in drawn), only(frames, **options, **options_of(samples))


@pytest.mark.parametrize("designs", [TWO, THREE], ids=["two", "three"])
@pytest.mark.parametrize("options", [*FIXED_SHARES, {"estimator": "nm"}], ids=str)
def test_simple_random_samples(designs, options):
    units = population(designs)
    units = units.with_columns(pl.col("y") * (-1) ** pl.col("id")) if "nm" in options.values() else units
    assert_unbiased(outcomes(designs, lambda _: units, **options), units["y"].sum())


@pytest.mark.parametrize("designs", [TWO, THREE], ids=["two", "three"])
@pytest.mark.parametrize("estimator", ["hm", "hm2"])
def test_hybrids_when_some_units_tell_only_their_multiplicity(designs, estimator):
    units = population(designs).with_columns(multiplicity=pl.sum_horizontal(pl.col("^pi_.*$") > 0))

    def table_of(name):
        hidden = pl.when(pl.col("id") != 2).then(pl.col("^pi_.*$"))
        return units.with_columns(hidden, pi=pl.col(f"pi_{name}"))

    assert_unbiased(outcomes(designs, table_of, estimator=estimator), units["y"].sum())


@pytest.mark.parametrize("estimator", ["sm", "pm", "cm", "nm"])
def test_stratified_sample_with_a_certainty_stratum(estimator):
    designs = {
        "A": independent(simple([0, 1, 2], 2), simple([3, 4, 5, 6], 2), simple([7], 1)),
        "B": simple([1, 2, 3, 7, 8], 4),
    }
    units = population(designs, stratum_A=[1, 1, 1, 2, 2, 2, 2, 3, None])
    units = units.with_columns(pl.col("y") * (-1) ** pl.col("id"))
    found = outcomes(designs, lambda _: units, estimator=estimator, col={"A:stratum": "stratum_A"})
    assert_unbiased(found, units["y"].sum())


@pytest.mark.parametrize("options", FIXED_SHARES, ids=str)
def test_unequal_probabilities_with_a_joint_matrix(options):
    designs = {"A": unequal([0, 1, 2, 3, 4], 3), "B": simple([2, 3, 5], 2)}

    def joint(samples):
        rows = samples["A"]
        np.savetxt("joint.csv", [[inclusion(designs["A"], i, j) for j in rows] for i in rows], delimiter=",")
        return {"joint": {"A": "joint.csv"}}

    units = population(designs)
    assert_unbiased(outcomes(designs, lambda _: units, joint, **options), units["y"].sum())


@pytest.mark.parametrize("estimator", ["sm", "pm", "cm", "nm"])
def test_poisson_samples(estimator):
    designs = {"A": poisson({0: 1, 1: 0.3, 2: 0.6, 3: 0.2}), "B": poisson({2: 0.5, 3: 0.7, 4: 1})}
    units = population(designs).with_columns(pl.col("^pi_.*$").round(12))
    assert_unbiased(
        outcomes(designs, lambda _: units, estimator=estimator, design="poisson"), units["y"].sum()
    )


@pytest.mark.parametrize("variance", ["analytic", "jackknife"])
@pytest.mark.parametrize("estimator", ["sm", "pm"])
def test_two_stage_sample(estimator, variance):
    designs = {"A": two_stage([(0, 1, 2), (3, 4, 5), (6, 7)], 2, 2), "B": simple([1, 6, 8], 2)}
    units = population(designs)
    clustered = units.with_columns(psu=pl.col("id") // 3, fpc=3, fpc2=pl.Series([3] * 6 + [2] * 3))
    found = outcomes(
        designs, lambda name: clustered if name == "A" else units, estimator=estimator, variance=variance
    )
    assert_unbiased(found, units["y"].sum())


def test_subpopulation_keeps_the_design_whole():
    units = population(TWO)
    found = outcomes(TWO, lambda _: units, estimator="pm", where="id > 0")
    assert_unbiased(found, units["y"][1:].sum())


def test_one_frame_gives_the_textbook_variance():
    designs = {"A": simple(range(6), 3)}
    units = population(designs).with_columns(y=pl.Series([1, 4, 2, 8, 5, 7]))
    assert sum(p * row["variance"] for p, row in outcomes(designs, lambda _: units)) == pytest.approx(45)
