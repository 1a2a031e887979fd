"""Totals, and the size of a group."""

import numpy as np

from mfweight.estimation.statistics.statistic import Extremes, Influence, Statistic, numeric_extremes
from mfweight.numerics.arrays import Floats
from mfweight.numerics.matrices import Coded


class Total(Statistic):
    """Σwy."""

    name = "total"
    is_total = True
    takes_skewed_interval = True

    def value(self, weight: Floats) -> Floats:
        return self.groups.sum(self.variable.numbers(), weight)

    def influence(self) -> Influence:
        return Influence(self.groups, self.variable.numbers(), np.ones(self.groups.count))

    def summands(self) -> Coded:
        return Coded.indicators(self.groups.code, self.groups.slots, self.variable.numbers())

    def change(self, moved: Floats) -> Floats:
        return moved[:, : self.groups.count]

    def extremes(self) -> Extremes | None:
        return numeric_extremes(self, may_be_binary=True, can_be_full=False)


class Size(Total):
    """Σw: the total of a variable that is 1 for every observation."""

    name = "size"
    reads = None

    def extremes(self) -> None:
        return None
