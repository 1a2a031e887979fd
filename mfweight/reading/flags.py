"""Columns of yes and no."""

import numpy as np
import polars as pl

from mfweight.errors import DataError, UsageError
from mfweight.files.labels import NO_WORDS, YES_WORDS, canonical
from mfweight.files.names import name_key
from mfweight.numerics.arrays import Bools, counts
from mfweight.reading.rows import Column, Part, Rows


def _flag_words(part: Part, column: str) -> tuple[set[str], set[str]]:
    """The user's codes replace the usual digits and letters on their side, and come before all of ours."""
    table = part.table
    yes, no = (
        set()
        if table.dtype(column) == pl.Boolean
        else set(map(name_key, canonical(pl.Series(table.codes_for(column, declared), dtype=pl.String))))
        for declared in (table.options.yes, table.options.no)
    )
    if yes & no:
        raise UsageError(
            "bad_option", f"--yes and --no both name '{min(yes & no)}' for '{column}'.", "Keep one."
        )
    usual_yes, usual_no = (
        {word for word in words if len(word) > 1 or not given}
        for given, words in ((yes, (*YES_WORDS, "1")), (no, (*NO_WORDS, "0")))
    )
    return yes | (usual_yes - no), no | (usual_no - yes)


def read_flag(part: Part, column: str, needed: Bools | None = None) -> tuple[Bools, Bools]:
    """The rows that say yes and those that say no; the rest are blank, or not `needed`."""
    table = part.table
    table.read_as_flags.add(column)
    asked = True if needed is None else needed
    hint = "Name its codes with --yes CODE and --no CODE, and those for not known with --na COLUMN=CODE."
    if column not in table.metadata.value_labels and not (table.options.yes or table.options.no):
        try:
            values = part.codes(column)
        except DataError:
            pass
        else:
            yes, no = values == 1, values == 0
            part.check(
                ~(yes | no) & (values == values) & asked,
                "bad_flag",
                "a flag is neither yes nor no.",
                hint,
                column,
            )
            return yes, no
    labels, (yes_words, no_words) = part.labels(column), _flag_words(part, column)
    words = [
        name_key(name) if name_key(name) in yes_words | no_words else name_key(code)
        for code, name in zip(labels.levels, labels.shown(), strict=True)
    ]
    yes, no = (
        np.array([word in spellings for word in words] + [False])[labels.codes]
        for spellings in (yes_words, no_words)
    )
    if (bad := ~(yes | no) & (labels.codes >= 0) & asked).any():
        part.check(
            bad,
            "bad_flag",
            f"'{labels.levels[int(labels.codes[bad][0])]}' is neither yes nor no.",
            hint,
            column,
        )
    return yes, no


def column_flag(column: Column, needed: Bools) -> tuple[Bools, Bools]:
    """The same for a column of all frames, on the rows of its view."""
    stored = Rows(column.parts)
    used = needed if column.index is None else counts(column.index[needed], stored.size) > 0
    flags = [
        read_flag(part, name, used[span])
        for part, name, span in zip(column.parts, column.spellings, stored.spans, strict=True)
    ]
    yes, no = np.concatenate(flags, axis=1)
    return (yes, no) if column.index is None else (yes[column.index], no[column.index])
