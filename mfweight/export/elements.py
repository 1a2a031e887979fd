"""A network sample's elements with their weights, as blocks ready to write."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.export.columns import kept_columns
from mfweight.export.layout import BLOCK_CELLS, Layout
from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.files.conversion import typed_column
from mfweight.files.table import Table
from mfweight.network.elements import distinct_elements
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints, counts, first_rows, sparse, sums
from mfweight.reading.rows import Part
from mfweight.settings.stages import OutputSettings
from mfweight.survey.model import Links
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True)
class ElementExport:
    """One row per element, weighing the sum of its links' shares of their units' weights."""

    weighting: Weighting
    part: Part
    links: Links
    log: Log
    settings: OutputSettings
    # The columns of all inputs.
    every: list[str]

    @cached_property
    def _elements(self) -> tuple[Ints, Ints]:
        return distinct_elements(self.links)

    @cached_property
    def layout(self) -> Layout:
        first, position = self._elements
        return Layout(self.settings, sums(position, self.weighting.observed, len(first)))

    @cached_property
    def replicates(self) -> ReplicateWeights | None:
        if not self.weighting.replicates:
            return None
        resampling, (first, position) = self.weighting.resampling, self._elements
        shares = sparse(resampling.base, position, resampling.cell, (len(first), len(resampling.ratio)))
        return ReplicateWeights(
            self.weighting, len(first), lambda ratios, rows: shares[rows] @ ratios, self.log
        )

    def tables(self, frame: int | None = None) -> list[Table]:
        return [self.part.table]

    def blocks(
        self, typed: bool, frame: int | None = None, package: str | None = None
    ) -> Iterator[pl.DataFrame]:
        """The elements' columns and weights, a few rows at a time."""
        table, links, (first, position) = self.part.table, self.links, self._elements
        of_link = {self.part.roles.get(role) for role in ("id", "frame", "links_in_psu")}
        table.load(text=kept_columns(table))
        same = first_rows(links.element, len(first))[links.element]
        # A column that differs between an element's links describes the link, and is left out.
        columns = [
            (typed_column(table, column, package) if typed else table.exported(column, None))
            .gather(first)
            .alias(column)
            for column in self.layout.kept(kept_columns(table), self.every)
            if column not in of_link
            and (column in self.part.roles.values() or self._is_constant(column, same))
        ]

        columns += [
            pl.Series("mf_links", counts(position, len(first))),
            pl.Series("mf_weight", self.layout.weight),
        ]
        height = max(200, BLOCK_CELLS // (len(columns) + (self.replicates.count if self.replicates else 0)))
        for start in range(0, len(first), height):
            rows = np.arange(start, min(start + height, len(first)))
            yield self.layout.block(
                [column.slice(start, height) for column in columns], self.replicates, rows
            )

    def _is_constant(self, column: str, same: Ints) -> bool:
        values = self.part.table.raw(column)
        return bool(values.eq_missing(values.gather(same)).all())
