"""Replicate weights that came with a frame."""

from dataclasses import dataclass

from mfweight.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class SuppliedReplicates:
    # The survey's rows that they are for.
    rows: slice
    columns: list[str]
    # Replicates × rows: the replicate weight over the design weight.
    factors: Floats
    scale: Floats
    # For each column with blanks: the rows that have them.
    blanks: dict[str, Bools]

    @property
    def used_factors(self) -> Floats:
        return self.factors if self.scale.all() else self.factors[self.scale > 0]

    def deviations(self, replicates: Ints) -> Floats:
        return self.factors[replicates] - 1
