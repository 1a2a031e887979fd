"""How far trimming moves an estimate. The untrimmed one is unbiased, so a shift beyond chance is bias."""

from typing import NamedTuple

import numpy as np

from mfweight.estimation.measures import Measure
from mfweight.estimation.totals import Groups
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


def shifts(groups: Groups, measure: Measure, change: Floats) -> Shift:
    """Groups × levels, from what trimming adds to each weight."""
    weight, found = groups.weight, []
    bottom = np.ones(len(weight)) if measure.denominator is None else measure.denominator
    divisor = groups.sum(bottom, weight) if measure.is_ratio else np.ones(groups.slots)
    for values in map(measure.numerator, range(len(measure.levels))):
        estimate = divide(groups.sum(values, weight), divisor)
        moved = change * (
            values - (estimate[groups.code] * bottom if measure.is_ratio else estimate.sum() / weight.sum())
        )
        found.append(
            [estimate, divide(groups.sum(moved), divisor), divide(groups.sum(moved, moved), divisor**2)]
        )
    return Shift(*np.array(found).transpose(1, 2, 0)[:, : groups.count])
