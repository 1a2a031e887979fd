"""The linearised values of a statistic, for every group at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, paired
from mfweight.numerics.matrices import Coded


@dataclass(frozen=True)
class Scores:
    """One column per group: `values` (weight × linearised value) on the group's entries, and 0 elsewhere.

    Proportions have one per group and level: the weights in `values` times I(level) − share. `level`
    counts from 1, and entries with 0 are missing.
    """

    values: Floats
    group: Ints
    groups: int
    level: Ints | None = None
    # Groups × levels.
    share: Floats | None = None

    @property
    def levels(self) -> int:
        return 1 if self.share is None else self.share.shape[1]

    @cached_property
    def coded(self) -> Coded:
        """Entries × the columns that `reduce` takes."""
        if self.level is None:
            return Coded.indicators(self.group, self.groups, self.values)
        width = self.levels + 1
        pair = paired(self.group, self.groups, self.level, width)
        return Coded.indicators(pair, self.groups * width, self.values)

    def reduce(self, matrix: Floats) -> Floats:
        """From the columns of `coded` to the statistic's, along the last axis."""
        if self.share is None:
            return matrix
        by_level = matrix.reshape(len(matrix), self.groups, self.levels + 1)[:, :, 1:]
        centred = by_level - self.share * by_level.sum(axis=2, keepdims=True)
        return np.asarray(centred.reshape(len(matrix), self.share.size))

    def of_level(self, level: int) -> Floats:
        """Each entry's value in its own group's column for this level."""
        if self.level is None or self.share is None:
            return self.values
        residual = (self.level == level + 1) - self.share[:, level].take(self.group) * (self.level > 0)
        return np.asarray(self.values * residual)

    def column(self, index: int) -> Floats:
        group, level = divmod(index, self.levels)
        return np.asarray(self.of_level(level) * (self.group == group))

    def of_group(self, group: int) -> "Scores":
        """The columns of one group alone."""
        share = None if self.share is None else self.share[[group]]
        return Scores(
            np.where(self.group == group, self.values, 0.0), np.zeros_like(self.group), 1, self.level, share
        )
