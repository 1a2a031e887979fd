"""Add the columns of further files to the inputs, such as the interviews to the sample list."""

from collections.abc import Mapping, Sequence

import numpy as np

from mfweight.errors import DataError, listing
from mfweight.files.joined import JoinedTable, matching_rows
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints
from mfweight.settings.convert import ALL
from mfweight.survey.names import frame_index


def join_files(
    names: Sequence[str], tables: Sequence[Table], joined: Mapping[str, Table], on: Sequence[str], log: Log
) -> list[Table]:
    """The inputs with the columns of the `joined` files, each of which is for one input or for all."""
    tables = list(tables)
    for scope, right in joined.items():
        concerned = range(len(tables)) if scope == ALL else [frame_index(scope, names, "--join")]
        matches, names_units = np.zeros(right.height, dtype=np.int64), True
        for index in concerned:
            row = matching_rows(tables[index], right, on)
            times = np.bincount(row + 1, minlength=right.height + 1)[1:]
            matches, names_units = matches + (times > 0), names_units and times.max() <= 1
            tables[index] = JoinedTable(tables[index], right, row, on)
        _check_matches(right, right.require(on[0]), matches, names_units, log)
    return tables


def _check_matches(right: Table, key: str, matches: Ints, names_units: bool, log: Log) -> None:
    """`matches` holds the number of inputs in which each row of the joined file has a match."""
    if not matches.any():
        message = "no row of this file has a match in the sample."
        raise DataError(
            "no_match", message, "Check --on, and the keys' spelling.", file=right.name, column=key
        )
    if len(lost := np.flatnonzero(matches == 0)):
        log.warn(
            "join_unmatched",
            f"{len(lost)} rows of {right.name} have no match in the sample, and are not used: {key} = "
            f"{listing(right.raw(key).gather(lost[:50]))}. Check the keys, or pass --accept join_unmatched.",
        )
    if names_units and (twice := np.count_nonzero(matches > 1)):
        log.warn(
            "join_shared_keys",
            f"{twice} rows of {right.name} are joined to more than one frame. If the keys start again in "
            "each frame, give each its file with --join FRAME=FILE, or add --on frame.",
        )
