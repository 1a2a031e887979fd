"""Quantiles, with Woodruff's intervals."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from mfweight.estimation.groups import Groups
from mfweight.estimation.intervals import Interval
from mfweight.estimation.statistics.mean import Mean
from mfweight.estimation.statistics.statistic import Influence, Statistic, StatisticOptions
from mfweight.numerics.arrays import Bools, Floats, counts, divide, order_by
from mfweight.numerics.distributions import t_quantile
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Variable

MEDIAN = 0.5
# A distribution function that reaches p but for rounding has reached it.
_SLACK = 1e-11


class Distribution:
    """One variable's observations, sorted within each group."""

    def __init__(self, groups: Groups, variable: Variable) -> None:
        self.values, count = variable.numbers(), groups.count
        group = groups.code if variable.valid is None else np.where(variable.valid, groups.code, count)
        members = np.split(order_by(group, count).astype(np.int32), np.cumsum(counts(group, count + 1)))[
            :count
        ]
        self._orders = [rows[np.argsort(self.values[rows])] for rows in members]

    def quantiles(self, weight: Floats, p: Floats) -> Floats:
        """Groups × k: the smallest values at which the weighted distribution function reaches `p`."""
        quantiles = np.full(p.shape, np.nan)
        for group, order in enumerate(self._orders):
            sorted_weight = weight[order]
            reached = np.cumsum(sorted_weight)
            if not len(order) or reached[-1] <= 0 or np.isnan(p[group]).any():
                continue
            if sorted_weight.min() < 0:
                # With negative weights the function can fall, and counts only after the last of equal values.
                is_last = np.append(np.diff(self.values[order]) > 0, True)
                reached = np.maximum.accumulate(np.where(is_last, reached, -np.inf))
            wanted = np.clip(p[group] - _SLACK, _SLACK, 1 - _SLACK) * sorted_weight.sum()
            quantiles[group] = self.values[order[np.searchsorted(reached, wanted)]]
        return quantiles


class Quantile(Statistic):
    """Woodruff (1952): the interval for the share of units at or below the quantile, read back as values.

    That share is a mean, so every variance method serves, the jackknife too; a jackknife of the quantile
    itself would be inconsistent. The standard error is the interval's width over 2t.
    """

    name = "quantile"

    def __init__(self, groups: Groups, variable: Variable, distribution: Distribution, p: float) -> None:
        super().__init__(groups, variable)
        self._distribution, self._p, self.quantile = distribution, p, p

    @classmethod
    def requested(cls, groups: Groups, variable: Variable, options: StatisticOptions) -> Iterator[Self]:
        distribution = Distribution(groups, variable)
        return (cls(groups, variable, distribution, p) for p in options.quantiles or (MEDIAN,))

    def value(self, weight: Floats) -> Floats:
        return self._distribution.quantiles(weight, np.full((self.groups.count, 1), self._p))[:, 0]

    def _compared(self, relation: Callable[[Floats, Floats], Bools], points: Floats) -> Bools:
        """Whether each observation has a value that stands in this relation to its group's point."""
        holds = relation(self._distribution.values, np.append(points, np.nan)[self.groups.code])
        return holds if self.valid is None else holds & self.valid

    def _share_up_to(self, points: Floats) -> Statistic:
        def indicator() -> Floats:
            return self._compared(np.less_equal, points).astype(np.float64)

        return Mean(self.groups, Variable(self.variable.name, indicator, self.valid))

    @cached_property
    def basis(self) -> Statistic:
        return self._share_up_to(self.estimate)

    @cached_property
    def rival(self) -> Statistic | None:
        """At the foot of a tie, nearly all of the uncertainty is in the share strictly below."""
        tied = self.groups.sum(self._compared(np.equal, self.estimate) & (self.groups.weight != 0)) > 1
        if not tied.any():
            return None
        return self._share_up_to(np.where(tied, np.nextafter(self.estimate, -np.inf), self.estimate))

    def influence(self) -> Influence:
        """That of the share, which is the quantile's but for the density."""
        return self.basis.influence()

    def interval(self, se: Floats, df: Floats, settings: IntervalSettings) -> Interval:
        t = t_quantile(0.5 + settings.confidence / 2, df)
        lower, upper = self._p - t * se, self._p + t * se
        low, high = self._distribution.quantiles(self.groups.weight, np.column_stack([lower, upper])).T
        doubtful = (lower < 0) | (upper > 1) | (low == high)
        return Interval(
            estimate=self.estimate, se=divide(high - low, 2 * t), low=low, high=high, doubtful=doubtful
        )
