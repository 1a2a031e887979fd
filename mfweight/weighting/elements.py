"""Weighting steps on a network sample's elements, after those on its units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.linearised import Correction
from mfweight.weighting.recipe import Recipe, Rerun
from mfweight.weighting.steps.step import Step


class Elements:
    """An element weighs the sum of its observations, which share whatever the steps do to it."""

    def __init__(self, element: Ints, size: int, observed: Floats, steps: Sequence[Step]) -> None:
        self._element, self._before = element, sums(element, observed, size)
        self._share = divide(observed, self._before[element])
        self.recipe = Recipe.starting(self._before, {}).then(steps)
        if any(step.sources(np.zeros(size)) for step in steps):
            message = "the weights of a network's elements cannot allow for the errors of estimated targets."
            raise UsageError("option_not_used", message, "Calibrate the units, or give fixed targets.")
        # Per observation.
        self.factor = divide(self.recipe.weight, self._before)[element]

    def per_observation(self, weight: Floats) -> Floats:
        return weight[self._element] * self._share

    @cached_property
    def _rerun(self) -> Rerun:
        return Rerun(self.recipe, None)

    def redo(self, observed: Floats) -> Floats:
        """The factors in a replicate that gives the observations these weights."""
        resampled = divide(sums(self._element, observed, len(self._before)), self._before)
        weight = self.recipe.end.base * self._rerun.ratios(resampled, {}, {})
        return divide(weight, resampled * self._before)[self._element]

    def corrections(self) -> list[Correction]:
        return list(map(self._on_observations, self.recipe.corrections()))

    def _on_observations(self, correction: Correction) -> Correction:
        def spread(columns: Coded) -> Coded:
            return columns.take(self._element).scaled(self._share)

        return replace(
            correction,
            columns=spread(correction.columns),
            slopes=lambda values: correction.slopes(
                Coded.of(values.grouped(self._element, len(self._before)))
            ),
            free=None if correction.free is None else correction.free[self._element],
            upstream=correction.upstream and spread(correction.upstream),
        )
