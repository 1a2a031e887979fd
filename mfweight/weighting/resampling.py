"""The one replicate engine: every replicate's factors go through the recipe again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats
from mfweight.numerics.threads import Output
from mfweight.variance.replicates import Batch, Replicates
from mfweight.weighting.elements import Elements
from mfweight.weighting.recipe import Recipe, Rerun


@dataclass(frozen=True, kw_only=True)
class Reweighted:
    """A batch of replicates after all steps."""

    batch: Batch
    # Replicates × cells. A replicate in which a step failed has the full sample's ratios.
    ratios: Floats
    failed: Bools
    reasons: list[str]


class Resampling:
    """An observation's weight is its `base` times the ratio of its `cell`: `ratio` in the full sample.

    Where a network's elements have steps of their own, each observation has a cell after those of the rows.
    """

    def __init__(self, recipe: Recipe, replicates: Replicates, elements: Elements | None) -> None:
        self.replicates, self._elements = replicates, elements
        self._rerun, survey = Rerun(recipe, replicates.unit), replicates.survey
        self.cells, self.ratio = self._rerun.cells, self._rerun.ratio
        self.base = survey.per_observation(recipe.end.base)
        row = survey.observed_row
        self.cell = self._row_cell = self.cells.of_row if row is None else self.cells.of_row[row]
        if elements:
            self.cell = self.cells.size + np.arange(len(self._row_cell))
            self.ratio = np.append(self.ratio, self.ratio[self._row_cell] * elements.factor)
        unit = replicates.unit[self.cells.first]
        self._cell_unit = None if np.array_equal(unit, np.arange(len(unit))) else unit

    def weight(self, ratio: Floats) -> Floats:
        """The observations' weights in one replicate."""
        return self.base * ratio.take(self.cell)

    def _on_cells(self, factors: Floats) -> Floats:
        return factors if self._cell_unit is None else factors.take(self._cell_unit, axis=1)

    def _reweight(self, batch: Batch) -> Reweighted:
        """Run the recipe on each replicate of the batch."""
        factors = self.replicates.factors(batch)
        design = self._on_cells(factors.design)
        phases = {step: self._on_cells(added) for step, added in factors.phases.items()}
        ratios, failed = np.empty((batch.count, len(self.ratio))), np.zeros(batch.count, dtype=np.bool_)
        reasons = []
        for index in range(batch.count):
            try:
                ratio = ratios[index, : self.cells.size] = self._rerun.ratios(
                    design[index],
                    {step: added[index] for step, added in phases.items()},
                    {step: shift[index] for step, shift in factors.shifts.items()},
                )
                if self._elements:
                    of_units = ratio[self._row_cell]
                    ratios[index, self.cells.size :] = of_units * self._elements.redo(self.base * of_units)
            except DataError as error:
                ratios[index], failed[index] = self.ratio, True
                reasons.append(error.message)
        return Reweighted(batch=batch, ratios=ratios, failed=failed, reasons=reasons)

    def each(
        self, work: Callable[[Reweighted], Output], most: int, failures: list[str], log: Log
    ) -> Iterator[Output]:
        """`work`'s results in order, for batches of at `most` so many replicates.

        The reasons why replicates failed are added to `failures`. `work` may add to a batch's reasons.
        """

        def run(batch: Batch) -> tuple[Output, Sequence[str]]:
            reweighted = self._reweight(batch)
            return work(reweighted), reweighted.reasons

        for result, reasons in self.replicates.each(run, len(self.ratio), most, log):
            failures += reasons
            if 2 * len(failures) > len(self.replicates.scale):
                message = f"over half of the replicates fail. The first: {failures[0]}"
                hint = "Merge sparse levels or classes, widen the bounds, or use --variance analytic."
                raise DataError("replicates_failed", message, hint)
            yield result
