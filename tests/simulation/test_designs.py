"""The simulated designs draw what they claim."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from helpers import close
from scipy import stats

from mfweight.simulation.designs import RaoSampford, Stratified, TwoStage

VALUES = np.array([3.0, 9, 1, 4, 12, 7, 2, 8])
UNITS = np.arange(8)
DESIGNS = {
    "stratified": Stratified(UNITS, UNITS // 5, 5),
    "two-stage": TwoStage(UNITS, UNITS // 3, 4, 2),
    "rao-sampford": RaoSampford(UNITS, np.array([1.0, 2, 3, 1, 30, 2, 5, 4]), 4),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_inclusion_probabilities_and_exact_variance(name):
    design, rng = DESIGNS[name], np.random.default_rng(0)
    samples = [design.draw(rng)[0] for _ in range(6000)]
    np.testing.assert_allclose(np.bincount(np.concatenate(samples)) / 6000, design.pi, atol=0.025)
    close(np.var([(VALUES / design.pi)[sample].sum() for sample in samples]), design.variance(VALUES), 0.06)


def test_sampfords_distribution():
    design, rng = RaoSampford(UNITS[:5], np.array([1.0, 2, 3, 4, 5]), 2), np.random.default_rng(1)
    pairs, pi = [list(pair) for pair in combinations(range(5), 2)], design.pi
    chance = np.array([(pi / (1 - pi))[pair].prod() * (1 - pi)[pair].sum() for pair in pairs])
    chance /= chance.sum()
    errors = np.array([(VALUES[:5] / pi)[pair].sum() for pair in pairs]) - VALUES[:5].sum()
    close(design.variance(VALUES[:5]), chance @ errors**2)
    seen = Counter(tuple(sorted(design.draw(rng)[0])) for _ in range(4000))
    assert stats.chisquare([seen[tuple(pair)] for pair in pairs], 4000 * chance).pvalue > 0.001
