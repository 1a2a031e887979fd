"""Households whose rows are to get one weight."""

from dataclasses import replace

import numpy as np

from mfweight.notices import Log
from mfweight.numerics.arrays import Ints, cross, first_rows
from mfweight.reading.rows import Part, Rows
from mfweight.survey.model import Survey


def households_as_psus(rows: Rows, column: str, log: Log) -> Rows:
    """Let the households serve as PSUs in each frame that names none, since their rows are drawn together."""
    parts = []
    for part in rows.parts:
        if not _is_filled(part, "psu") and not _is_filled(part, "fpc"):
            part = replace(part, roles=part.roles | {"psu": part.table.require(column)})
            log.note(
                "households_as_psus",
                f"Frame {part.name} names no PSUs, so the households of '{column}' serve.",
            )
        parts.append(part)
    return Rows(tuple(parts))


def _is_filled(part: Part, role: str) -> bool:
    """Whether the frame has values for this role. In a stacked file the column may be another frame's."""
    return role in part.roles and bool((part.labels(part.roles[role]).codes >= 0).any())


def read_households(survey: Survey, rows: Rows, name: str) -> Ints:
    """A code per row, distinct across frames. A row without weight may leave it blank, and stands alone."""
    column = rows.column(name)
    codes = column.labels().codes
    column.check(
        survey.responded & (codes < 0), "missing_value", "the household is missing.", "Give each row one."
    )
    alone = (codes < 0) | (survey.design_weight == 0)
    household, count = cross(survey.frame, np.where(alone, codes.max() + 1 + np.arange(len(codes)), codes))
    psu = np.concatenate([sample.design.unit for sample in survey.frames])
    column.check(
        psu != psu[first_rows(household, count)][household],
        "design_conflict",
        "a household lies in several PSUs.",
        f"Make the households distinct with --derive, or name them as the PSUs with --col psu={column.name}.",
    )
    return household
