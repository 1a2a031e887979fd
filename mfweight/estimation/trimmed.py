"""How far trimming moves an estimate. The untrimmed one is unbiased, so a shift beyond chance is bias."""

from typing import NamedTuple

import numpy as np

from mfweight.estimation.statistics.statistic import Statistic
from mfweight.numerics.arrays import Floats, divide


class Shift(NamedTuple):
    estimate: Floats
    shift: Floats
    variance: Floats

    def less(self, group: int) -> "Shift":
        """Of each group's difference from one of them."""
        return Shift(
            self.estimate - self.estimate[group],
            self.shift - self.shift[group],
            self.variance + self.variance[group],
        )


def trimming_shifts(statistic: Statistic, change: Floats) -> Shift:
    """Groups × levels, to first order, from what trimming adds to each weight."""
    groups, influence = statistic.groups, statistic.influence()
    shift, variance = np.zeros((2, groups.count, len(statistic.levels)))
    for level in range(len(statistic.levels)):
        values = influence.of_level(level)
        if statistic.is_total:
            # Trimming keeps the sum of the weights, so the values' mean plays no part.
            values = values - groups.weight @ values / groups.weight.sum()
        moved = change * values
        shift[:, level] = divide(groups.sum(moved), influence.divisor)
        variance[:, level] = divide(groups.sum(moved, moved), influence.divisor**2)
    return Shift(np.nan_to_num(statistic.estimate).reshape(shift.shape), shift, variance)
