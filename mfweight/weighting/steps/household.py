"""One weight per household."""

from dataclasses import dataclass

from mfweight.arrays import Floats, Ints, counts, divide, sums
from mfweight.weighting.steps.step import Fitted, Step, Weights


@dataclass
class HouseholdMean(Step):
    """A household lies in one PSU, so averaging its weights leaves the PSU totals of the linearisation
    alone.
    """

    household: Ints
    name = "same weight"

    def keys(self) -> list[Ints | None]:
        return [None]

    def fit(self, before: Weights) -> Fitted:
        members = counts(self.household, 1)

        def factors(ratio: Floats | None) -> Floats:
            weight = before.by_cell(ratio)
            return divide((sums(self.household, weight, len(members)) / members)[self.household], weight)

        return Fitted(estimated=factors(before.ratio), redo=lambda replicate: factors(replicate.ratio))
