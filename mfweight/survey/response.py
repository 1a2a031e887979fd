"""Who responded, and who takes over the others' weight."""

from collections.abc import Sequence

import numpy as np

from mfweight.arrays import Bools, Ints, counts, cross, first_rows
from mfweight.errors import DataError
from mfweight.settings.stages import ResponseSettings
from mfweight.survey.membership import read_flag
from mfweight.survey.model import Multiplier, Transfer
from mfweight.survey.rows import Part, Rows


def read_adjustments(
    rows: Rows, settings: ResponseSettings
) -> tuple[list[Transfer | Multiplier], Bools | None]:
    """The steps, and the rows that keep a weight (None for all)."""
    if not settings.respondent:
        return [], None
    responded = np.concatenate([_responded(part, settings.respondent) for part in rows.parts])
    return [_transfer("nonresponse", rows, ~responded, responded, settings.nonresponse_class)], responded


def _responded(part: Part, name: str) -> Bools:
    column = part.table.require(name)
    yes, no = read_flag(part, column)
    part.check(~(yes | no), "missing_value", "the response flag is blank.", "Mark each row 1 or 0.", column)
    if not yes.any():
        message = f"nobody in frame '{part.name}' responded."
        raise DataError("no_respondents", message, "Check the flag.", file=part.table.name, column=column)
    return yes


def read_classes(
    rows: Rows, names: Sequence[str], needed: Bools, what: str
) -> tuple[Ints, list[tuple[str, dict[str, str]]]]:
    """A class per row, within its frame, and each class's frame and levels."""
    columns = [(column, column.labels()) for column in map(rows.column, names)]
    for column, labels in columns:
        hint = "Classes must be known for these rows too. Give the unknown a level of their own."
        column.check(needed & (labels.codes < 0), "missing_value", f"{what} is missing.", hint)
    code, size = cross(rows.frame, *(labels.codes + 1 for _, labels in columns))
    shown = [(column.name, ["", *labels.shown()], labels.codes + 1) for column, labels in columns]
    return code, [
        (rows.parts[rows.frame[row]].name, {name: levels[codes[row]] for name, levels, codes in shown})
        for row in first_rows(code, size)
    ]


def _transfer(name: str, rows: Rows, source: Bools, receiver: Bools, by: Sequence[str]) -> Transfer:
    classes, labels = read_classes(rows, by, source | receiver, f"a class of the {name} step")
    transfer = Transfer(name, source, receiver, classes, labels)
    silent = source & (counts(classes[receiver], len(labels)) == 0)[classes]
    if silent.any():
        message = f"nobody responded in {transfer.class_name(int(classes[silent].min()))}."
        (rows.column(by[0]) if by else rows).check(
            silent, "no_respondents", message, "Merge that class with another."
        )
    return transfer
