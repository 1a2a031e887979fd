"""The sample as estimated shares see it: totals by subsample, and their covariances.

A subsample is one frame's rows in one domain. Totals come from the weighting cells, so the same code
serves the full sample and each replicate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mfweight import limits
from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, compact, divide, first_rows, sums
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import gram
from mfweight.report import Parameters
from mfweight.survey.observations import Variable
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.variance.terms import Term
from mfweight.weighting.cells import Cells
from mfweight.weighting.overlap import Overlaps

FOLDS = 8


# The variables whose variance optimal shares minimise; read only if asked for.
Objective = Callable[[], Sequence[Variable]]


class Domains:
    """The subsamples, each with its `frame` and `domain`, and the cells' totals of a `base` weight.

    The base is the rows' `weight` for the full sample, and its known part for replicates.
    """

    def __init__(
        self,
        overlaps: Overlaps,
        cells: Cells,
        base: Floats,
        weight: Floats,
        objective: Objective,
        targets: Targets,
    ) -> None:
        self.survey = survey = overlaps.survey
        self.form, self.cells, self._objective, self.targets = overlaps.form, cells, objective, targets
        # Rows that do not know their frames say nothing of the shares, and nor do the answers of opt-in rows.
        self._base = base * survey.answered if survey.unknown else base
        self._row_weight = weight * survey.answered if survey.unknown else weight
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
        self.weight = cells.total(self._base)

    @cached_property
    def rows(self) -> Floats:
        return self.cells.total(self.survey.responded.astype(np.float64)) * self._growth

    @cached_property
    def squares(self) -> Floats:
        return self.cells.total(self._base**2) / self._growth

    @property
    def _growth(self) -> Floats:
        return np.array([sample.growth for sample in self.survey.frames])[self.frame[self.of_cell]]

    @cached_property
    def in_overlaps(self) -> tuple[Floats, Floats]:
        """`weight` and `squares`, with 0 outside the overlaps."""
        shared = (self.survey.domain_frames.sum(axis=1) > 1)[self.domain[self.of_cell]]
        return self.weight * shared, self.squares * shared

    @cached_property
    def spans(self) -> list[slice]:
        """Each frame's cells."""
        return [
            slice(*ends)
            for ends in pairwise(
                np.searchsorted(self.frame[self.of_cell], np.arange(len(self.survey.frames) + 1)).tolist()
            )
        ]

    def _variables(self) -> Iterator[Floats]:
        """Per variable, each row's value. Without any, the size is what counts."""
        survey = self.survey
        ones = np.ones(len(survey.links.unit) if survey.links else survey.size)
        # One at a time: a variable with many levels has as many columns.
        columns = (column for variable in self._objective() for column in variable.indicators())
        for column in chain([next(columns, ones)], columns):
            if survey.links:
                yield sums(survey.links.unit, survey.links.weight * column, survey.size)
            else:
                yield np.where(survey.opted_in, 0.0, column) if survey.has_opt_in else column

    @cached_property
    def objective(self) -> list[Floats]:
        """Per variable, each cell's weighted total."""
        return [self.cells.total(self._base * values) for values in self._variables()]

    @cached_property
    def residuals(self) -> list[Floats]:
        """The same of what the targets' variables leave unexplained, under the shares 1/m."""
        if not self.targets.blocks:
            return self.objective
        columns, weight = self.targets.columns, self._row_weight / self.survey.multiplicity
        inverse, out = Inverse(gram(columns, weight)), []
        for values in self._variables():
            left = values - columns @ (inverse @ columns.totals(weight * values))
            # What is left of a variable that calibration fixes is rounding.
            out.append(
                self.cells.total(self._base * left * (np.abs(left).max() > 1e-7 * np.abs(values).max()))
            )
        return out

    @cached_property
    def folds(self) -> Ints:
        """Each cell's fold. PSUs are dealt in turn, stratum by stratum, in an order that is random but
        fixed.
        """
        stratum, psu = self.survey.design_codes
        count = int(psu.max()) + 1
        order = np.lexsort((np.random.default_rng(count).random(count), stratum[first_rows(psu, count)]))
        return np.asarray((np.argsort(order) % FOLDS)[psu[self.cells.first]])

    @cached_property
    def terms(self) -> list[Term]:
        return [term.on(np.arange(self.survey.size)[self.cells.first]) for term in self.form.terms]

    def table(self, shares: Floats) -> Floats:
        """Values per subsample as domains × frames."""
        table = np.zeros(self.survey.domain_frames.shape)
        table[self.domain, self.frame] = shares
        return table


class _ResampledTerm(NamedTuple):
    term: Term
    # Per cell: what its known total is multiplied by. Per unit: how often the replicate holds it.
    multiplier: Floats
    frequency: Floats
    # Those of the term's frames.
    subsamples: slice


@dataclass(frozen=True)
class DomainTotals:
    """The full sample (`factor` None) or a replicate. `ratio` is each cell's weight over its known base."""

    domains: Domains
    factor: Floats | None = None
    ratio: Floats | None = None

    def total(self, by_cell: Floats) -> Floats:
        """Each subsample's estimate, from the cells' known totals."""
        return sums(self.domains.of_cell, by_cell, self.domains.size, self.ratio)

    @cached_property
    def adjustment(self) -> Floats:
        """The part of `ratio` that the earlier steps made."""
        if self.ratio is None or self.ratio is self.factor:
            return np.broadcast_to(1.0, len(self.domains.weight))
        return self.ratio if self.factor is None else divide(self.ratio, self.factor)

    @cached_property
    def _squared(self) -> Floats:
        """Each cell's Σd² over its known one. A row drawn twice counts as two rows."""
        if self.factor is None:
            return self.adjustment**2
        return self.factor if self.ratio is self.factor else self.factor * self.adjustment**2

    @cached_property
    def squares(self) -> Floats:
        """Each subsample's Σd²."""
        return sums(self.domains.of_cell, self.domains.squares, self.domains.size, self._squared)

    def by_frame(self, weight: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Each frame's Σd and Σd², from the cells' known ones."""
        ratio, spans = np.ones(len(weight)) if self.ratio is None else self.ratio, self.domains.spans
        return np.array([weight[span] @ ratio[span] for span in spans]), np.array(
            [squares[span] @ self._squared[span] for span in spans]
        )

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
    def _terms(self) -> list[_ResampledTerm]:
        domains, resampled = self.domains, []
        for term in domains.terms:
            multiplier, frequency = self.adjustment[term.rows], np.ones(term.units)
            if self.factor is not None:
                # A unit drawn twice counts as two units, not as one of twice the size.
                weight, factor = domains.weight[term.rows], np.maximum(self.factor[term.rows], 0)
                drawn = sums(term.row_unit, weight * factor, term.units)
                frequency = divide(drawn, sums(term.row_unit, weight, term.units), 1.0)
                multiplier = multiplier * divide(factor, frequency[term.row_unit])
                term = term.repeated(frequency)
            first, last = domains.frame[domains.of_cell[[term.rows.start, term.rows.stop - 1]]]
            subsamples = slice(*np.searchsorted(domains.frame, [first, last + 1]).tolist())
            resampled.append(_ResampledTerm(term, multiplier, frequency, subsamples))
        return resampled

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Subsamples × subsamples covariance of the estimates of two variables, from the cells' totals."""
        out = np.zeros((self.domains.size, self.domains.size))
        for term, multiplier, _, subsamples in self._terms:
            column, width = (
                self.domains.of_cell[term.rows] - subsamples.start,
                subsamples.stop - subsamples.start,
            )
            first = term.table(left[term.rows] * multiplier, column, width)
            second = first if right is left else term.table(right[term.rows] * multiplier, column, width)
            out[subsamples, subsamples] += term.covariance(first, second)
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
    # Folds × domains × frames, where a frame keeps its share of a domain in which it has no row.
    tables: Floats | None = None
    # Each cell's fold, where there are several.
    fold: Ints | None = None

    def tables_of(self, domains: Domains) -> Floats:
        return domains.table(self.shares)[None] if self.tables is None else self.tables
