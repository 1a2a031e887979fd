"""The table of targets: reading its lines, and drafting one."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, listing, suggest
from mfweight.files.labels import canonical
from mfweight.files.names import name_key
from mfweight.files.table import Table
from mfweight.numerics.arrays import Floats
from mfweight.reading.inputs import reading_targets
from mfweight.reading.rows import Rows
from mfweight.survey.targets import Errors, Scope

COLUMNS = ("variable", "level", "total", "frame", "where", "se", "note")
LAYOUT = (
    "A targets file has the columns variable, level and total, with lines such as sex,female,51.2 and "
    "age,18-24,14.3. inspect --write-targets FILE drafts one."
)
_DRAFTED_LEVELS = 20


@dataclass(frozen=True)
class Lines:
    """The lines of one margin, or the one line of a size or a total, which has no levels."""

    table: Table
    rows: list[int]
    variable: str
    levels: list[str]
    totals: Floats
    scope: Scope
    # The published standard errors of the totals, or from a benchmark the errors of their shares.
    se: Floats | None = None
    errors: Errors | None = None
    # For a benchmark: the column that refusals point at, in the first row of each level.
    column: str | None = None

    def refusal(
        self, code: str, message: str, hint: str, column: str, which: Sequence[bool] | None = None
    ) -> DataError:
        rows = np.array(self.rows)
        return self.table.refusal(
            code, message, hint, self.column or column, rows if which is None else rows[np.array(which)]
        )


def read_lines(table: Table, frames: Sequence[str]) -> Iterator[Lines]:
    """The table's lines, grouped into margins and single totals."""
    if table.height > limits.TARGETS:
        raise DataError(
            "too_many_targets", f"more than {limits.TARGETS} targets.", "Merge levels.", file=table.name
        )
    for name in ("variable", "total"):
        if table.find(name) is None:
            raise DataError("unknown_column", "no such column.", LAYOUT, file=table.name, column=name)
    for column in (heading for heading in table.columns if heading and name_key(heading) not in COLUMNS):
        table.log.warn(
            "targets_column_unused",
            (
                f"The column '{column}' of {table.name} is not used. {suggest(column, COLUMNS)} Name it "
                "'note' if it is a remark."
            ),
        )
    with reading_targets():
        totals = table.numbers(total_column := table.require("total"))
        se = table.numbers(se_column) if (se_column := table.find("se")) else np.full(table.height, np.nan)
    table.check(
        np.isnan(totals),
        "missing_value",
        "a target has no total.",
        "Fill it in, or remove the line.",
        total_column,
    )
    variables, levels, named, conditions = (
        _cells(table, name) for name in ("variable", "level", "frame", "where")
    )
    known = {name_key(name): name for name in frames}
    unknown = np.array([bool(frame) and name_key(frame) not in known for frame in named])
    table.check(
        unknown,
        "unknown_frame",
        "no such frame.",
        f"The frames are {listing(frames, 32) or 'not known here'}.",
        "frame",
    )
    blocks: dict[tuple[str, Scope], list[int]] = {}
    for row, (variable, frame, where) in enumerate(zip(variables, named, conditions, strict=True)):
        blocks.setdefault((name_key(variable), Scope(known.get(name_key(frame)), where or None)), []).append(
            row
        )
    for (_, scope), rows in blocks.items():
        # R writes an empty level as NA; it is a level only among other levels of the variable.
        margin = [row for row in rows if levels[row] and (levels[row] != "NA" or len(rows) > 1)]
        for row in sorted(set(rows) - set(margin)):
            yield _with_errors(Lines(table, [row], variables[row], [], totals[[row]], scope), se)
        if margin:
            names = [levels[row] for row in margin]
            yield _with_errors(Lines(table, margin, variables[margin[0]], names, totals[margin], scope), se)


def _with_errors(lines: Lines, se: Floats) -> Lines:
    """The lines with their standard errors, which all of them must have or none."""
    se = se[lines.rows]
    if np.isnan(se).all():
        return lines
    if not (se >= 0).all():
        message, hint = (
            "a standard error is negative, or missing beside others of its margin.",
            "Give each level one of 0 or more.",
        )
        raise lines.refusal("bad_target", message, hint, "se", (~(se >= 0)).tolist())
    return replace(lines, se=se)


def crossed_names(variable: str, rows: Rows) -> list[str]:
    """The columns of a margin, which may cross several."""
    mark = crossing_mark(variable, rows)
    return [name.strip() for name in (variable.split(mark) if mark else [variable])]


def crossing_mark(variable: str, rows: Rows) -> str:
    return next((mark for mark in "*:×#" if mark in variable and not rows.has(variable)), "")


def margin_columns(table: Table | None) -> list[str]:
    """The variables that have levels, as far as the table is in order."""
    if table is None or table.height > limits.TARGETS:
        return []
    return list(
        {
            name: None
            for name, level in zip(_cells(table, "variable"), _cells(table, "level"), strict=True)
            if name and level not in ("", "NA")
        }
    )


def _cells(table: Table, name: str) -> list[str]:
    if (column := table.find(name)) is None:
        return [""] * table.height
    blank = r"^(\.|NaN|NA)$" if name in ("frame", "where") else r"^(\.|NaN)$"
    # A draft guards a level that starts like a formula with an apostrophe.
    return [re.sub(rf"{blank}|^'(?=[=+@-])", "", cell) for cell in canonical(table.raw(column)).fill_null("")]


def draft_lines(rows: Rows, weight: Floats, named: Sequence[str]) -> Iterator[list[str]]:
    """A line for each level of the `named` columns, or else of every column with few levels and no role."""
    roles = {name_key(column) for part in rows.parts for column in part.roles.values()} | {"frame", ""}
    shared = (
        heading
        for heading in rows.parts[0].table.columns
        if all(heading in table.columns for table in rows.tables)
    )
    yield ["variable", "level", "total", "note"]
    for name in named or [heading for heading in shared if name_key(heading) not in roles]:
        try:
            labels = rows.column(name).labels()
        except DataError:
            if named:
                raise
            continue
        shares = np.bincount(labels.codes + 1, weight, len(labels.levels) + 1)[1:]
        if named or 2 <= np.count_nonzero(shares) <= _DRAFTED_LEVELS:
            for level, share in zip(labels.shown(), shares.tolist(), strict=True):
                if share:
                    yield [name, level, "", f"{share / shares.sum():.1%} of the sample"]
