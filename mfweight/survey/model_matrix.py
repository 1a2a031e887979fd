"""Predictors as the columns of a model."""

from collections.abc import Sequence

import numpy as np

from mfweight.errors import listing
from mfweight.numerics.arrays import Bools, Floats
from mfweight.numerics.matrices import Block, Coded
from mfweight.survey.predictors import Predictor


class ModelMatrix:
    """A constant, then the numeric predictors, then the categories' indicators.

    Numbers are centred and scaled over the rows `inside`, which keeps their digits. `back` takes coefficients
    of these columns to those of the predictors as given, which `names` lists in the user's order.
    """

    def __init__(self, predictors: Sequence[Predictor], inside: Bools) -> None:
        self.names = ["intercept", *(name for predictor in predictors for name in predictor.coefficients)]
        rows, width = len(inside), 1 + sum(predictor.values is not None for predictor in predictors)
        numbers, blocks = np.ones((rows, width)), []
        self.back = np.zeros((len(self.names), len(self.names)))
        self.back[0, 0] = 1
        # Each predictor's coefficients among the names.
        self.spans: list[slice] = []
        coefficient, column = 1, 0
        for predictor in predictors:
            size = len(predictor.coefficients)
            if predictor.values is None:
                blocks.append(Block(predictor.codes, size + 1, size, None, None, width))
                self.back[coefficient : coefficient + size, width : width + size] = np.eye(size)
                width += size
            else:
                used, column = predictor.values[inside], column + 1
                centre, spread = used.mean(), used.std() or 1.0
                numbers[:, column] = np.where(inside, (predictor.values - centre) / spread, 0)
                self.back[coefficient, column], self.back[0, column] = 1 / spread, -centre / spread
            self.spans.append(slice(coefficient, coefficient + size))
            coefficient += size
        self.columns = Coded([Block(None, rows, numbers.shape[1], numbers), *blocks], rows, width)

    def involved(self, direction: Floats) -> str:
        """The names of the coefficients that take a notable part in this direction of the columns."""
        share = np.abs(direction[np.abs(self.back[1:]).argmax(axis=1)])
        return listing(
            [name for name, part in zip(self.names[1:], share, strict=True) if part > 0.05 * share.max()], 10
        )
