"""A list of weighting steps, fitted to the full sample and redone in each replicate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.variance.linearised import Correction
from mfweight.weighting.steps.step import Cells, Fitted, Replicate, Step, Weights

Summary = TypeVar("Summary")


class Recipe:
    """A row's weight is `base` times its cell's `ratio`. Replicates treat the rows of one `unit` alike."""

    def __init__(self, weight: Floats, steps: Sequence[Step], unit: Ints | None) -> None:
        self.cells = cells_of(steps, unit, len(weight))
        # The rows' weights after each step.
        self.after = {"design": weight}
        # Each step, with the weights that it met and its outcome.
        self.steps: list[tuple[Step, Weights, Fitted]] = []
        current = Weights(self.cells, weight)
        for step in steps:
            if not step.within_frames and current.unshared is None:
                current = replace(current, unshared=current)
            fitted = step.fit(current)
            self.steps.append((step, current, fitted))
            current = replace(
                current,
                base=current.base if fitted.known is None else current.base * fitted.known,
                ratio=_times(current.ratio, fitted.estimated),
                first=current.first if fitted.first is None else fitted.first,
            )
            self.after |= dict(fitted.shown or [(step.name, current.by_row)])
        self.base, self.first, self._ratio = current.base, current.first, current.ratio
        self.weight = next(reversed(self.after.values()))
        self.is_fixed = current.ratio is None
        self._summaries = [own for *_, fitted in self.steps for own in fitted.summaries]
        self._summaries += [fitted.review(self.weight) for *_, fitted in self.steps if fitted.review]

    @property
    def ratio(self) -> Floats:
        return np.ones(self.cells.size) if self._ratio is None else self._ratio

    @property
    def read_rows(self) -> Bools:
        """The rows whose design weight bears on the result: an estimated step reads it, or it is kept."""
        read = [before.by_row != 0 for _, before, fitted in self.steps if fitted.redo]
        return np.asarray(np.logical_or.reduce([self.weight != 0, *read]))

    def change(self, step: str) -> Floats:
        """What the step adds to each row's weight."""
        names = list(self.after)
        return self.after[step] - self.after[names[names.index(step) - 1]]

    def summaries(self, kind: type[Summary]) -> list[Summary]:
        return [own for own in self._summaries if isinstance(own, kind)]

    def summary(self, kind: type[Summary]) -> Summary | None:
        return next(reversed(self.summaries(kind)), None)

    def redo(self, factor: Floats, response: Mapping[int, Floats]) -> Floats:
        """Each cell's ratio in a replicate. A failed step raises DataError.

        `response` holds, by step, what the resampling of that step's response adds to the factor.
        """
        ratio = unshared = factor
        for index, (step, _, fitted) in enumerate(self.steps):
            if index in response:
                ratio, factor = ratio * divide(factor + response[index], factor), factor + response[index]
            if fitted.redo:
                moved = fitted.redo(Replicate(factor, ratio, unshared))
                ratio = np.multiply(moved, ratio, out=moved)
            unshared = ratio if step.within_frames else unshared
        return ratio

    def corrections(self) -> list[Correction]:
        """What the estimated steps do to the analytic variance, last step first."""
        found = [
            replace(own.correction(), step=index)
            for index, (*_, own) in enumerate(self.steps)
            if own.correction
        ]
        return found[::-1]


def cells_of(steps: Sequence[Step], unit: Ints | None, rows: int) -> Cells:
    return Cells(lambda: [unit, *(key for step in steps for key in step.keys())], rows)  # noqa: SIM118


def _times(ratio: Floats | None, factor: Floats | None) -> Floats | None:
    return ratio if factor is None else factor if ratio is None else ratio * factor
