"""The weighting steps redone from sums, on cells that pool the resampling units.

Where the steps tell few kinds of rows apart, a replicate needs only each kind's weighted sum of factors, and
no weight per row is ever formed.
"""

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, divide
from mfweight.variance.moves import Moves
from mfweight.variance.replicates import Replicates, without_remainders
from mfweight.weighting.recipe import Recipe, cells_of
from mfweight.weighting.steps.step import Replicate, Weights
from mfweight.weighting.weigh import Weighting

# With larger clusters, a factor per unit costs little beside one pass over the rows.
_MOST_ROWS_PER_UNIT = 32
# With more pairs of cell and group, a run of units has too few of each for a quick product.
_MOST_PAIRS = 4000


class Pooled:
    """A row's weight in a replicate is its base times its unit's factor times its cell's multiplier."""

    def __init__(self, recipe: Recipe, replicates: Replicates) -> None:
        self.recipe, self.moves = recipe, Moves(replicates)
        self.replicates = replicates.counted()
        self._redone = [own for own in recipe.steps if own[2].redo]
        wanted = {
            (id(weights.base), power): weights.base
            for step, before, _ in self._redone
            for weights, powers in ((before, step.powers or ()), (before.unshared or before, (1,)))
            for power in powers
        }
        self._column = {key: column for column, key in enumerate(wanted)}
        # The rows' values whose sums by cell the steps need.
        self.needs = [base if power == 1 else base**power for (_, power), base in wanted.items()]
        self._full = np.array([recipe.cells.total(own) for own in self.needs])

    def multipliers(self, moved: Floats) -> tuple[Floats, Bools, list[str]]:
        """From the replicates × needs × cells changes of the sums: the cells' multipliers, which replicates
        failed, and why."""
        out = np.tile(self.recipe.ratio, (len(moved), 1))
        failed, reasons = np.zeros(len(moved), dtype=np.bool_), []
        for index, own in enumerate(moved if self._redone else ()):
            try:
                out[index] = self._redo(without_remainders(1 + divide(own, self._full)))
            except DataError as error:
                failed[index] = True
                reasons.append(error.message)
        return out, failed, reasons

    def _redo(self, factors: Floats) -> Floats:
        def factor(weights: Weights, power: int = 1) -> Floats:
            return np.asarray(factors[self._column[id(weights.base), power]])

        multiplier = unshared = np.ones(factors.shape[1])
        for step, before, fitted in self._redone:
            assert fitted.redo and step.powers
            own, of_squares = factor(before), factor(before, 2) if 2 in step.powers else None
            earlier = factor(before.unshared or before) * unshared
            multiplier = multiplier * fitted.redo(Replicate(own, own * multiplier, earlier, of_squares))
            unshared = multiplier if step.within_frames else unshared
        return multiplier


def pooled(weighting: Weighting, groups: int, estimates: int) -> Pooled | None:
    """None where a step or the design needs the rows, or where pooling would not repay its set-up."""
    survey, recipe, replicates = weighting.survey, weighting.recipe, weighting.replicates
    assert replicates is not None
    terms = [term for term in replicates.terms if term.varies]
    frames, units = [term.frame for term in terms], sum(len(term.moved) for term in terms)
    if (
        _MOST_ROWS_PER_UNIT * units < survey.size
        or survey.links
        or recipe.first is not None
        or len(set(frames)) < len(frames)
        or any(term.step >= 0 or (survey.shared and term.stage > 1) for term in terms)
        or any(step.powers is None or before.base.min() < 0 for step, before, own in recipe.steps if own.redo)
    ):
        return None
    steps = [step for step, *_ in recipe.steps]
    cells = cells_of(steps, survey.frame, survey.size)
    if cells.code is None or cells.size * groups > _MOST_PAIRS or cells.size * estimates > units:
        return None
    return Pooled(Recipe(survey.design_weight, steps, survey.frame), replicates)
