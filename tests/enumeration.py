"""Every possible sample of a tiny population, with its probability."""

from itertools import combinations, product
from math import prod

import numpy as np
from helpers import close


def simple(units, size):
    samples = list(combinations(units, size))
    return [(sample, 1 / len(samples)) for sample in samples]


def independent(*designs):
    return [(sum((s for s, _ in parts), ()), prod(p for _, p in parts)) for parts in product(*designs)]


def unequal(units, size):
    """A fixed-size design that favours the later units."""
    samples = list(combinations(units, size))
    chances = np.array([sum(units.index(unit) + 2 for unit in sample) for sample in samples])
    return list(zip(samples, chances / chances.sum(), strict=True))


def poisson(chances):
    return independent(
        *([((unit,), p), ((), 1 - p)] if p < 1 else [((unit,), 1)] for unit, p in chances.items())
    )


def two_stage(psus, drawn, size):
    return [
        (sample, first * second)
        for chosen, first in simple(psus, drawn)
        for sample, second in independent(*(simple(psu, size) for psu in chosen))
    ]


def inclusion(design, *units):
    return min(1.0, sum(p for sample, p in design if set(units) <= set(sample)))


def assert_unbiased(outcomes, truth):
    """`outcomes` pairs each sample's probability with its row of the report."""
    chance, estimate, variance = np.array(
        [(p, row["estimate"], row["variance"]) for p, row in outcomes], float
    ).T
    close(chance.sum(), 1)
    close(chance @ estimate, truth)
    close(chance @ variance, chance @ (estimate - truth) ** 2)
