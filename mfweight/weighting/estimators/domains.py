"""The sample as estimated shares see it: totals by subsample, and their covariances.

A subsample is one frame's rows in one domain. Totals come from the weighting cells, so the same code
serves the full sample and each replicate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfweight import limits
from mfweight.arrays import Bools, Floats, compact, divide, sums
from mfweight.errors import DataError
from mfweight.report import Parameters
from mfweight.survey.observations import Variable
from mfweight.variance.linearised import Correction
from mfweight.variance.terms import Term
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.steps.step import Weights


class Domains:
    """The subsamples, each with its `frame` and `domain`, and the cells' known totals."""

    def __init__(
        self, overlaps: Overlaps, before: Weights, objective: Callable[[], Sequence[Variable]]
    ) -> None:
        self.survey = survey = overlaps.survey
        self.form, self.cells, self._before, self._objective = overlaps.form, before.cells, before, objective
        count = len(survey.domain_frames)
        self.of_row, keys = compact(
            survey.frame.astype(np.int64) * count + survey.domain, len(survey.frames) * count
        )
        self.frame, self.domain = np.divmod(keys, count)
        self.size = len(keys)
        if self.size > limits.ESTIMATED_SHARES:
            message = (
                f"{self.size} shares would have to be estimated, and the limit is {limits.ESTIMATED_SHARES}."
            )
            raise DataError("too_many_shares", message, "Use --estimator sm.")
        self.of_cell = self.of_row[self.cells.first].astype(np.intp, copy=False)
        self.weight = before.base_totals

    @cached_property
    def rows(self) -> Floats:
        return self.cells.total(self.survey.responded.astype(np.float64))

    @cached_property
    def squares(self) -> Floats:
        return self.cells.total(self._before.base**2)

    @cached_property
    def objective(self) -> list[Floats]:
        """Per variable, each cell's weighted total."""
        survey, cells = self.survey, self.cells
        weight = survey.per_observation(self._before.base)
        cell = cells.of_row if survey.observed_row is None else cells.of_row[survey.observed_row]
        columns = (column for variable in self._objective() for column in variable.indicators())
        return [sums(cell, weight * column, cells.size) for column in columns] or [
            sums(cell, weight, cells.size)
        ]

    @cached_property
    def terms(self) -> list[Term]:
        return [term.on(np.arange(self.survey.size)[self.cells.first]) for term in self.form.terms]

    def table(self, shares: Floats) -> Floats:
        """Values per subsample as domains × frames."""
        table = np.zeros(self.survey.domain_frames.shape)
        table[self.domain, self.frame] = shares
        return table


@dataclass(frozen=True)
class DomainTotals:
    """The full sample (`factor` None) or a replicate. `ratio` is each cell's weight over its known base."""

    domains: Domains
    factor: Floats | None
    ratio: Floats | None

    def total(self, by_cell: Floats) -> Floats:
        """Each subsample's estimate, from the cells' known totals."""
        return sums(
            self.domains.of_cell, by_cell if self.ratio is None else by_cell * self.ratio, self.domains.size
        )

    @cached_property
    def adjustment(self) -> Floats:
        """The part of `ratio` that the earlier steps made."""
        if self.ratio is None or self.ratio is self.factor:
            return np.broadcast_to(1.0, len(self.domains.weight))
        return self.ratio if self.factor is None else divide(self.ratio, self.factor)

    @cached_property
    def squares(self) -> Floats:
        """Each subsample's Σd². A row drawn twice counts as two rows."""
        return self.total(self.domains.squares * self.adjustment)

    @cached_property
    def count(self) -> Floats:
        return self.total(self.domains.weight)

    @cached_property
    def present(self) -> Bools:
        return np.asarray(self.count > 0)

    def even_shares(self) -> Floats:
        """Equal shares among the frames that have rows in the domain."""
        return self.normalised(self.present.astype(np.float64))

    def normalised(self, values: Floats) -> Floats:
        domain = self.domains.domain
        return divide(values, sums(domain, values, int(domain.max()) + 1)[domain])

    @cached_property
    def _terms(self) -> list[tuple[Term, Floats, Floats, slice]]:
        """Each term, the multiplier of its cells' values, its units' frequencies, and its frame's
        subsamples.
        """
        domains, out = self.domains, []
        for term in domains.terms:
            multiplier, frequency = self.adjustment[term.rows], np.ones(term.units)
            if self.factor is not None:
                # A unit drawn twice counts as two units, not as one of twice the size.
                weight, factor = domains.weight[term.rows], np.maximum(self.factor[term.rows], 0)
                frequency = divide(
                    sums(term.row_unit, weight * factor, term.units),
                    sums(term.row_unit, weight, term.units),
                    1.0,
                )
                multiplier = multiplier * divide(factor, frequency[term.row_unit])
                term = term.repeated(frequency)
            start, stop = np.searchsorted(domains.frame, [term.frame, term.frame + 1]).tolist()
            out.append((term, multiplier, frequency, slice(start, stop)))
        return out

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Subsamples × subsamples covariance of the estimates of two variables, from the cells' totals."""
        out = np.zeros((self.domains.size, self.domains.size))
        for term, multiplier, _, own in self._terms:
            column, width = self.domains.of_cell[term.rows] - own.start, own.stop - own.start
            first = term.table(left[term.rows] * multiplier, column, width)
            second = first if right is left else term.table(right[term.rows] * multiplier, column, width)
            out[own, own] += term.covariance(first, second)
        return out

    def covariance_weights(self, by_cell: Floats) -> Floats:
        """The g for which Σ g·(weighted z) is the covariance of z's total with this one, for any z."""
        out = np.zeros(len(by_cell))
        for term, multiplier, frequency, _ in self._terms:
            totals = sums(term.row_unit, by_cell[term.rows] * multiplier, term.units)
            out[term.rows] += divide(term.apply(totals), frequency)[term.row_unit]
        return out


@dataclass(frozen=True)
class Fit:
    """Estimated shares per subsample, and any further multiplier per cell."""

    shares: Floats
    multiplier: Floats | None = None
    parameters: Parameters = field(default_factory=Parameters)
    # From the rows' weights before this step to its effect on the analytic variance.
    correction: Callable[[Floats], Correction] | None = None
    # Domains × frames, where a frame keeps its share of a domain in which it has no row.
    table: Floats | None = None
