"""Columns computed from others, in the order given."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from mfweight.errors import DataError, UsageError
from mfweight.files.labels import canonical
from mfweight.files.names import name_key
from mfweight.reading import expressions
from mfweight.reading.rows import Part, Rows
from mfweight.report import Derivation
from mfweight.settings.run import BENCHMARK
from mfweight.survey.names import frame_index


def derive_columns(
    definitions: Mapping[str, str],
    files: list[Part],
    frames: Callable[[], list[Part]],
    links: Part | None,
    benchmark: Part | None,
) -> list[Derivation]:
    """Add the columns in their order.

    `frames` cuts the `files` into frames, which may need one derived so far.

    The benchmark gets a column that is for all inputs if it lacks that one and has what it is made from.
    """
    wanted = [
        (key.rpartition(":")[0].strip(), key.rpartition(":")[2].strip(), sql)
        for key, sql in definitions.items()
    ]
    for scope, name, sql in wanted:
        place = f"--derive {scope}{':' * bool(scope)}{name}"
        if not name or name_key(name).startswith("mf_"):
            raise UsageError(
                "bad_option", f"{place}: a name must not be empty or start with mf_.", "Rename it."
            )
        scoped = {
            name_key(other_scope)
            for other_scope, other, _ in wanted
            if other_scope and name_key(other) == name_key(name)
        }
        parts = frames() if scoped else files
        if scope:
            parts = [*parts, *filter(None, (links, benchmark))]
            parts = [parts[frame_index(scope, [part.name for part in parts], place)]]
        for part in parts:
            if scope or name_key(part.name) not in scoped:
                _derive(part, name, sql, place)
        if benchmark and not scope and BENCHMARK not in scoped and benchmark.table.find(name) is None:
            try:
                _derive(benchmark, name, sql, place)
            except DataError as error:
                if error.code != "unknown_column":
                    raise
    return [Derivation(name=name, frame=scope or None, sql=sql) for scope, name, sql in wanted]


def _derive(part: Part, name: str, sql: str, place: str) -> None:
    """Add one computed column to a part's table, on that part's rows."""
    table, existing = part.table, part.table.find(name)
    try:
        values = expressions.column(Rows((part,)), sql, place)
    except DataError as error:
        if error.code == "unknown_column" and ":" not in place:
            error.hint += f" To derive it for one input only, write FRAME:{name}=SQL."
        raise
    if existing is not None and existing not in table.derived:
        # A weighted file holds the columns that its run derived.
        stored = table.raw(existing) if part.rows is None else table.raw(existing).gather(part.rows)
        if canonical(stored).equals(canonical(values)):
            return
        message = f"{place}: the file has this column already, and is never changed."
        hint = f"Give the new one another name; --col {name}=NEW_NAME lets it fill a role."
        raise DataError("column_exists", message, hint, file=table.name, column=existing)
    if part.rows is not None:
        others = (
            pl.Series([None]).new_from_index(0, table.height) if existing is None else table.derived[existing]
        )
        position = np.arange(table.height)
        position[part.rows] = table.height + np.arange(len(part.rows))
        values = (
            pl.concat([piece.to_frame("v") for piece in (others, values)], how="vertical_relaxed")
            .to_series()
            .gather(position)
        )
    table.derive(name if existing is None else existing, values)
