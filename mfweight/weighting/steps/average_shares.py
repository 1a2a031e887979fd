"""Shares for the rows that do not know their frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.survey.model import UnknownFrames
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.steps.sharing import answer_phase
from mfweight.weighting.steps.step import Redo, Replicate, Step, Weights


@dataclass(eq=False)
class AverageShares(Step):
    """Such a row takes the weighted mean share of those in its class that know. It follows the sharing."""

    unknown: UnknownFrames
    name = "shares"

    @property
    def _unshared(self) -> Weights:
        assert self.before.unshared is not None
        return self.before.unshared

    def _means(self, rows: Ints | slice, shared: Floats, unshared: Floats) -> Floats:
        """Each class's mean share, from the weights of these `rows` after and before sharing."""
        classes = self.unknown.classes
        code, is_unknown, knows = classes.code[rows], self.unknown.rows[rows], self.unknown.knowing[rows]
        known = sums(code, unshared * knows, classes.size)
        if len(lost := np.flatnonzero((known <= 0) & (sums(code, unshared * is_unknown, classes.size) > 0))):
            message = f"no row knows its frames in {classes.name(lost[0])}."
            raise DataError("no_overlap_information", message, "Merge that class with another.")
        return divide(sums(code, shared * knows, classes.size), known)

    def _factors(self, rows: Ints | slice, means: Floats) -> Floats:
        return np.where(self.unknown.rows[rows], means[self.unknown.classes.code[rows]], 1.0)

    def fit(self, before: Weights) -> Weights:
        classes = self.unknown.classes
        self._mean = self._means(slice(None), before.weight, self._unshared.weight)
        self._known = sums(classes.code, self._unshared.weight * self.unknown.knowing, classes.size)
        self._factor = self._factors(slice(None), self._mean)
        return before.times_estimated(self._factor)

    def keys(self) -> Sequence[Ints | None]:
        return [self.unknown.classes.code, self.unknown.rows + 2 * self.unknown.knowing.astype(np.int8)]

    def redo(self, cells: Cells) -> Redo:
        shared, unshared = cells.total(self.before.base), cells.total(self._unshared.base)

        def factors(replicate: Replicate) -> Floats:
            means = self._means(cells.first, shared * replicate.ratio, unshared * replicate.unshared)
            return self._factors(cells.first, means)

        return factors

    def correction(self) -> Correction:
        """A class's mean share is a ratio of shared to unshared weights, and scales its unknown rows' z."""
        code, size = self.unknown.classes.code, self.unknown.classes.size
        per_known = self.unknown.knowing * divide(1.0, self._known)[code]
        numerator = Coded.indicators(code, size, -per_known * self.before.weight)
        denominator = Coded.indicators(code, size, per_known * self._mean[code] * self._unshared.weight)
        totals = Coded.indicators(code, size, self.unknown.rows * divide(1.0, self._mean)[code])
        return Correction(
            columns=numerator.beside(denominator),
            slopes=totals.beside(totals).cross,
            lag=np.repeat([0.0, 1.0], size),
        )

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        """An unknown row's true share varies about the mean as the shares of its class do."""
        code, size = self.unknown.classes.code, self.unknown.classes.size
        squares = sums(
            code, divide(self.before.weight**2, self._unshared.weight) * self.unknown.knowing, size
        )
        noise = np.maximum(divide(squares, self._known * self._mean**2) - 1, 0)
        return answer_phase(np.where(self.unknown.rows, noise[code], 0.0), fraction, self.before.weight)

    def describe(self, final: Floats) -> Sequence[object]:
        return [Shares(self._factor)]
