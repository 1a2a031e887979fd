"""Batched sums by code, against the dense product."""

from itertools import pairwise

import numpy as np
import pytest

from mfweight.tally import Tally


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize(
    ("rows", "edges", "codes"),
    [(1, [0, 1], 1), (500, [0, 7], 3), (500, [0, 100, 101, 400], 90), (200_000, [0, 5, 150_000], 4)],
)
def test_sums_are_those_of_the_dense_product(rows, edges, codes, layout):
    rng = np.random.default_rng(rows)
    # The last code counts nowhere.
    source, code = rng.integers(edges[-1], size=rows), rng.integers(codes + 1, size=rows)
    columns, values = rng.normal(size=(2, rows)), rng.integers(-1, 5, (5, edges[-1]), dtype=np.int8)
    tally, found = Tally(source, code, codes, edges), np.zeros((codes, 5, 2))
    table = np.array([tally.column(column) for column in columns])
    for start, stop in pairwise(edges):
        tally.add(found, table, np.array(values[:, start:stop], order=layout), start)
    expected = [values[:, source] @ (columns * (code == own)).T for own in range(codes)]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_rows_that_count_nowhere_add_nothing():
    tally, found = Tally(np.arange(4), np.full(4, 2), 2, [0, 4]), np.ones((2, 1, 1))
    tally.add(found, tally.column(np.ones(4))[None], np.ones((1, 4)))
    assert (found == 1).all()
