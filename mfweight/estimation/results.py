"""What estimation gives to the comparisons, the checks and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mfweight.estimation.groups import Groups
from mfweight.estimation.intervals import Interval
from mfweight.estimation.references import Reference
from mfweight.estimation.replication import Replicated
from mfweight.estimation.statistics.statistic import Statistic
from mfweight.estimation.trimmed import Shift
from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.report import Test, Unblended
from mfweight.variance.strata import Concentration


@dataclass(frozen=True, kw_only=True)
class Variances:
    """A smooth statistic's variances, before any interval."""

    statistic: Statistic
    # Sources × estimates.
    by_source: Floats
    # Per estimate: Σw(u − ū)² of its influence u.
    squares: Floats
    # Set where the design has strata of few PSUs.
    concentration: Concentration | None
    # M, where the interval is to allow for it. Otherwise a rough M/SE³, where it may be large.
    third_moment: Floats | None
    rough_skewness: Floats | None
    replicated: Replicated | None = None


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """One statistic's results by group and level, the levels of a group side by side."""

    statistic: Statistic
    # Those of its basis, and of its joint table if groups are tested on one.
    variances: Variances
    joint: Variances | None
    interval: Interval
    # Each source's part of the reported variance.
    by_source: Floats
    df: Floats
    deff: Floats
    # The Monte Carlo error of a bootstrap's standard errors.
    noise: Floats | None
    # Replicates × estimates values, where the intervals are their percentiles.
    resampled: Floats | None
    # Estimates without a case, with a negative variance, and within one PSU.
    no_cases: Bools
    negative: Bools
    single_psu: Bools
    # Under a rule for small cells: which are hidden, and why they are hidden or marked for review.
    suppressed: Bools | None = None
    reasons: Sequence[str] = ()

    @property
    def groups(self) -> Groups:
        return self.statistic.groups

    @property
    def rows(self) -> Ints:
        return np.asarray(self.statistic.per_estimate(self.statistic.base.rows))

    @property
    def shape(self) -> tuple[int, int]:
        """Groups × levels."""
        return self.groups.count, len(self.statistic.levels)


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The groups of rows that a model's term compares, and what stands behind each."""

    names: Sequence[str]
    rows: Ints
    single_psu: Bools
    no_cases: Bools


@dataclass(frozen=True, kw_only=True)
class Estimation:
    estimates: Sequence[Estimates] = ()
    # Why each failed replicate failed.
    failures: Sequence[str] = ()
    tests: Sequence[Test] = ()
    # The groups that the others of their grouping are compared with.
    references: Sequence[Reference] = ()
    # Of a model's coefficients, by name.
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    # The groups of rows that a model compares.
    levels: Sequence[Levels] = ()
    # Beside an opt-in sample: the estimates without it.
    unblended: Sequence[Unblended] = ()
