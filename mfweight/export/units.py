"""The input rows with their weights, as blocks ready to write."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mfweight.export.columns import stacked_names, typed_tables
from mfweight.export.layout import BLOCK_CELLS, Layout
from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.reading.rows import Rows
from mfweight.survey.model import LEVEL_NAMES
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True)
class UnitExport:
    weighting: Weighting
    rows: Rows
    log: Log
    layout: Layout
    # The columns of all inputs.
    every: list[str]

    @cached_property
    def replicates(self) -> ReplicateWeights | None:
        if not self.weighting.replicates:
            return None
        cell, base = self.weighting.resampling.cells.of_row, self.weighting.recipe.end.base

        def expand(ratios: Floats, rows: Ints) -> Floats:
            return ratios[cell[rows]] * base[rows, None]

        return ReplicateWeights(self.weighting, len(base), expand, self.log)

    def _added(self, rows: Ints) -> list[pl.Series]:
        recipe = self.weighting.recipe
        survey = self.weighting.survey
        silent = np.flatnonzero(~survey.answered[rows])
        return [
            pl.Series("mf_frame", survey.names).gather(survey.frame[rows]),
            pl.Series("mf_information", LEVEL_NAMES).gather(survey.information[rows]).scatter(silent, None),
            pl.Series("mf_multiplicity", survey.multiplicity[rows].astype(np.int64)).scatter(silent, None),
            pl.Series("mf_alpha", self.weighting.shares.alpha[rows] * survey.responded[rows]),
            pl.Series("mf_weight", recipe.weight[rows]),
            pl.Series("mf_stratum", survey.design_codes[0][rows] + 1),
            pl.Series("mf_psu", survey.design_codes[1][rows] + 1),
            *([pl.Series("mf_opt_in", survey.opted_in[rows].astype(np.int64))] if survey.has_opt_in else []),
        ]

    def tables(self, frame: int | None) -> list[Table]:
        return self.rows.tables if frame is None else [self.rows.parts[frame].table]

    def blocks(
        self, typed: bool, frame: int | None = None, package: str | None = None
    ) -> Iterator[pl.DataFrame]:
        """One frame's rows, or all of them stacked, in the order of the input."""
        survey, tables = self.weighting.survey, self.tables(frame)
        spellings = stacked_names(tables)

        names = self.layout.kept(
            dict.fromkeys(name for of_table in spellings.values() for name in of_table.values()), self.every
        )
        height = max(
            200,
            min(100_000, BLOCK_CELLS // (1 + len(names) + (self.replicates.count if self.replicates else 0))),
        )
        whole, types = typed_tables(tables, package) if typed else ({}, {})
        done = 0
        for table in tables:
            survey_row = np.full(table.height, -1, dtype=np.int32)
            for index, (part, span) in enumerate(zip(self.rows.parts, survey.spans, strict=True)):
                if part.table is table and frame in (None, index):
                    survey_row[slice(None) if part.rows is None else part.rows] = np.arange(
                        span.start, span.stop
                    )
            source = {name: column for column, name in spellings[id(table)].items()}
            start = 0
            for batch in whole[id(table)].iter_slices(height) if typed else table.batches(height):
                rows, start = survey_row[start : start + batch.height], start + batch.height
                if (rows < 0).any():
                    batch, rows = batch.filter(pl.Series(rows >= 0)), rows[rows >= 0]
                if len(rows):
                    have = dict(zip(batch.columns, batch.get_columns(), strict=True))
                    blank = pl.Series([None]).new_from_index(0, len(rows))
                    kept = [
                        (have[source[n]] if n in source else blank.cast(types.get(n, pl.String))).alias(n)
                        for n in names
                    ]
                    yield self.layout.block(kept + self._added(rows), self.replicates, rows)
                done += len(rows)
                self.log.progress(
                    "Writing", done, survey.size if frame is None else self.rows.parts[frame].size
                )
