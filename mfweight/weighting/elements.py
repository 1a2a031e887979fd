"""Weighting steps on a network sample's elements, after those on its units."""

from collections.abc import Sequence
from dataclasses import replace

from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.linearised import Correction
from mfweight.weighting.recipe import Recipe
from mfweight.weighting.steps.step import Step


class Elements:
    """An element weighs the sum of its observations, which share whatever the steps do to it."""

    def __init__(self, element: Ints, size: int, observed: Floats, steps: Sequence[Step]) -> None:
        self._element, self._before = element, sums(element, observed, size)
        self._share = divide(observed, self._before[element])
        self.recipe = Recipe(self._before, steps, None)
        # Per observation.
        self.factor = divide(self.recipe.weight, self._before)[element]

    def per_observation(self, weight: Floats) -> Floats:
        return weight[self._element] * self._share

    def redo(self, observed: Floats) -> Floats:
        """The factors in a replicate that gives the observations these weights."""
        resampled = divide(sums(self._element, observed, len(self._before)), self._before)
        weight = self.recipe.base * self.recipe.redo(resampled, {})
        return divide(weight, resampled * self._before)[self._element]

    def corrections(self) -> list[Correction]:
        return list(map(self._on_observations, self.recipe.corrections()))

    def _on_observations(self, own: Correction) -> Correction:
        def spread(columns: Coded) -> Coded:
            return columns.take(self._element).scaled(self._share)

        return replace(
            own,
            columns=spread(own.columns),
            slopes=lambda values: own.slopes(Coded.of(values.grouped(self._element, len(self._before)))),
            free=None if own.free is None else own.free[self._element],
            upstream=own.upstream and spread(own.upstream),
        )
