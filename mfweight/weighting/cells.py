"""The sample as estimated shares see it: totals by domain and frame, and their covariances.

A cell is one domain in one frame. A parcel is a set of rows that no step and no replicate tells
apart. The same code therefore serves the full sample and each replicate, at the cost of the parcels.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfweight import limits
from mfweight.arrays import Bools, Floats, Ints, compact, counts, divide, sums
from mfweight.errors import DataError
from mfweight.survey.study import Study
from mfweight.variance.linearised import Correction
from mfweight.variance.terms import Term
from mfweight.weighting.context import Context


@dataclass(frozen=True)
class Parcels:
    of_row: Ints
    # Each parcel's first row.
    row: Ints

    def total(self, values: Floats) -> Floats:
        return sums(self.of_row, values, len(self.row))


class Cells:
    def __init__(self, context: Context, parcels: Parcels) -> None:
        survey = context.survey
        self.context, self.parcels = context, parcels
        domains = len(survey.domain_frames)
        self.of_row, keys = compact(
            survey.frame.astype(np.int64) * domains + survey.domain, len(survey.frames) * domains
        )
        self.frame, self.domain = np.divmod(keys, domains)
        self.size = len(keys)
        if self.size > limits.ESTIMATED_SHARES:
            message = (
                f"{self.size} shares would have to be estimated, and the limit is {limits.ESTIMATED_SHARES}."
            )
            raise DataError("too_many_shares", message, "Use --estimator sm.")
        self.of_parcel = self.of_row[parcels.row]
        self.weight = parcels.total(survey.design_weight)

    @cached_property
    def rows(self) -> Ints:
        return counts(self.parcels.of_row, 1)

    @cached_property
    def squares(self) -> Floats:
        return self.parcels.total(self.context.survey.design_weight**2)

    @cached_property
    def objective(self) -> list[Floats]:
        """Per variable, each parcel's design-weighted total."""
        study, variables = self.context.objective()
        weight = study.per_observation(self.context.survey.design_weight)
        return [
            sums(self._parcel_of(study), weight * column, len(self.weight))
            for v in variables
            for column in v.indicators()
        ] or [sums(self._parcel_of(study), weight, len(self.weight))]

    def _parcel_of(self, study: Study) -> Ints:
        return self.parcels.of_row if study.unit is None else self.parcels.of_row[study.unit]

    @cached_property
    def terms(self) -> list[Term]:
        return [term.on(self.parcels.row) for term in self.context.form.terms]

    def table(self, shares: Floats) -> Floats:
        """Values per cell as domains × frames."""
        table = np.zeros(self.context.survey.domain_frames.shape)
        table[self.domain, self.frame] = shares
        return table


@dataclass(frozen=True)
class Sample:
    """The full sample (`factor` None) or a replicate. `adjustment` is each parcel's for nonresponse."""

    cells: Cells
    factor: Floats | None
    adjustment: Floats

    def total(self, by_parcel: Floats) -> Floats:
        """Each cell's estimate, from the parcels' design-weighted totals."""
        values = by_parcel * self.adjustment
        return sums(
            self.cells.of_parcel, values if self.factor is None else values * self.factor, self.cells.size
        )

    @cached_property
    def count(self) -> Floats:
        return self.total(self.cells.weight)

    @cached_property
    def present(self) -> Bools:
        return np.asarray(self.count > 0)

    def even_shares(self) -> Floats:
        """Equal shares among the frames that have rows in the domain."""
        return self.normalised(self.present.astype(np.float64))

    def normalised(self, values: Floats) -> Floats:
        domain = self.cells.domain
        return divide(values, sums(domain, values, int(domain.max()) + 1)[domain])

    @cached_property
    def _terms(self) -> list[tuple[Term, Floats, Floats, slice]]:
        """Each term, the multiplier of its parcels' values, its units' frequencies, and its frame's cells."""
        cells, out = self.cells, []
        for term in cells.terms:
            multiplier, frequency = self.adjustment[term.rows], np.ones(term.units)
            if self.factor is not None:
                # A unit drawn twice counts as two units, not as one of twice the size.
                weight, factor = cells.weight[term.rows], np.maximum(self.factor[term.rows], 0)
                frequency = sums(term.row_unit, weight * factor, term.units) / sums(
                    term.row_unit, weight, term.units
                )
                multiplier = multiplier * divide(factor, frequency[term.row_unit])
                term = term.repeated(frequency)
            start, stop = np.searchsorted(cells.frame, [term.frame, term.frame + 1]).tolist()
            out.append((term, multiplier, frequency, slice(start, stop)))
        return out

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Cells × cells covariance of the estimates of two variables, from the parcels' totals."""
        out = np.zeros((self.cells.size, self.cells.size))
        for term, multiplier, _, own in self._terms:
            column, width = self.cells.of_parcel[term.rows] - own.start, own.stop - own.start
            first = term.table(left[term.rows] * multiplier, column, width)
            second = first if right is left else term.table(right[term.rows] * multiplier, column, width)
            out[own, own] += term.covariance(first, second)
        return out

    def covariance_weights(self, by_parcel: Floats) -> Floats:
        """The g for which Σ g·(weighted z) is the covariance of z's total with this one, for any z."""
        out = np.zeros(len(by_parcel))
        for term, multiplier, frequency, _ in self._terms:
            totals = sums(term.row_unit, by_parcel[term.rows] * multiplier, term.units)
            out[term.rows] += divide(term.apply(totals), frequency)[term.row_unit]
        return out


@dataclass(frozen=True)
class Fit:
    """Estimated shares per cell, and any further multiplier per parcel."""

    shares: Floats
    multiplier: Floats | None = None
    parameters: dict[str, object] = field(default_factory=dict)
    # From the rows' weights before this step to its effect on the analytic variance.
    correction: Callable[[Floats], Correction] | None = None
    # Domains × frames, where a frame keeps its share of a domain in which it has no row.
    table: Floats | None = None
