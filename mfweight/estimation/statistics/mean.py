"""Means, and ratios of two totals."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from mfweight.estimation.groups import Groups
from mfweight.estimation.statistics.statistic import (
    Extremes,
    Influence,
    Statistic,
    StatisticOptions,
    numeric_extremes,
)
from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.matrices import Coded
from mfweight.survey.observations import Variable


class Mean(Statistic):
    """R = Σwy/Σwx, where x is 1 for the observations that have a value. Its influence is (y − Rx)/Σwx."""

    name = "mean"
    takes_skewed_interval = True

    def _x(self) -> Floats | None:
        """None for 1 everywhere."""
        return None if self.valid is None else self.valid.astype(np.float64)

    def _denominator(self, weight: Floats) -> Floats:
        return self.base.size if weight is self.groups.weight else self.base.size_under(weight)

    @cached_property
    def _divisor(self) -> Floats:
        return self._denominator(self.groups.weight)

    def value(self, weight: Floats) -> Floats:
        return divide(self.groups.sum(self.variable.numbers(), weight), self._denominator(weight), np.nan)

    def _residuals(self) -> Floats:
        fitted, x = self.groups.spread(self.estimate), self._x()
        return self.variable.numbers() - (fitted if x is None else fitted * x)

    def influence(self) -> Influence:
        return Influence(self.groups, self._residuals(), self._divisor)

    def summands(self) -> Coded:
        """Residuals, in place of y, keep the digits of values that lie far from 0."""
        code, slots = self.groups.code, self.groups.slots
        return Coded.indicators(code, slots, self._residuals()).beside(
            Coded.indicators(code, slots, self._x())
        )

    def change(self, moved: Floats) -> Floats:
        residuals, denominators = moved.reshape(len(moved), 2, -1)[:, :, : self.groups.count].swapaxes(0, 1)
        return ratio_change(residuals, denominators, self._divisor)

    @property
    def is_proportion(self) -> bool:
        return bool(np.isin(self.variable.numbers(), (0, 1)).all())

    def extremes(self) -> Extremes | None:
        return numeric_extremes(self, may_be_binary=True, can_be_full=True)


class Ratio(Mean):
    """The same with another variable as x. Both totals cover the units that have both values."""

    name = "ratio"

    def __init__(self, groups: Groups, variable: Variable, over: Variable) -> None:
        super().__init__(groups, variable if over.valid is None else variable.among(over.valid))
        self._over = over if variable.valid is None else over.among(variable.valid)

    @classmethod
    def requested(cls, groups: Groups, variable: Variable, options: StatisticOptions) -> Iterator[Self]:
        assert options.over is not None
        yield cls(groups, variable, options.over)

    def _x(self) -> Floats:
        return self._over.numbers()

    def _denominator(self, weight: Floats) -> Floats:
        return self.groups.sum(self._x(), weight)

    @property
    def is_proportion(self) -> bool:
        return False

    def extremes(self) -> Extremes | None:
        return numeric_extremes(self, may_be_binary=False, can_be_full=False)


def ratio_change(residuals: Floats, denominators: Floats, full: Floats) -> Floats:
    """How far a ratio moves, when the totals of its residuals and its denominator move this far.

    A replicate that leaves nothing of the `full` sample's denominator has no ratio, and gets NaN.
    """
    left = full + denominators
    return divide(residuals, np.where(np.abs(left) <= 1e-10 * np.abs(full), 0.0, left), np.nan)
