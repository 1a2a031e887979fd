"""The shares of a categorical variable's levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.estimation.groups import Groups
from mfweight.estimation.intervals import Interval, proportion_interval
from mfweight.estimation.statistics.mean import Mean, ratio_change
from mfweight.estimation.statistics.statistic import Extremes, Influence, Statistic, StatisticOptions
from mfweight.numerics.arrays import Bools, Floats, Ints, divide, paired
from mfweight.numerics.matrices import Coded
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Item, Variable
from mfweight.variance.scores import Scores


@dataclass(frozen=True)
class _LevelInfluence(Influence):
    """I(level) − p for all levels at once, which then share their passes over the rows."""

    # Per observation, counting from 1 with 0 for missing; and slots × levels.
    level: Ints
    share: Floats

    def _scores(self, weight: Floats) -> Scores:
        return Scores(weight, self.groups.code, self.groups.slots, self.level, self.share)

    def scores(self) -> Scores:
        return self._scores(self.groups.weighting.linearised_weight)

    def of_level(self, level: int) -> Floats:
        return self._scores(self.values).of_level(level)

    def squares(self, valid: Bools | None) -> Floats:
        p = self.share[: self.groups.count]
        return np.ravel(self.divisor[:, None] * p * (1 - p))


class Proportion(Statistic):
    """Each level's share of the weight of the observations that have one."""

    name = "proportion"
    reads = "categories"

    def __init__(self, groups: Groups, variable: Variable) -> None:
        super().__init__(groups, variable)
        assert variable.categories is not None
        self._category, self.levels = variable.categories, variable.levels

    @classmethod
    def requested(cls, groups: Groups, variable: Variable, options: StatisticOptions) -> Iterator[Statistic]:
        if variable.levels:
            yield cls(groups, variable)
        yield from (ItemShare(groups, variable, item) for item in variable.items)

    def summands(self) -> Coded:
        """A column for each slot and level, after one for the slot's missing values."""
        width = len(self.levels) + 1
        pair = paired(self.groups.code, self.groups.slots, self._category + 1, width)
        return Coded.indicators(pair, self.groups.slots * width)

    def _by_level(self, totals: Floats) -> Floats:
        """From the columns of the summands, along the last axis, to groups × levels."""
        return totals.reshape(*totals.shape[:-1], self.groups.slots, -1)[..., : self.groups.count, 1:]

    @cached_property
    def _totals(self) -> Floats:
        return self._by_level(self.summands().totals(self.groups.weight))

    def value(self, weight: Floats) -> Floats:
        totals = (
            self._totals if weight is self.groups.weight else self._by_level(self.summands().totals(weight))
        )
        return divide(totals, totals.sum(axis=1, keepdims=True), np.nan).ravel()

    @property
    def _shares(self) -> Floats:
        return np.nan_to_num(self.estimate).reshape(self.groups.count, -1)

    def influence(self) -> Influence:
        share = np.pad(self._shares, [(0, self.groups.slots - self.groups.count), (0, 0)])
        ones = np.broadcast_to(1.0, len(self._category))
        return _LevelInfluence(self.groups, ones, self._totals.sum(axis=1), self._category + 1, share)

    def change(self, moved: Floats) -> Floats:
        by_level = self._by_level(moved)
        sizes = by_level.sum(axis=2, keepdims=True)
        full = self._totals.sum(axis=1, keepdims=True)
        return ratio_change(by_level - self._shares * sizes, sizes, full).reshape(len(moved), -1)

    def interval(self, se: Floats, df: Floats, settings: IntervalSettings) -> Interval:
        return proportion_interval(self.estimate, se, self.per_estimate(self.base.rows), df, settings)

    @cached_property
    def joint_table(self) -> Statistic | None:
        groups, levels = self.groups, len(self.levels)
        if groups.count < 2:
            return None
        cell = np.where(
            groups.grouping.inside & (self._category >= 0), groups.code * levels + self._category, -1
        )
        cells = Variable(self.variable.name, None, self.valid, cell, [""] * (groups.count * levels))
        return Proportion(groups.whole, cells)

    @property
    def is_proportion(self) -> bool:
        return True

    def extremes(self) -> Extremes:
        estimate = self.estimate
        return Extremes(
            no_case=np.abs(estimate) <= 1e-14, only_cases=np.abs(estimate - 1) <= 1e-14, is_binary=True
        )


class ItemShare(Mean):
    """The share of the rows that have one item, whatever others they have. It is tested on its own."""

    name = Proportion.name
    takes_skewed_interval = False

    def __init__(self, groups: Groups, variable: Variable, item: Item) -> None:
        super().__init__(
            groups, Variable(variable.name, lambda: item.chosen.astype(np.float64), variable.valid)
        )
        self.item, self._chosen, self.levels = item, item.chosen, [item.label]

    def interval(self, se: Floats, df: Floats, settings: IntervalSettings) -> Interval:
        return proportion_interval(self.estimate, se, self.base.rows, df, settings)

    @cached_property
    def joint_table(self) -> Statistic | None:
        level = self._chosen.astype(np.int8)
        level = level if self.valid is None else np.where(self.valid, level, np.int8(-1))
        return Proportion(
            self.groups, Variable(self.variable.name, None, self.valid, level, ["no", "yes"])
        ).joint_table
