"""Read and check the calibration targets of the options and the targets file."""

import re

import numpy as np
import polars as pl

from mfweight import limits
from mfweight.arrays import Bools, Floats, counts, cross, first_rows
from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.files.labels import Labels, canonical, unify
from mfweight.files.table import Table, name_key
from mfweight.notices import Log
from mfweight.settings.stages import TargetSettings
from mfweight.survey.inputs import reading_targets
from mfweight.survey.membership import parse_domain
from mfweight.survey.model import BASIC, Survey
from mfweight.survey.observations import read_variable
from mfweight.survey.rows import Rows
from mfweight.survey.targets import Target, Targets

# Published shares are rounded, and may miss 1 by this much.
_SHARE_ROUNDING = 0.005


class TargetReader:
    """`rows` is None where there are no files behind the survey, and so only sizes."""

    def __init__(self, survey: Survey, rows: Rows | None, settings: TargetSettings, log: Log) -> None:
        self.survey, self._rows, self.settings, self.log = survey, rows, settings, log
        self.found = Targets(survey.size)
        # The known size of the population (None) and of frames.
        self.sizes: dict[int | None, float] = {}

    @property
    def rows(self) -> Rows:
        assert self._rows is not None
        return self._rows

    def read(self, table: Table | None) -> Targets:
        sizes = [sample.known_size for sample in self.survey.frames]
        for scope, size in [(None, self.settings.population_size), *enumerate(sizes)]:
            if size is not None:
                self._size(scope, size)
        for name, size in self.settings.overlap_size.items():
            self._overlap(name, size)
        if table is not None:
            self._file(table)
        for name in self.settings.agree_on:
            self._agreement(name)
        if len(self.found.targets) > limits.TARGETS:
            message = f"{len(self.found.targets)} targets, and the limit is {limits.TARGETS}."
            raise DataError("too_many_targets", message, "Merge levels.")
        return self.found

    def _need_known(self, known: Bools, purpose: str) -> None:
        if not known.all():
            message, hint = (
                f"{purpose} needs to know which frames list each unit.",
                "Add in_<frame> flags for these rows.",
            )
            raise (
                self._rows.refusal(~known, "needs_information", message, hint)
                if self._rows
                else DataError("needs_information", message, hint)
            )

    def _members(self, scope: int | None) -> Bools:
        if scope is None:
            return self.survey.responded
        self._need_known(self.survey.known_in(scope), f"a target for frame {self.survey.names[scope]}")
        return self.survey.listed_in(scope) & self.survey.responded

    def _name(self, scope: int | None) -> str | None:
        return None if scope is None else self.survey.names[scope]

    def _size(self, scope: int | None, size: float) -> None:
        self.sizes[scope] = size
        self.found.add(Target("size", None, None, self._name(scope), size), self._members(scope))

    def _overlap(self, name: str, size: float) -> None:
        mask = parse_domain(name, self.survey.names)
        if mask.bit_count() < 2:
            hint = f"Join two or more of {listing(self.survey.names, 32)} with '+'."
            raise UsageError("unknown_frame", f"--overlap-size: '{name}' is not an overlap.", hint)
        frames = [frame for frame in range(len(self.survey.names)) if mask >> frame & 1]
        inside = np.logical_and.reduce([self._members(frame) for frame in frames])
        self.found.add(
            Target("overlap", None, "+".join(self.survey.names[q] for q in frames), None, size), inside
        )

    def _file(self, table: Table) -> None:
        if table.height > limits.TARGETS:
            raise DataError(
                "too_many_targets", f"more than {limits.TARGETS} targets.", "Merge levels.", file=table.name
            )
        with reading_targets():
            totals = table.numbers(total_column := table.require("total"))
        table.check(np.isnan(totals), "missing_value", "a target has no total.", "Fill it in.", total_column)
        variables, levels, frames = (
            _cells(table, name, name == "variable") for name in ("variable", "level", "frame")
        )
        keys = [name_key(name) for name in self.survey.names]
        unknown = np.array([bool(frame) and name_key(frame) not in keys for frame in frames])
        table.check(
            unknown,
            "unknown_frame",
            "no such frame.",
            f"The frames are {listing(self.survey.names, 32)}.",
            "frame",
        )
        margins: dict[tuple[str, int | None], list[int]] = {}
        for line, (variable, level, frame) in enumerate(zip(variables, levels, frames, strict=True)):
            scope = keys.index(name_key(frame)) if frame else None
            # R writes an empty level as NA; it is a level only among other levels of the variable.
            alone = (
                sum((v, f) == (variable, frame) for v, f in zip(variables, frames, strict=True)) == 1
                if level == "NA"
                else False
            )
            if level and not alone:
                margins.setdefault((name_key(variable), scope), []).append(line)
            elif variable in ("", "NA") and not self.rows.has(variable or "NA"):
                self._size(scope, float(totals[line]))
            else:
                self._numeric(variable, scope, float(totals[line]))
        # Counts first: they give the size that shares need.
        for (_, scope), lines in sorted(margins.items(), key=lambda item: _are_shares(totals[item[1]])):
            counted = self._counts(table, lines, totals[lines], variables[lines[0]], scope)
            self._margin(table, lines, variables[lines[0]], [levels[line] for line in lines], counted, scope)

    def _numeric(self, name: str, scope: int | None, total: float) -> None:
        column, inside = self.rows.column(name), self._members(scope)
        values = column.numbers()
        column.check(
            inside & np.isnan(values),
            "missing_value",
            "a calibration variable is missing.",
            "Impute it, or drop the target.",
        )
        self.found.add(
            Target("total", column.name, None, self._name(scope), total), inside, np.nan_to_num(values)
        )

    def _counts(
        self, table: Table, lines: list[int], totals: Floats, variable: str, scope: int | None
    ) -> Floats:
        where = np.array(lines)
        if (totals < 0).any():
            raise table.refusal(
                "bad_target", "a count is negative.", "Correct it.", "total", where[totals < 0]
            )
        if _are_shares(totals):
            if scope not in self.sizes:
                hint = (
                    "Give --population-size N."
                    if scope is None
                    else f"Give --frame-size {self._name(scope)}=N."
                )
                raise table.refusal(
                    "bad_target",
                    f"the targets of '{variable}' are shares, and no size is known.",
                    hint,
                    "total",
                    where,
                )
            if abs(totals.sum() - 1) > 1e-9:
                self.log.note(
                    "shares_rescaled",
                    f"The shares of '{variable}' sum to {totals.sum():.6g} and are rescaled to 1.",
                )
            return np.asarray(totals / totals.sum() * self.sizes[scope])
        return totals

    def _margin(
        self,
        table: Table,
        lines: list[int],
        variable: str,
        levels: list[str],
        totals: Floats,
        scope: int | None,
    ) -> None:
        where, inside = np.array(lines), self._members(scope)
        mark = next((m for m in "*:×#" if m in variable and not self.rows.has(variable)), None)
        names = [name.strip() for name in variable.split(mark)] if mark else [variable]
        split = [level.split(mark) if mark else [level] for level in levels]
        if (wrong := np.array([len(parts) != len(names) for parts in split])).any():
            hint = f"Write one level per variable, joined by '{mark}'."
            raise table.refusal(
                "bad_target", f"the level does not match '{variable}'.", hint, "level", where[wrong]
            )
        joined, shown = [], []
        for position, name in enumerate(names):
            column = self.rows.column(name)
            labels = column.labels()
            column.check(
                inside & (labels.codes < 0),
                "missing_value",
                "a calibration variable is missing.",
                "Impute it, or drop the margin.",
            )
            wanted = canonical(pl.Series([parts[position].strip() for parts in split]))
            distinct = wanted.unique(maintain_order=True)
            ours, theirs = unify(
                [
                    labels,
                    Labels(
                        wanted.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32), distinct
                    ),
                ]
            )
            joined.append(np.concatenate([theirs.codes, ours.codes[inside]]))
            shown.append(ours.shown())
        cell, cells = cross(*joined)
        target_cell, row_cell = cell[: len(lines)], cell[len(lines) :]
        if (twice := counts(target_cell, cells)[target_cell] > 1).any():
            raise table.refusal(
                "bad_target", f"a level of '{variable}' has two targets.", "Keep one.", "level", where[twice]
            )
        first = first_rows(cell, cells)

        def spelt(code: int) -> str:
            return (mark or "").join(
                own[codes[first[code]]] for own, codes in zip(shown, joined, strict=True)
            )

        if (empty := (counts(row_cell, cells)[target_cell] == 0) & (totals > 0)).any():
            line = int(np.flatnonzero(empty)[0])
            message = f"no row has {variable} = {levels[line]}, whose target is {totals[line]:g}."
            hint = (
                "Merge it with another level. "
                f"{suggest(levels[line], map(spelt, np.unique(row_cell)[:1000]))}"
            )
            raise table.refusal("target_without_rows", message, hint, "level", where[empty])
        position_of = np.full(cells, -1, dtype=np.int32)
        position_of[target_cell] = np.arange(len(lines))
        index = np.full(len(inside), -1, dtype=np.int32)
        index[inside] = position_of[row_cell]
        untargeted = listing(map(spelt, np.flatnonzero(position_of < 0)[:50]))
        hint = f"Add a line for each level to {table.name}, or merge levels."
        self.rows.column(names[0]).check(
            inside & (index < 0), "level_without_target", f"{variable} = {untargeted} has no target.", hint
        )
        size = self.sizes.setdefault(scope, float(totals.sum()))
        if abs(totals.sum() - size) > 1e-9 * size:
            message = (
                f"the targets of '{variable}' sum to {totals.sum():.12g}, and earlier ones give a size of "
                f"{size:.12g}: off by {totals.sum() - size:+.6g}."
            )
            raise table.refusal(
                "margins_differ",
                message,
                "Make the margins add up to the same size, or give shares.",
                "total",
                where,
            )
        self.found.add_levels(
            [
                Target("margin", variable, spelt(code), self._name(scope), float(total))
                for code, total in zip(target_cell, totals, strict=True)
            ],
            index,
        )

    def _agreement(self, name: str) -> None:
        """For each overlap domain, every frame's estimate of the total equals the first frame's."""
        survey = self.survey
        self._need_known(survey.information > BASIC, "--agree-on")
        if not len(survey.overlaps):
            raise DataError("option_not_used", "--agree-on has no overlap to work on.", "Leave it out.")
        label, values = "size", None
        if name_key(name) != "size" or self.rows.has(name):
            column = self.rows.column(name)
            variable = read_variable(column, True, False)
            if variable.valid is not None:
                column.check(
                    ~variable.valid & (survey.multiplicity > 1),
                    "missing_value",
                    "a calibration variable is missing.",
                    "Impute it.",
                )
            label, values = column.name, variable.values
        seen = (survey.domain_rows > 0) & survey.domain_frames
        rank = np.cumsum(seen, axis=1) * seen - 1
        signed = np.where(rank[survey.domain, survey.frame] == 0, -1.0, 1.0) * (
            1.0 if values is None else values
        )
        for later in range(1, int(rank.max()) + 1):
            index, targets = np.full(rank.shape, -1, dtype=np.int32), list[Target]()
            for domain, frame in zip(*np.nonzero(rank == later), strict=True):
                index[domain, (rank[domain] == 0) | (rank[domain] == later)] = len(targets)
                targets.append(
                    Target("agreement", label, survey.domain_name(domain), survey.names[frame], 0.0)
                )
            self.found.agreements.append(
                self.found.block(len(targets), index[survey.domain, survey.frame], signed)
            )
            self.found.targets += targets


def _cells(table: Table, name: str, required: bool) -> list[str]:
    if (column := table.require(name) if required else table.find(name)) is None:
        return [""] * table.height
    cells = canonical(table.raw(column)).fill_null("").to_list()
    return [re.sub(r"^(\.|NaN|NA)$" if name == "frame" else r"^(\.|NaN)$", "", cell) for cell in cells]


def _are_shares(totals: Floats) -> bool:
    return bool(abs(totals.sum() - 1) <= _SHARE_ROUNDING)
