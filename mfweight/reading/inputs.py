"""Open the inputs and cut them into frames."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from mfweight import limits
from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.files.names import fits, name_key
from mfweight.files.readers import Source, open_table
from mfweight.files.streams import STDIN
from mfweight.files.table import ReadOptions, Table
from mfweight.notices import Log
from mfweight.numerics.arrays import first_rows
from mfweight.numerics.threads import in_threads
from mfweight.reading import roles
from mfweight.reading.derive import derive_columns
from mfweight.reading.joins import join_files
from mfweight.reading.rows import Part, Rows
from mfweight.report import Derivation, InputFile
from mfweight.settings.config import split_input
from mfweight.settings.convert import ALL, is_table
from mfweight.settings.option import flag
from mfweight.settings.run import BENCHMARK
from mfweight.settings.stages import InputSettings
from mfweight.survey.names import frame_index, per_frame

TARGETS = "targets"
_READ_SETTINGS = ("separator", "decimal", "encoding", "sheet", "header_line", "skip_rows")
_EXTENSIONS = r"(\.[A-Za-z][A-Za-z0-9]*)?(\.(gz|zst|zstd|bz2|xz|zip))?$"

NamedSource = tuple[str | None, Source]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The opened files of a run, with their roles."""

    rows: Rows
    links: Part | None
    targets: Table | None
    benchmark: Part | None
    has_opt_in: bool
    joined: list[Table]
    sources: list[NamedSource]
    frame_column: str | None
    derived: list[Derivation]
    error_rates: Table | None = None
    # Joint matrices, by path.
    matrices: dict[str, InputFile] = field(default_factory=dict)

    @property
    def tables(self) -> list[Table]:
        others = (
            *(part.table for part in (self.links, self.benchmark) if part),
            self.targets,
            self.error_rates,
        )
        return [*self.rows.tables, *self.joined, *filter(None, others)]

    @property
    def described(self) -> Rows:
        """The rows that hold the study variables."""
        return Rows((self.links,)) if self.links else self.rows


def named_sources(frames: Any) -> list[NamedSource]:
    """The API's and the command line's ways to list inputs, as (name or None, source) pairs."""
    single = isinstance(frames, str | os.PathLike) or is_table(frames)
    if not single and not isinstance(frames, Mapping | list | tuple):
        frames = [] if frames is None else [frames]
    items = [frames] if single else list(frames.items() if isinstance(frames, Mapping) else frames)
    pairs = [
        split_input(i) if isinstance(i, str) else i if isinstance(i, tuple) else (None, i) for i in items
    ]
    if not pairs:
        raise UsageError("no_input", "no input file is named.", "Give NAME=PATH for each frame, or --config.")
    if len(pairs) > limits.FRAMES:
        raise _too_many_frames(len(pairs), None)
    for _, source in pairs:
        if not (isinstance(source, str | os.PathLike) or is_table(source)):
            message = f"an input is a {type(source).__module__}.{type(source).__name__}."
            raise UsageError("bad_input", message, "Give a path, or a polars, pandas or Arrow table.")
    return [(None if name is None else str(name).strip(), source) for name, source in pairs]


def paths_of(sources: Iterable[Any]) -> list[str]:
    return [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]


def open_inputs(
    sources: list[NamedSource],
    others: Mapping[str, Source],
    settings: InputSettings,
    opt_in: str | None,
    log: Log,
) -> Inputs:
    """Open the files, join and derive columns, cut the rows into frames, and assign the roles.

    `others` holds the inputs that are no frames, by name: the links, the benchmark and the targets. An
    `opt_in` frame is put last, and has no design.
    """
    names = [name or _stem(source) for name, source in sources]
    _check_distinct(names)
    joins = {f"join_{scope}" if scope else "join": source for scope, source in settings.join.items()}
    wanted = [*zip(names, (source for _, source in sources), strict=True), *joins.items(), *others.items()]
    opened = iter(_open_all(wanted, len(names), settings, log))
    tables = [next(opened) for _ in names]
    joined, other = dict(zip(settings.join, opened, strict=False)), dict(zip(others, opened, strict=True))
    if joined:
        if "frame" in map(name_key, settings.on):
            name_frames([Part(name, table) for name, table in zip(names, tables, strict=True)])
        tables = join_files(names, tables, joined, settings.on, log)
    links = Part(roles.LINKS, other[roles.LINKS]) if roles.LINKS in other else None
    benchmark = Part(BENCHMARK, other[BENCHMARK]) if BENCHMARK in other else None
    files = [Part(name, table) for name, table in zip(names, tables, strict=True)]
    derived = derive_columns(
        settings.derive, files, lambda: _frames(sources, names, tables, settings)[0], links, benchmark
    )
    parts, frame_column = _frames(sources, names, tables, settings)
    if opt_in:
        last = frame_index(opt_in, [part.name for part in parts], "--opt-in")
        parts.append(parts.pop(last))
        sources = sources if frame_column else [*sources[:last], *sources[last + 1 :], sources[last]]
    if benchmark:
        _check_distinct([*(part.name for part in parts), BENCHMARK])
    role_map = roles.RoleMap(
        roles.with_weights(settings), [part.name for part in parts], links is not None, benchmark is not None
    )
    role_map.check_used([*parts, *filter(None, (links, benchmark))])
    assigned = [role_map.assign(part, role_map.roles) for part in parts]
    if opt_in:
        assigned[-1] = _without_design(assigned[-1], log)
    return Inputs(
        rows=Rows(tuple(assigned)),
        benchmark=role_map.assign(benchmark, roles.DESIGN_ROLES) if benchmark else None,
        has_opt_in=bool(opt_in),
        links=role_map.assign(links, roles.LINK_ROLES) if links else None,
        targets=other.get(TARGETS),
        joined=list(joined.values()),
        sources=sources,
        frame_column=frame_column,
        derived=derived,
    )


def _without_design(part: Part, log: Log) -> Part:
    """An opt-in sample with its study variable and id alone. Clusters in it cannot be allowed for."""
    filled = [
        role
        for role, column in part.roles.items()
        if role not in ("y", "id") and (part.labels(column).codes >= 0).any()
    ]
    if "psu" in filled:
        message = f"the opt-in sample '{part.name}' has PSUs, and its rows are taken to opt in one by one."
        raise DataError(
            "design_conflict", message, f"If they do, pass --col {part.name}:psu=", file=part.table.name
        )
    if filled:
        log.note(
            "opt_in_columns_unused",
            f"The opt-in sample has no design, so these roles play no part in it: {listing(filled, 10)}.",
        )
    kept = {role: column for role, column in part.roles.items() if role in ("y", "id")}
    return replace(part, roles=kept, declined=frozenset(part.roles) | part.declined)


def name_frames(parts: Sequence[Part]) -> None:
    """Let `frame` name each row's frame in the tables that have no such column. It is not written out."""
    for table in Rows(tuple(parts)).tables:
        if table.find("frame") is None:
            frame = np.zeros(table.height, dtype=np.int64)
            for index, part in enumerate(parts):
                if part.table is table:
                    frame[slice(None) if part.rows is None else part.rows] = index
            table.derive("frame", pl.Series([part.name for part in parts]).gather(frame), hidden=True)


@contextlib.contextmanager
def reading_targets() -> Iterator[None]:
    """Mend the hints of refusals, since a reading option reaches the targets file only by name."""
    try:
        yield
    except DataError as error:
        if error.option == "na":
            error.hint = "Correct the cell."
        elif error.option in _READ_SETTINGS:
            error.hint += f" (for this file, write {flag(error.option)} {TARGETS}=VALUE)"
        raise


def _stem(source: Source) -> str:
    if not isinstance(source, str | os.PathLike):
        return "sample"
    name = os.path.basename(os.fspath(source).rstrip(os.sep))
    if re.search("[\ud800-\udfff]", name):
        name = os.fsencode(name).decode("latin-1")
    return "stdin" if name == STDIN else re.sub(_EXTENSIONS, "", name, count=1, flags=re.IGNORECASE) or name


def _check_distinct(names: Sequence[str]) -> None:
    keys = [name_key(name) for name in names]
    for name, key in zip(names, keys, strict=True):
        if keys.count(key) > 1:
            raise UsageError(
                "duplicate_frame", f"two frames are named '{name}'.", "Name each one, as in NAME=PATH."
            )


def _open_all(
    wanted: list[tuple[str, Source]], frames: int, settings: InputSettings, log: Log
) -> list[Table]:
    """Open each named source with its reading options, and refuse an option that fits none."""
    names = [name for name, _ in wanted]
    by_input = {key: per_frame(getattr(settings, key), names, flag(key)) for key in _READ_SETTINGS}
    codes: dict[str, Any] = {
        key: tuple(
            (c.partition("=")[0], c.partition("=")[2]) if "=" in c else (None, c)
            for c in getattr(settings, key)
        )
        for key in ("na", "yes", "no")
    }

    def read(index: int) -> Table:
        name, source = wanted[index]
        options: dict[str, Any] = {key: values[index] for key, values in by_input.items()}
        if name == TARGETS and index >= frames:
            # What is said of all inputs is meant for the samples; targets come from elsewhere.
            options = {key: getattr(settings, key).get(TARGETS) for key in _READ_SETTINGS}
            with reading_targets():
                table = open_table(source, name, ReadOptions(**options), Log(), settings.sha256)
            table.may_have_descriptions = False
            return table
        return open_table(source, name, ReadOptions(**options, **codes), Log(), settings.sha256)

    sizes = [os.path.getsize(s) if isinstance(s, str) and os.path.isfile(s) else -1 for _, s in wanted]
    # Pipes are read in order, since one writer may feed them in turn.
    tables = in_threads(read, range(len(wanted)), sum(sizes) // 100 if min(sizes) >= 0 else 0)
    for table in tables:
        log.absorb(table.log)
        table.log = log
    for key in set(_READ_SETTINGS) - {"decimal"}:
        for scope in getattr(settings, key):
            concerned = tables if scope == ALL else [tables[frame_index(scope, names, flag(key))]]
            if not any(key in table.settings for table in concerned):
                message = f"{flag(key)} does not apply to the format of {listing(t.name for t in concerned)}."
                raise UsageError("option_not_used", message, "Leave it out.")
    for key, column in ((key, column) for key, pairs in codes.items() for column, _ in pairs):
        if (
            column is not None
            and (key == "na" or column not in settings.derive)
            and not any(fits(column, name) for table in tables for name in table.columns)
        ):
            hint = suggest(column, [name for table in tables for name in table.columns])
            raise DataError(
                "unknown_column", f"no input has this column, which {flag(key)} names.", hint, column=column
            )
    return tables


def _frames(
    sources: list[NamedSource], names: list[str], tables: list[Table], settings: InputSettings
) -> tuple[list[Part], str | None]:
    """A part for each frame, and the column that names them if the input is one stacked file."""
    mapped = roles.mapped_frame_column(settings.col)
    may_be_stacked = len(sources) == 1 and sources[0][0] is None
    if mapped and not may_be_stacked:
        message = "--col frame= is for one stacked file, given without a name."
        raise UsageError(
            "option_not_used", message, "Give only the stacked file's path, or leave out the option."
        )
    if mapped == "":
        return [Part(name, table) for name, table in zip(names, tables, strict=True)], None
    column = tables[0].require(mapped) if mapped else tables[0].find("frame")
    if may_be_stacked and column:
        return _unstack(tables[0], column, settings), column
    for table in tables:
        if (column := table.find("frame")) and len(table.labels(column).levels) > 1:
            hint = "Give a stacked file alone and without NAME=, or switch the column off with --col frame="
            raise DataError(
                "stacked_file", "the file holds several frames.", hint, file=table.name, column=column
            )
    return [Part(name, table) for name, table in zip(names, tables, strict=True)], None


def _unstack(table: Table, column: str, settings: InputSettings) -> list[Part]:
    """Frames come in the order of their first rows."""
    labels = table.labels(column)
    table.check(labels.codes < 0, "missing_value", "the frame is blank.", "Name each row's frame.", column)
    if len(labels.levels) > limits.FRAMES:
        raise _too_many_frames(len(labels.levels), table.name)
    codes = labels.levels.to_list()
    mentioned = {name_key(name) for name in (*table.columns, *settings.col)}
    # Value labels name the frames, unless the other columns go by the codes.
    by_code = any(f"{prefix}{name_key(code)}" in mentioned for prefix in ("in_", "pi_") for code in codes)
    names = codes if by_code else labels.shown()
    keys = [name_key(name) for name in names]
    frame_of_level = np.array([keys.index(key) for key in keys])
    first = first_rows(labels.codes, len(names))
    parts: dict[str, Part] = {}
    for level in np.argsort(first):
        rows = np.flatnonzero(frame_of_level[labels.codes] == frame_of_level[level])
        parts.setdefault(keys[level], Part(names[level], table, rows))
    return list(parts.values())


def _too_many_frames(count: int, file: str | None) -> DataError:
    message = f"{count} frames, and the limit is {limits.FRAMES}."
    return DataError(
        "too_many_frames", message, "Check the inputs, or merge frames that do not overlap.", file=file
    )
