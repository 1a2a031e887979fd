"""The standard deviation of a variable in the population."""

import numpy as np

from mfweight.estimation.statistics.statistic import Influence, Statistic
from mfweight.numerics.arrays import Floats, divide


class StandardDeviation(Statistic):
    """s² = n/(n − 1)·Σw(y − ȳ)²/Σw over a group's n rows, as in R's `svyvar`.

    The derivative of s by a row's weight is (n/(n − 1)·(y − ȳ)² − s²)/(2s·Σw).
    """

    name = "sd"

    def _squares(self, weight: Floats) -> Floats:
        """n/(n − 1)·(y − ȳ)², and 0 where y is missing."""
        y, rows = self.variable.numbers(), self.base.rows
        mean = divide(self.groups.sum(y, weight), self.base.size_under(weight))
        return self._where_valid(
            self.groups.spread(divide(rows, rows - 1)) * (y - self.groups.spread(mean)) ** 2
        )

    def _where_valid(self, values: Floats) -> Floats:
        return values if self.valid is None else np.where(self.valid, values, 0.0)

    def value(self, weight: Floats) -> Floats:
        variance = divide(
            self.groups.sum(self._squares(weight), weight), self.base.size_under(weight), np.nan
        )
        return np.sqrt(np.where((self.base.rows > 1) & (variance >= 0), variance, np.nan))

    def influence(self) -> Influence:
        sd = self.estimate
        values = self._squares(self.groups.weight) - self._where_valid(self.groups.spread(sd**2))
        # Where all values are equal, the influence is 0 under any divisor.
        return Influence(self.groups, values, 2 * np.where(sd > 0, sd, 1.0) * self.base.size)
