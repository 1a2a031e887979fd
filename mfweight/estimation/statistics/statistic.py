"""What a statistic is: a value and an influence, both functions of the weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from mfweight.estimation.groups import Base, Groups
from mfweight.estimation.intervals import Interval, symmetric
from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.numerics.matrices import Coded
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Item, Variable
from mfweight.variance.scores import Scores


@dataclass(frozen=True)
class Influence:
    """The derivative of each group's statistic by each of its observations' weights: `values`/`divisor`."""

    groups: Groups
    # Per observation, and per group.
    values: Floats
    divisor: Floats

    def scores(self) -> Scores:
        """The linearised values, whose total has the statistic's variance times the divisor squared."""
        groups = self.groups
        return Scores(groups.weighting.linearised_weight * self.values, groups.code, groups.slots)

    def of_level(self, level: int) -> Floats:
        return self.values

    def squares(self, valid: Bools | None) -> Floats:
        """Σw(u − ū)² in each group, of the values u. A simple random sample's variance rests on it."""
        groups, weighted = self.groups, self.groups.weight * self.values
        raw, total = groups.sum(weighted, self.values), groups.sum(weighted)
        mean = divide(total, groups.base(valid).size)
        squares = raw - total * mean
        if (np.abs(squares) < 1e-4 * np.abs(raw)).any():
            # Too few digits are left, so the values are centred first.
            centre = groups.spread(mean) if valid is None else groups.spread(mean) * valid
            return groups.sum(groups.weight * (self.values - centre) ** 2)
        return squares


@dataclass(frozen=True, kw_only=True)
class Extremes:
    """The estimates without a case, and those with nothing but cases.

    Their standard error of 0 says nothing.
    """

    no_case: Bools
    only_cases: Bools
    # Whether the variable is 0 or 1, which gives such estimates an interval after all.
    is_binary: bool


@dataclass(frozen=True, kw_only=True)
class StatisticOptions:
    """What the options add to a variable: the denominator of ratios, and the quantiles wanted."""

    over: Variable | None
    quantiles: Sequence[float]


class Statistic(ABC):
    """One statistic of one variable, in every group.

    Arrays of estimates hold each group's levels side by side.

    `value` and `influence` define it, and give every variance method, difference and test. The rest has
    defaults that are right for any smooth function of the weights.
    """

    name: ClassVar[str]
    # What it needs of a study variable.
    reads: ClassVar[Literal["numbers", "categories"] | None] = "numbers"
    # Whether it grows with the weights, as a total does and a mean does not.
    is_total: ClassVar = False
    # Whether --interval skewed was made for it.
    takes_skewed_interval: ClassVar = False
    levels: Sequence[str | None] = (None,)
    quantile: float | None = None
    # Set where its one level is a net, or an item of a multiple-response question.
    item: Item | None = None

    def __init__(self, groups: Groups, variable: Variable) -> None:
        self.groups, self.variable, self.valid = groups, variable, variable.valid

    @classmethod
    def requested(
        cls, groups: Groups, variable: Variable, options: StatisticOptions
    ) -> Iterator["Statistic"]:
        """The statistics that asking for this one gives, for a variable that has what it `reads`."""
        yield cls(groups, variable)

    @abstractmethod
    def value(self, weight: Floats) -> Floats:
        """The estimates under these weights of the observations, with NaN where one is undefined."""

    @abstractmethod
    def influence(self) -> Influence:
        """The derivative of `value` at the full sample's weights."""

    @cached_property
    def estimate(self) -> Floats:
        return self.value(self.groups.weight)

    @property
    def base(self) -> Base:
        return self.groups.base(self.valid)

    @property
    def variable_name(self) -> str | None:
        return self.variable.name if self.reads else None

    def per_estimate(self, by_group: Floats | Ints | Bools) -> Any:
        """Repeat each group's figure, along the last axis, for each level."""
        return np.repeat(by_group, len(self.levels), axis=-1)

    def summands(self) -> Coded | None:
        """Observations × columns whose weighted sums give the statistic, if there are such.

        Replicates then need only those sums, which is much quicker than `value` on every row.
        """
        return None

    def change(self, moved: Floats) -> Floats:
        """Replicates × estimates, less the full sample's, from how far the sums of the `summands` moved."""
        raise NotImplementedError

    def interval(self, se: Floats, df: Floats, settings: IntervalSettings) -> Interval:
        """The reported figures, from the standard error of the `basis`."""
        return symmetric(self.estimate, se, df, settings.confidence)

    @property
    def basis(self) -> "Statistic":
        """The statistic whose variance stands for this one's.

        Only a statistic that is not smooth has another.
        """
        return self

    @property
    def rival(self) -> "Statistic | None":
        """A second basis, whose variance is used where it is the larger."""
        return None

    @property
    def joint_table(self) -> "Statistic | None":
        """The shares of all pairs of group and level, if groups are to be compared by a test on those."""
        return None

    @property
    def is_proportion(self) -> bool:
        """Whether it is the share of some units, which rules for small cells treat in their own way."""
        return False

    def extremes(self) -> Extremes | None:
        return None


def numeric_extremes(statistic: Statistic, may_be_binary: bool, can_be_full: bool) -> Extremes | None:
    """The extremes of a total or a ratio of the variable's values. A mean `can_be_full` of cases."""
    groups, estimate = statistic.groups, statistic.estimate
    no_case, only_cases = estimate == 0, (np.abs(estimate - 1) <= 1e-14) & can_be_full
    if not (no_case | only_cases).any():
        return None
    values = statistic.variable.numbers()
    is_binary = may_be_binary and bool(((values == 0) | (values == 1)).all())
    return Extremes(
        no_case=no_case & (groups.sum(np.abs(groups.weight * values)) == 0),
        only_cases=only_cases & is_binary,
        is_binary=is_binary,
    )
