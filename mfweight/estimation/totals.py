"""Each measure's total or ratio by group, with its linearised values and analytic variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.estimation.measures import Measure
from mfweight.numerics.arrays import Bools, Floats, Ints, counts, divide, paired, sums
from mfweight.survey.observations import Grouping
from mfweight.variance.forms import GroupedForm
from mfweight.variance.freedom import Freedom, count_freedom, rank_freedom
from mfweight.variance.scores import Scores
from mfweight.weighting.weigh import Weighting


@dataclass(frozen=True)
class Totals:
    """One entry per group and level, the levels of a group side by side."""

    estimate: Floats
    # What the scores' total is to be divided by.
    divisor: Floats
    rows: Ints
    size: Floats
    # Σ w e², of the residuals from the group's mean or ratio.
    squares: Floats


class Groups:
    """One grouping under one set of weights."""

    def __init__(self, weighting: Weighting, grouping: Grouping) -> None:
        self.weighting, self.grouping, self.weight = weighting, grouping, weighting.observed
        self.count = len(grouping.labels)
        # One more group takes the observations outside the subpopulation, if there are any.
        self.slots = max(self.count, int(grouping.code.max()) + 1)
        self.code = grouping.code
        self._size = self.sum(self.weight)
        # An estimate's rows are those with weight.
        self._weighted = None if self.weight.all() else self.weight != 0
        self._rows = counts(self.code if self._weighted is None else self.code[self._weighted], self.slots)
        self._freedoms: dict[int, tuple[Bools | None, Freedom]] = {}

    def sum(self, values: Floats | Bools, times: Floats | None = None) -> Floats:
        return sums(self.code, values, self.slots, times)

    @cached_property
    def form(self) -> GroupedForm:
        return self.weighting.linearisation.grouped(self.grouping.code, self.slots)

    def effective_size(self, valid: Bools | None) -> Floats:
        """Kish's (Σw)²/Σw²."""
        weight = self.weight if valid is None else self.weight * valid
        return divide(self.sum(weight) ** 2, self.sum(weight**2))[: self.count]

    def freedom(self, valid: Bools | None) -> Freedom:
        if id(valid) not in self._freedoms:
            weighting = self.weighting
            counted = weighting.linearised_weight != 0
            counted = counted if valid is None else counted & valid
            group = self.grouping.code if counted.all() else np.where(counted, self.grouping.code, self.count)
            row, given = (
                weighting.survey.observed_row,
                weighting.replicates.given if weighting.replicates else (),
            )
            self._freedoms[id(valid)] = (
                valid,
                (
                    rank_freedom([own.used_factors for own in given], row, group, self.count)
                    if given
                    else count_freedom(weighting.form.stages, len(weighting.form.df), row, group, self.count)
                ),
            )
        return self._freedoms[id(valid)][1]

    def rows(self, valid: Bools | None) -> Ints:
        """Each group's number of observations that have a weight and a value."""
        if valid is None:
            return self._rows
        return counts(self.code[valid if self._weighted is None else valid & self._weighted], self.slots)

    def totals(self, measure: Measure) -> tuple[Totals, Scores]:
        valid = measure.valid
        rows = self.rows(valid)
        if measure.category is not None:
            return self._proportions(measure.category, len(measure.levels), rows)
        values, own_weight = measure.numerator(), self.weighting.linearised_weight
        weighted = self.weight * values
        total = self.sum(weighted)
        size = self._size if valid is None else self.sum(valid, self.weight)
        bottom = size if measure.over is None else self.sum(measure.over, self.weight)
        ratio = divide(total, bottom)

        def residuals() -> Floats:
            fitted = ratio.take(self.code)
            if measure.denominator is not None:
                fitted *= measure.denominator
            return np.subtract(values, fitted, out=fitted)

        if measure.is_ratio:
            values = residuals()
            weighted = self.weight * values
        squares = self.sum(weighted, values)
        if not measure.is_ratio:
            # Subtracting the mean's part saves a pass, unless it would leave too few digits.
            raw, squares = squares, squares - total * ratio
            if (np.abs(squares) < 1e-4 * np.abs(raw)).any():
                squares = self.sum(self.weight * residuals() ** 2)
        estimate = np.where(bottom == 0, np.nan, ratio) if measure.is_ratio else total
        divisor = bottom if measure.is_ratio else np.ones(self.slots)
        scores = Scores(weighted if own_weight is self.weight else own_weight * values, self.code, self.slots)
        return Totals(*(own[: self.count] for own in (estimate, divisor, rows, size, squares))), scores

    def _proportions(self, category: Ints, levels: int, rows: Ints) -> tuple[Totals, Scores]:
        level = category + 1
        total = sums(paired(self.code, self.slots, level, levels + 1), self.weight, self.slots * (levels + 1))
        total = total.reshape(self.slots, levels + 1)[:, 1:]
        size = total.sum(axis=1)
        share = divide(total, size[:, None])
        size, rows = (np.repeat(own[: self.count], levels) for own in (size, rows))
        p = share[: self.count].ravel()
        scores = Scores(self.weighting.linearised_weight, self.code, self.slots, level, share)
        return Totals(np.where(size == 0, np.nan, p), size, rows, size, size * p * (1 - p)), scores
