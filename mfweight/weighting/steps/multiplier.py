"""Known factors within each frame: dropping rows, or one more stage of selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide, sums
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.step import KnownStep, Weights


@dataclass(eq=False)
class Multiplier(KnownStep, Adjustment):
    name: str
    # Per row; 0 drops the row.
    factor: Floats

    def emptied(self, live: Bools) -> Bools:
        return np.asarray(live & (self.factor == 0))

    def fit(self, before: Weights) -> Weights:
        return before.times_known(self.factor)

    def describe(self, final: Floats) -> Sequence[object]:
        return list(self.summaries())


def household_averaging(household: Ints, weight: Floats) -> Multiplier:
    """The step that takes each row's design weight to its household's mean."""
    members = np.bincount(household)
    mean = sums(household, weight, len(members)) / members
    return Multiplier("same weight", divide(mean[household], weight, otherwise=1.0))
