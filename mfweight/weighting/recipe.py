"""A list of weighting steps, fitted to the full sample and redone in each replicate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.variance.linearised import Correction
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.step import Replicate, Step, Weights

Summary = TypeVar("Summary")


@dataclass(frozen=True)
class Recipe:
    """The design weights, and the fitted steps that follow them."""

    design: Weights
    steps: tuple[Step, ...] = ()

    @classmethod
    def starting(cls, weight: Floats, frames: Mapping[str, slice]) -> "Recipe":
        return cls(Weights(weight=weight, base=weight, frames=frames))

    def then(self, steps: Iterable[Step]) -> "Recipe":
        """Fit further steps. Those so far stay as they are, so that several recipes can share them."""
        current, fitted = self.end, list(self.steps)
        for step in steps:
            if not step.within_frames and current.unshared is None:
                current = replace(current, unshared=current)
            current = step.apply(current)
            fitted.append(step)
        return Recipe(self.design, tuple(fitted))

    @property
    def end(self) -> Weights:
        return self.steps[-1].after if self.steps else self.design

    @property
    def weight(self) -> Floats:
        return self.end.weight

    @property
    def first(self) -> Ints | None:
        return self.end.first

    @cached_property
    def after(self) -> dict[str, Floats]:
        """The rows' weights after each step, by its name."""
        return {"design": self.design.weight} | {
            name: weight for step in self.steps for name, weight in step.shown().items()
        }

    def change(self, step: str) -> Floats:
        """What the step adds to each row's weight."""
        names = list(self.after)
        return self.after[step] - self.after[names[names.index(step) - 1]]

    @property
    def read_rows(self) -> Bools:
        """The rows whose design weight bears on the result: an estimated step reads it, or it is kept."""
        read = [step.before.weight != 0 for step in self.steps if step.is_estimated]
        return np.asarray(np.logical_or.reduce([self.weight != 0, *read]))

    @cached_property
    def _records(self) -> list[object]:
        return [record for step in self.steps for record in step.describe(self.weight)]

    def summaries(self, kind: type[Summary]) -> list[Summary]:
        """The records of this kind by which the steps describe themselves."""
        return [record for record in self._records if isinstance(record, kind)]

    def summary(self, kind: type[Summary]) -> Summary | None:
        return next(reversed(self.summaries(kind)), None)

    def corrections(self) -> list[Correction]:
        """What the estimated steps do to the analytic variance, last step first."""
        by_step = {index: step.correction() for index, step in enumerate(self.steps)}
        return [
            replace(correction, step=index) for index, correction in reversed(by_step.items()) if correction
        ]


class Rerun:
    """A recipe made ready for replicates, whose factors are the same for all rows of a `unit`.

    In the full sample and in each replicate, a row's weight is the recipe's last base times its cell's ratio.
    """

    def __init__(self, recipe: Recipe, unit: Ints | None) -> None:
        self._steps, ratio = recipe.steps, recipe.end.ratio
        self.cells = Cells.of(
            [unit, *chain.from_iterable(step.keys() for step in self._steps)], len(recipe.weight)
        )
        self.ratio = np.ones(self.cells.size) if ratio is None else ratio[self.cells.first]
        self._redos = {
            index: step.redo(self.cells) for index, step in enumerate(self._steps) if step.is_estimated
        }

    def ratios(self, factor: Floats, phases: Mapping[int, Floats], shifts: Mapping[int, Floats]) -> Floats:
        """Each cell's ratio in one replicate. A step that fails raises DataError.

        By step, `phases` holds what the resampling of its phase adds to the factor, and `shifts` what is
        added to its inputs.
        """
        ratio = unshared = factor
        for index, step in enumerate(self._steps):
            before_phase = ratio
            if index in phases:
                ratio, factor = ratio * divide(factor + phases[index], factor), factor + phases[index]
            if index in self._redos:
                replicate = Replicate(
                    factor=factor,
                    ratio=ratio,
                    before_phase=before_phase,
                    unshared=unshared,
                    shift=shifts.get(index),
                )
                ratio = ratio * self._redos[index](replicate)
            if step.within_frames:
                unshared = ratio
        return ratio
