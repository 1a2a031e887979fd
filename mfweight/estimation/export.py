"""The input rows with their weights, as blocks ready to write."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mfweight.arrays import Floats, Ints, counts, first_rows, sparse, sums
from mfweight.errors import DataError, listing
from mfweight.estimation.replicate_weights import ReplicateWeights
from mfweight.estimation.weighted import Weighted
from mfweight.files.table import Metadata, Table, name_key
from mfweight.files.writers import typed_column
from mfweight.survey.links import Links
from mfweight.survey.model import LEVEL_NAMES
from mfweight.survey.rows import Part, Rows

PREFIX = "mf_"
_BLOCK_CELLS = 2_000_000
COLUMN_LABELS = {
    "mf_frame": "Frame that the row was drawn from",
    "mf_information": "What the row tells of the other frames",
    "mf_multiplicity": "Number of frames that list the unit",
    "mf_alpha": "Share of the unit",
    "mf_weight": "Final weight",
    "mf_stratum": "Stratum, unique across frames",
    "mf_psu": "PSU, unique across frames",
    "mf_links": "Sampled links behind the weight",
}


def check_no_weights_yet(tables: Sequence[Table]) -> None:
    for table in tables:
        if found := [column for column in table.columns if name_key(column).startswith(PREFIX)]:
            message = f"the file has weight columns already: {listing(found)}."
            raise DataError(
                "existing_weights",
                message,
                "Pass --replace to drop them and write new ones.",
                file=table.name,
            )


def _kept(table: Table) -> list[str]:
    return [column for column in table.columns if not name_key(column).startswith(PREFIX)]


def _with_replicates(
    columns: list[pl.Series], replicates: ReplicateWeights | None, rows: Ints
) -> pl.DataFrame:
    if replicates:
        columns += [pl.Series(f"mf_rep_{r}", weights) for r, weights in enumerate(replicates.of(rows).T, 1)]
    return pl.DataFrame(columns)


def merged_metadata(tables: Sequence[Table]) -> Metadata:
    """Labels and missing codes of stacked files. Those on which the files disagree are left out."""
    merged = Metadata(column_labels=dict(COLUMN_LABELS))
    spelling = _spellings(tables)
    for kind in ("column_labels", "value_labels", "missing_ranges"):
        offered: dict[str, list[Any]] = {}
        for table in tables:
            for column, entry in getattr(table.metadata, kind).items():
                if name := spelling[id(table)].get(column):
                    offered.setdefault(name, []).append(entry)
        for name, entries in offered.items():
            union = (
                {k: v for entry in entries for k, v in entry.items()}
                if kind == "value_labels"
                else entries[0]
            )
            agree = all(
                entry.items() <= union.items() if kind == "value_labels" else entry == union
                for entry in entries
            )
            if agree or kind == "column_labels":
                getattr(merged, kind)[name] = union
            else:
                what = kind.replace("_", " ").replace("ranges", "codes")
                tables[0].log.warn(
                    "labels_conflict",
                    f"The files disagree on the {what} of '{name}', so the stacked file has none. --out-dir "
                    "keeps each file's.",
                )
    return merged


def _spellings(tables: Sequence[Table]) -> dict[int, dict[str, str]]:
    """For each table, its columns' names in a stacked file: the first spelling met."""
    first: dict[str, str] = {}
    spellings = {}
    for table in tables:
        keys = [name_key(column) for column in _kept(table)]
        distinct = len(set(keys)) == len(keys)
        spellings[id(table)] = {
            c: first.setdefault(k, c) if distinct else c for c, k in zip(_kept(table), keys, strict=True)
        }
    return spellings


@dataclass(frozen=True)
class UnitExport:
    weighted: Weighted
    rows: Rows

    @cached_property
    def replicates(self) -> ReplicateWeights | None:
        recipe = self.weighted.recipe

        def expand(ratios: Floats, rows: Ints) -> Floats:
            return ratios[recipe.parcels.of_row[rows]] * recipe.base[rows, None]

        return ReplicateWeights(self.weighted, len(recipe.base), expand) if self.weighted.replicates else None

    @cached_property
    def _design_codes(self) -> tuple[Ints, Ints]:
        designs = [sample.design for sample in self.weighted.recipe.context.survey.frames]
        strata = np.cumsum([1, *(len(design.stratum_names) for design in designs)])
        psus = np.cumsum([1, *(len(design.unit_stratum) for design in designs)])
        return (
            np.concatenate([design.stratum + start for design, start in zip(designs, strata, strict=False)]),
            np.concatenate([design.unit + start for design, start in zip(designs, psus, strict=False)]),
        )

    def _added(self, rows: Ints) -> list[pl.Series]:
        recipe = self.weighted.recipe
        survey = recipe.context.survey
        silent = np.flatnonzero(~survey.responded[rows])
        return [
            pl.Series("mf_frame", survey.names).gather(survey.frame[rows]),
            pl.Series("mf_information", LEVEL_NAMES).gather(survey.information[rows]).scatter(silent, None),
            pl.Series("mf_multiplicity", survey.multiplicity[rows].astype(np.int64)).scatter(silent, None),
            pl.Series("mf_alpha", recipe.alpha[rows]),
            pl.Series("mf_weight", recipe.weight[rows]),
            pl.Series("mf_stratum", self._design_codes[0][rows]),
            pl.Series("mf_psu", self._design_codes[1][rows]),
        ]

    def tables(self, frame: int | None) -> list[Table]:
        return self.rows.tables if frame is None else [self.rows.parts[frame].table]

    def blocks(self, typed: bool, frame: int | None = None) -> Iterator[pl.DataFrame]:
        """One frame's rows, or all of them stacked, in the order of the input."""
        survey, tables = self.weighted.recipe.context.survey, self.tables(frame)
        spellings = _spellings(tables)
        names = list(dict.fromkeys(name for own in spellings.values() for name in own.values()))
        height = max(
            200,
            min(100_000, _BLOCK_CELLS // (len(names) + (self.replicates.count if self.replicates else 0))),
        )
        whole, types = _typed_tables(tables, spellings) if typed else ({}, {})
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
                    yield _with_replicates(kept + self._added(rows), self.replicates, rows)
                done += len(rows)
                self.weighted.recipe.context.log.progress(
                    "Writing", done, survey.size if frame is None else self.rows.parts[frame].size
                )


def _typed_tables(
    tables: Sequence[Table], spellings: dict[int, dict[str, str]]
) -> tuple[dict[int, pl.DataFrame], dict[str, pl.DataType]]:
    """Whole tables with one type per column across them. Where types clash, text loses nothing."""
    columns: dict[int, dict[str, pl.Series]] = {}
    offered: dict[str, list[pl.Series]] = {}
    for table in tables:
        table.load(text=_kept(table))
        columns[id(table)] = {column: typed_column(table, column) for column in _kept(table)}
        for column, values in columns[id(table)].items():
            offered.setdefault(spellings[id(table)][column], []).append(values)
    types = {name: _common_type(series) for name, series in offered.items()}
    whole = {}
    for table in tables:
        cast = []
        for column, values in columns[id(table)].items():
            kind = types[spellings[id(table)][column]]
            try:
                cast.append((table.raw(column) if kind == pl.String else values).cast(kind).alias(column))
            except pl.exceptions.PolarsError as error:
                raise DataError(
                    "cannot_store",
                    "the files' types for this column cannot be stacked.",
                    "Use --out-dir.",
                    file=table.name,
                    column=column,
                ) from error
        whole[id(table)] = pl.DataFrame(cast)
        table.release(table.columns)
    return whole, types


def _common_type(series: list[pl.Series]) -> pl.DataType:
    kinds = [values.dtype for values in series if values.null_count() < len(values)] or [series[0].dtype]
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds else pl.Int64()
    exact = all(not s.dtype.is_integer() or (s.cast(pl.Float64).abs() < 2**53).all() for s in series)
    return pl.Float64() if exact and all(kind.is_numeric() for kind in kinds) else pl.String()


@dataclass(frozen=True)
class ElementExport:
    """One row per element, weighing the sum of its links' shares of their units' weights."""

    weighted: Weighted
    part: Part
    links: Links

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
        if not self.weighted.replicates:
            return None
        recipe, (first, position) = self.weighted.recipe, self._elements
        values = self.links.weight * recipe.base[self.links.unit]
        shares = sparse(
            values, position, recipe.parcels.of_row[self.links.unit], (len(first), len(recipe.parcels.row))
        )
        return ReplicateWeights(self.weighted, len(first), lambda ratios, rows: shares[rows] @ ratios)

    def tables(self, frame: int | None = None) -> list[Table]:
        return [self.part.table]

    def blocks(self, typed: bool, frame: int | None = None) -> Iterator[pl.DataFrame]:
        table, links, (first, position) = self.part.table, self.links, self._elements
        of_link = {self.part.roles.get(role) for role in ("id", "frame", "links_in_psu")}
        table.load(text=_kept(table))
        same = first_rows(links.element, len(first))[links.element]
        # A column that differs between an element's links describes the link, and is left out.
        columns = [
            (typed_column(table, column) if typed else table.raw(column)).gather(first).alias(column)
            for column in _kept(table)
            if column not in of_link
            and (column in self.part.roles.values() or self._is_constant(column, same))
        ]
        weight = sums(position, self.weighted.recipe.weight[links.unit] * links.weight, len(first))
        columns += [pl.Series("mf_links", counts(position, len(first))), pl.Series("mf_weight", weight)]
        height = max(200, _BLOCK_CELLS // (len(columns) + (self.replicates.count if self.replicates else 0)))
        for start in range(0, len(first), height):
            rows = np.arange(start, min(start + height, len(first)))
            yield _with_replicates([column.slice(start, height) for column in columns], self.replicates, rows)

    def _is_constant(self, column: str, same: Ints) -> bool:
        values = self.part.table.raw(column)
        return bool(values.eq_missing(values.gather(same)).all())
