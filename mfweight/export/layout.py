"""What of the rows and columns a weighted file gets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.files.names import matching_columns
from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.stages import OutputSettings

BLOCK_CELLS = 2_000_000


@dataclass(frozen=True)
class Layout:
    settings: OutputSettings
    weight: Floats

    @cached_property
    def factor(self) -> float:
        """What the written weights are multiplied by."""
        return float(np.count_nonzero(self.weight) / self.weight.sum()) if self.settings.normalize else 1.0

    def kept(self, columns: Iterable[str], every: Sequence[str]) -> list[str]:
        """Those of `columns` to write. The names in --keep are looked up among `every` input's."""
        wanted = {
            name.casefold()
            for pattern in self.settings.keep
            for name in matching_columns(pattern, every, "--keep")
        }
        return [column for column in columns if not self.settings.keep or column.casefold() in wanted]

    def block(
        self, columns: list[pl.Series], replicates: ReplicateWeights | None, rows: Ints
    ) -> pl.DataFrame:
        by_name, used = {column.name: column for column in columns}, self.weight[rows] != 0
        by_name["mf_weight"] = by_name["mf_weight"] * self.factor
        if replicates:
            weights = replicates.of(rows) * self.factor
            by_name |= {
                f"mf_rep_{number}": pl.Series(replicate) for number, replicate in enumerate(weights.T, 1)
            }
            # A row that has a weight in some replicate is needed for the standard errors.
            used |= weights.any(axis=1)
        return (
            pl.DataFrame(by_name).filter(pl.Series(used))
            if self.settings.drop_zero_weights
            else pl.DataFrame(by_name)
        )
