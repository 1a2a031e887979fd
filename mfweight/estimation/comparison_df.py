"""The one rule for the degrees of freedom of differences, letters, tests and a term's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Floats, divide

# On fewer degrees of freedom, a group's variance is too uncertain to judge its own part in a difference.
FEW_DF = 10


@dataclass(frozen=True)
class GroupPrecision:
    """Each group's variance and degrees of freedom, along the first axis, and those of all rows together."""

    variance: Floats
    df: Floats
    overall_df: float

    def difference_df(self, reference: int) -> Floats:
        """Of each group less the `reference`. Groups may share PSUs, so it is at most that of all rows."""
        return np.minimum(self._pairwise(reference), self.overall_df)

    def contrast_df(self, groups: Sequence[int]) -> float:
        """Of a contrast among these groups, by the rule for two. Only a group of few units lowers it."""
        variance, df = self.variance[list(groups)], self.df[list(groups)]
        if (df >= FEW_DF).all():
            return self.overall_df
        pooled = [divide(part.sum() ** 2, (part**2 / df).sum(), np.inf) for part in (variance, 1 / (df + 1))]
        return float(np.min([*pooled, self.overall_df]))

    def rao_scott_df(self) -> float:
        """Satterthwaite's for the mean of the design effects, each of which has its difference's df."""
        return min(self._harmonic_mean(), self.overall_df)

    def wald_df(self) -> float:
        """The d of a test of k differences, such that its F has their harmonic mean as d − k + 1."""
        return min(self._harmonic_mean() + len(self.df) - 2, self.overall_df)

    def _pairwise(self, reference: int) -> Floats:
        """Welch's (1947) df, guarded where a group has few units.

        Such a group's variance often falls far too low, and Welch's formula then gives the difference the
        other group's df just when t is largest: with 3 of 60 PSUs it rejects 11% of true nulls at the 5%
        level. So the df are at most what they would be if every unit of both groups varied alike.
        """
        estimated = _welch(self.variance, self.df, reference)
        expected = _welch(1 / (self.df + 1), self.df, reference)
        few = np.minimum(self.df, self.df[reference]) < FEW_DF
        return np.where(few, np.minimum(estimated, expected), estimated)

    def _harmonic_mean(self) -> float:
        """Over each group's difference from the one with the most df. A group within one PSU counts as 1."""
        best = int(np.lexsort((self.variance, -np.round(np.nan_to_num(self.df), 6)))[0])
        pairwise = np.delete(self._pairwise(best), best)
        return float(divide(len(pairwise), (1 / np.where(np.isnan(pairwise), 1.0, pairwise)).sum(), np.inf))


def _welch(variance: Floats, df: Floats, reference: int) -> Floats:
    spread = variance**2 / df + variance[reference] ** 2 / df[reference]
    return divide((variance + variance[reference]) ** 2, spread, np.inf)
