"""A model's outcome and terms, one entry per observation."""

from collections.abc import Sequence
from dataclasses import dataclass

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
class ModelData:
    outcome: str
    y: Floats
    predictors: Sequence[Predictor]
    # The observations that meet the condition, and those among them that have every value.
    selected: Bools
    inside: Bools
