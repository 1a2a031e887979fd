"""Predictors as the columns of a model."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfweight.errors import listing
from mfweight.numerics.arrays import Bools, Floats
from mfweight.numerics.matrices import Block, Coded
from mfweight.survey.predictors import Interaction, Predictor


class _Scaled(NamedTuple):
    """A number's column holds the `values` slope·x + constant. A category's indicators stay as they are."""

    slope: float = 1.0
    constant: float = 0.0
    values: Floats | float = 1.0


class ModelMatrix:
    """A constant, then the numeric predictors, then the categories' indicators, then the interactions.

    Numbers are centred and scaled over the rows `inside`, which keeps their digits. `back` takes coefficients
    of these columns to those of the predictors as given, which `names` lists in the user's order.
    """

    def __init__(
        self, predictors: Sequence[Predictor], inside: Bools, interactions: Sequence[Interaction] = ()
    ) -> None:
        terms: list[Predictor | Interaction] = [*predictors, *interactions]
        self.names = ["intercept", *(name for term in terms for name in term.coefficients)]
        rows, width = len(inside), 1 + sum(predictor.values is not None for predictor in predictors)
        numbers, blocks = np.ones((rows, width)), []
        self.back = np.zeros((len(self.names), len(self.names)))
        self.back[0, 0] = 1
        # By the name of each term: its coefficients among the names.
        ends = np.cumsum([1, *(len(term.coefficients) for term in terms)]).tolist()
        self.spans = {term.name: slice(*span) for term, span in zip(terms, pairwise(ends), strict=True)}
        # Each coefficient's column, and how the predictors' columns come from their values.
        self._columns, self._scaled, column = [0], {predictor.name: _Scaled() for predictor in predictors}, 0
        for predictor in predictors:
            size, span = len(predictor.coefficients), self.spans[predictor.name]
            if predictor.values is None:
                blocks.append(Block(predictor.codes, size + 1, size, None, None, width))
                self.back[span, width : width + size] = np.eye(size)
                self._columns += range(width, width + size)
                width += size
            else:
                used, column = predictor.values[inside], column + 1
                centre, spread = used.mean(), used.std() or 1.0
                numbers[:, column] = np.where(inside, (predictor.values - centre) / spread, 0)
                self._scaled[predictor.name] = scaled = _Scaled(
                    1 / spread, -centre / spread, numbers[:, column]
                )
                self.back[span, column], self.back[0, column] = scaled.slope, scaled.constant
                self._columns.append(column)
        blocks += [self._interaction(interaction, rows) for interaction in interactions]
        self.columns = Coded([Block(None, rows, numbers.shape[1], numbers), *blocks], rows, len(self.names))

    def _interaction(self, term: Interaction, rows: int) -> Block:
        """The product of two scaled columns is (ax + b)(cy + d), and so has a part in x, in y and in 1."""
        left, right = self._scaled[term.left.name], self._scaled[term.right.name]
        start, size = self.spans[term.name].start, len(term.pairs)
        for column, (i, j) in enumerate(term.pairs, start):
            self.back[column, column] = left.slope * right.slope
            self.back[self.spans[term.left.name].start + i, column] = left.slope * right.constant
            self.back[self.spans[term.right.name].start + j, column] = left.constant * right.slope
            self.back[0, column] = left.constant * right.constant
            self._columns.append(column)
        return Block(
            term.codes(rows), size + 1, size, None, np.ones(rows) * left.values * right.values, start
        )

    def involved(self, direction: Floats) -> str:
        """The names of the coefficients that take a notable part in this direction of the columns."""
        if len(self.names) == 1:
            return ""
        share = np.abs(direction[self._columns[1:]])
        return listing(
            [name for name, part in zip(self.names[1:], share, strict=True) if part > 0.05 * share.max()], 10
        )
