"""Classes of rows within each frame, from the levels of some columns."""

from collections.abc import Sequence

import numpy as np

from mfweight.numerics.arrays import Bools, counts, cross, first_rows
from mfweight.reading.rows import Rows
from mfweight.survey.model import Classes, UnknownFrames


def read_classes(rows: Rows, names: Sequence[str], needed: Bools, what: str) -> Classes:
    """Cross the frame with these columns, which the `needed` rows must have values in."""
    columns = [(column, column.labels()) for column in map(rows.column, names)]
    for column, labels in columns:
        hint = "Classes must be known for these rows too. Give the unknown a level of their own."
        column.check(needed & (labels.codes < 0), "missing_value", f"{what} is missing.", hint)
    code, size = cross(rows.frame, *(labels.codes + 1 for _, labels in columns))
    shown = [(column.name, ["", *labels.shown()], labels.codes + 1) for column, labels in columns]
    return Classes(
        code,
        [
            (rows.parts[rows.frame[row]].name, {name: levels[codes[row]] for name, levels, codes in shown})
            for row in first_rows(code, size)
        ],
    )


def without_peers(classes: Classes, rows: Bools, peers: Bools) -> Bools:
    """Those of the `rows` whose class has none of the `peers`."""
    return np.asarray(rows & (counts(classes.code[peers], classes.size) == 0)[classes.code])


def read_unknown(rows: Rows, unknown: Bools, responded: Bools, by: Sequence[str]) -> UnknownFrames:
    classes = read_classes(rows, by, responded, "a --membership-class")
    unknown, knowing = unknown & responded, ~unknown & responded
    if (alone := without_peers(classes, unknown, knowing)).any():
        message = f"no row knows its frames in {classes.name(classes.code[alone].min())}."
        rows.check(
            alone, "no_overlap_information", message, "Merge that class with another, or check the flags."
        )
    return UnknownFrames(rows=unknown, knowing=knowing, classes=classes)
