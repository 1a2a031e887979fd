"""A model's outcome and terms, one entry per observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.survey.observations import Grouping


@dataclass(frozen=True)
class Predictor:
    """Numbers, or categories: codes into `levels`, with the reference level and unused rows past them."""

    name: str
    values: Floats | None = None
    codes: Ints | None = None
    levels: Sequence[str] = ()
    reference: str | None = None

    @property
    def coefficients(self) -> list[str]:
        return [self.name] if self.codes is None else [f"{self.name}={level}" for level in self.levels]

    def take(self, rows: slice) -> "Predictor":
        values, codes = (None if column is None else column[rows] for column in (self.values, self.codes))
        return replace(self, values=values, codes=codes)

    def grouping(self, inside: Bools) -> Grouping | None:
        """The groups of the rows `inside` that the term compares, the reference last; None for an amount.

        A number with two values, such as a flag, compares two groups as well.
        """
        if self.values is None:
            assert self.codes is not None and self.reference is not None
            codes, levels = self.codes, [*self.levels, self.reference]
        else:
            low, high = self.values[inside].min(), self.values[inside].max()
            if ((self.values > low) & (self.values < high) & inside).any():
                return None
            codes, levels = (self.values == low).astype(np.int32), [f"{high:g}", f"{low:g}"]
        labels = [{self.name: level} for level in levels]
        return Grouping(np.where(inside, codes, len(levels)), labels, [[level] for level in levels])

    @property
    def reference_is_intercept(self) -> bool:
        """Whether the intercept describes the reference level: a category's, or a flag's that is coded 0."""
        return self.values is None or bool(np.nanmin(self.values) == 0)


@dataclass(frozen=True)
class Interaction:
    """The products of two predictors' columns, those of the left one changing fastest."""

    left: Predictor
    right: Predictor

    @property
    def name(self) -> str:
        return f"{self.left.name}:{self.right.name}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """For each coefficient, the positions of its two columns."""
        return [
            (i, j) for j in range(len(self.right.coefficients)) for i in range(len(self.left.coefficients))
        ]

    @property
    def coefficients(self) -> list[str]:
        left, right = self.left.coefficients, self.right.coefficients
        return [f"{left[i]}:{right[j]}" for i, j in self.pairs]

    def codes(self, rows: int) -> Ints:
        """The column in which each row is not 0, or a code past them all."""
        i, j = (
            np.zeros(rows, dtype=np.int32) if each.codes is None else each.codes
            for each in (self.left, self.right)
        )
        across, down = len(self.left.coefficients), len(self.right.coefficients)
        return np.where((i < across) & (j < down), j * across + i, across * down)

    def grouping(self, inside: Bools) -> Grouping | None:
        """The crossing of the groups that the two compare, the left one's changing fastest."""
        left, right = self.left.grouping(inside), self.right.grouping(inside)
        if left is None or right is None:
            return left or right
        labels = [first | second for second in right.labels for first in left.labels]
        code = np.where(inside, right.code * len(left.labels) + left.code, len(labels))
        return Grouping(code, labels, [list(each.values()) for each in labels])


@dataclass(frozen=True)
class ModelData:
    outcome: str
    y: Floats
    predictors: Sequence[Predictor]
    # The observations that meet the condition, and those among them that have every value.
    selected: Bools
    inside: Bools
    interactions: Sequence[Interaction] = ()
    # The name of a count's exposure, and its log.
    exposure: str | None = None
    offset: Floats | None = None
