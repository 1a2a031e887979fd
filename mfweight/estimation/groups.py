"""One grouping of the observations under one set of weights."""

from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, counts, divide, sums
from mfweight.survey.observations import Grouping
from mfweight.variance.forms import GroupedForm
from mfweight.variance.freedom import Freedom, count_freedom, rank_freedom
from mfweight.weighting.weighted import Weighting


class Groups:
    def __init__(self, weighting: Weighting, grouping: Grouping) -> None:
        self.weighting, self.grouping, self.weight = weighting, grouping, weighting.observed
        self.code, self.count = grouping.code, len(grouping.labels)
        # One more slot takes the observations outside the subpopulation, if there are any.
        self.slots = max(self.count, int(grouping.code.max()) + 1)
        self._bases: dict[int, Base] = {}

    def sum(self, values: Floats | Bools, times: Floats | None = None) -> Floats:
        """Each group's sum of the values, each `times` another."""
        return sums(self.code, values, self.slots, times)[: self.count]

    def spread(self, by_group: Floats) -> Floats:
        """Each observation's value of its group: 0 where that is undefined, and outside the groups."""
        return np.append(np.nan_to_num(by_group), 0.0).take(self.code)

    @cached_property
    def whole(self) -> "Groups":
        """All of the groups as one."""
        return self if self.count == 1 else Groups(self.weighting, self.grouping.whole())

    @cached_property
    def form(self) -> GroupedForm:
        return self.weighting.linearisation.grouped(self.code, self.slots)

    def base(self, valid: Bools | None = None) -> "Base":
        """The rows behind a statistic that only the `valid` observations have a value for."""
        if id(valid) not in self._bases:
            self._bases[id(valid)] = Base(self, valid)
        return self._bases[id(valid)]


class Base:
    """Each group's observations that have a weight and a value."""

    def __init__(self, groups: Groups, valid: Bools | None) -> None:
        self._groups, self._valid = groups, valid

    def _group_of(self, weight: Floats) -> Ints:
        """Each observation's group, or the code past them if it does not count."""
        counted = weight != 0 if self._valid is None else (weight != 0) & self._valid
        return (
            self._groups.code if counted.all() else np.where(counted, self._groups.code, self._groups.count)
        )

    @cached_property
    def rows(self) -> Ints:
        return counts(self._group_of(self._groups.weight), self._groups.count)[: self._groups.count]

    def size_under(self, weight: Floats) -> Floats:
        return self._groups.sum(weight) if self._valid is None else self._groups.sum(self._valid, weight)

    @cached_property
    def size(self) -> Floats:
        """Σw."""
        return self.size_under(self._groups.weight)

    @property
    def effective_size(self) -> Floats:
        """Kish's (Σw)²/Σw²."""
        return divide(self.size**2, self.size_under(self._groups.weight**2))

    @cached_property
    def freedom(self) -> Freedom:
        weighting, groups = self._groups.weighting, self._groups.count
        group, row = self._group_of(weighting.linearised_weight), weighting.survey.observed_row
        sources = len(weighting.form.sources)
        if weighting.replicates and (given := weighting.replicates.given):
            factors = {
                frame: (replicates.rows, replicates.used_factors) for frame, replicates in given.items()
            }
            return rank_freedom(factors, sources, row, group, groups)
        return count_freedom(weighting.form.stages, sources, row, group, groups)
