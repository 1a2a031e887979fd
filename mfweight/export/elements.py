"""A network sample's elements with their weights, as blocks ready to write."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.arrays import Ints, counts, first_rows, sparse, sums
from mfweight.export.columns import kept_columns
from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.export.units import BLOCK_CELLS, with_replicates
from mfweight.files.conversion import typed_column
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.survey.model import Links
from mfweight.survey.rows import Part
from mfweight.weighting.weigh import Weighting


@dataclass(frozen=True)
class ElementExport:
    """One row per element, weighing the sum of its links' shares of their units' weights."""

    weighting: Weighting
    part: Part
    links: Links
    log: Log

    @cached_property
    def _elements(self) -> tuple[Ints, Ints]:
        """Each element's first row in the links file, in file order, and each observation's
        position among them."""
        element = self.links.element
        first = np.sort(first_rows(element, int(element.max()) + 1))
        position = np.empty(len(first), dtype=np.int64)
        position[element[first]] = np.arange(len(first))
        return first, position[element[self.links.row]]

    @cached_property
    def replicates(self) -> ReplicateWeights | None:
        if not self.weighting.replicates:
            return None
        recipe, (first, position) = self.weighting.recipe, self._elements
        values = self.links.weight * recipe.base[self.links.unit]
        shares = sparse(
            values, position, recipe.cells.of_row[self.links.unit], (len(first), recipe.cells.size)
        )
        return ReplicateWeights(
            self.weighting, len(first), lambda ratios, rows: shares[rows] @ ratios, self.log
        )

    def tables(self, frame: int | None = None) -> list[Table]:
        return [self.part.table]

    def blocks(
        self, typed: bool, frame: int | None = None, package: str | None = None
    ) -> Iterator[pl.DataFrame]:
        table, links, (first, position) = self.part.table, self.links, self._elements
        of_link = {self.part.roles.get(role) for role in ("id", "frame", "links_in_psu")}
        table.load(text=kept_columns(table))
        same = first_rows(links.element, len(first))[links.element]
        # A column that differs between an element's links describes the link, and is left out.
        columns = [
            (typed_column(table, column, package) if typed else table.exported(column, None))
            .gather(first)
            .alias(column)
            for column in kept_columns(table)
            if column not in of_link
            and (column in self.part.roles.values() or self._is_constant(column, same))
        ]
        weight = sums(position, self.weighting.observed, len(first))
        columns += [pl.Series("mf_links", counts(position, len(first))), pl.Series("mf_weight", weight)]
        height = max(200, BLOCK_CELLS // (len(columns) + (self.replicates.count if self.replicates else 0)))
        for start in range(0, len(first), height):
            rows = np.arange(start, min(start + height, len(first)))
            yield with_replicates([column.slice(start, height) for column in columns], self.replicates, rows)

    def _is_constant(self, column: str, same: Ints) -> bool:
        values = self.part.table.raw(column)
        return bool(values.eq_missing(values.gather(same)).all())
