"""Read and check the calibration targets of the options and the targets file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError, listing
from mfweight.files.labels import is_numeral
from mfweight.files.names import name_key
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats
from mfweight.reading.codes import warn_of_codes
from mfweight.reading.membership import parse_domain
from mfweight.reading.rows import Rows
from mfweight.settings.stages import TargetSettings
from mfweight.survey.model import Survey
from mfweight.survey.targets import Scope, Target, Targets
from mfweight.targets.agreements import add_agreement
from mfweight.targets.benchmark import Benchmark
from mfweight.targets.lines import LAYOUT, Lines, read_lines
from mfweight.targets.margins import match_levels
from mfweight.targets.missing import MissingValues
from mfweight.targets.published import PublishedErrors
from mfweight.targets.scopes import Scopes
from mfweight.targets.subgroups import keep_free_shares, keep_free_sums
from mfweight.targets.totals import are_shares, check_sum, is_whole


class TargetReader:
    """`survey` is None for a network's elements, and `rows` where there are no files, and so only sizes."""

    def __init__(
        self,
        survey: Survey | None,
        rows: Rows | None,
        weight: Floats,
        settings: TargetSettings,
        seed: int,
        log: Log,
    ) -> None:
        self._survey, self.settings, self.log = survey, settings, log
        self.targets = Targets(len(weight))
        self._scopes = Scopes(survey, rows, weight, settings.calibrate_within)
        self._missing = MissingValues(self._scopes, settings.calibrate_missing, seed, log)
        self._published = PublishedErrors(self.targets)
        self._sizes: dict[Scope, float] = {}
        # The rows of each scope that has shares and no size.
        self._subgroups: dict[Scope, Bools] = {}
        # The position and the line of each numeric total.
        self._totals: list[tuple[int, Lines]] = []

    def read(
        self, table: Table | None, benchmark: Benchmark | None = None, of_frames: bool | None = None
    ) -> Targets:
        """All targets: sizes, overlaps, the table's, the benchmark's, agreements, and what is kept.

        With `of_frames` True, only those that count the members of frames, and with False only the others.
        """
        frames = self._survey.frames if self._survey else ()
        blocks = [] if table is None else list(read_lines(table, [sample.name for sample in frames]))
        blocks = [lines for lines in blocks if of_frames in (None, lines.scope.frame is not None)]
        self._exclude(blocks)
        if self.settings.population_size and not of_frames:
            self._in_each(Scope(), partial(self._size, size=self.settings.population_size))
        if of_frames is not False:
            self._frame_sizes()
        self._file(blocks, None if of_frames else benchmark)
        for name in self.settings.agree_on if of_frames is not False else ():
            add_agreement(self.targets, self._scopes, name)
        if self._scopes.groups and self.targets.targets:
            keep_free_sums(
                self.targets,
                {Scope(group=name): rows for name, rows in self._scopes.groups.items()},
                self._scopes.weight,
            )
        elif (
            any(target.share is not None for target in self.targets.targets)
            and not self.targets.fix_the_scale
        ):
            self.targets.keep_sum()
        keep_free_shares(self.targets, self._subgroups, self._scopes.weight)
        if len(self.targets.targets) > limits.TARGETS:
            message = f"{len(self.targets.targets)} targets, and the limit is {limits.TARGETS}."
            raise DataError("too_many_targets", message, "Merge levels.")
        sizes = [self._whole_size(group) for group in self._scopes.groups or [None]]
        self.targets.population_size = sum(filter(None, sizes)) if all(sizes) else None
        self.targets.count_members = self._scopes.count_members
        return self.targets

    def _whole_size(self, group: str | None) -> float | None:
        """The size of the population, or of one group. A survey's only frame is its population."""
        names = self._survey.names if self._survey else []
        return self._sizes.get(Scope(group=group)) or self._sizes.get(
            Scope(names[0] if len(names) == 1 else None, group=group)
        )

    def _in_each(self, scope: Scope, add: Callable[[Scope], None]) -> None:
        """Add a target once or, under --calibrate-within, for each group that its condition is about."""
        if not self._scopes.groups:
            return add(scope)
        inside, first = self._scopes.members(scope), len(self.targets.blocks)
        for name, rows in self._scopes.groups.items():
            if scope.where and scope.frame is None and np.array_equal(inside & rows, rows):
                add(Scope(group=name))
            elif not scope.where or (inside & rows).any() or not inside.any():
                add(replace(scope, group=name))
        return self.targets.merge_blocks(first)

    def _frame_sizes(self) -> None:
        if self._only_rescaled():
            self.log.note(
                "sizes_only_rescale",
                "The frames' sizes rescale their weights and are no targets, since not every row's frames "
                "are known for sure.",
            )
        else:
            for sample in self._survey.frames if self._survey else ():
                if sample.known_size is not None:
                    self._in_each(Scope(sample.name), partial(self._size, size=sample.known_size))
        for name, size in self.settings.overlap_size.items():
            self._in_each(Scope(), partial(self._overlap, name, size))

    def _only_rescaled(self) -> bool:
        survey = self._survey
        if not survey or not survey.rescaled:
            return False
        return survey.is_misreported or not all(
            survey.known_in(frame).all() for frame in range(len(survey.frames))
        )

    def _size(self, scope: Scope, size: float) -> None:
        self._sizes[scope] = size
        self.targets.add(Target("size", None, None, scope, size), self._scopes.members(scope))

    def _overlap(self, name: str, size: float, scope: Scope) -> None:
        names = self._scopes.survey.names
        if (mask := parse_domain(name, names)).bit_count() < 2:
            hint = f"Join two or more of {listing(names, 32)} with '+'."
            raise UsageError("unknown_frame", f"--overlap-size: '{name}' is not an overlap.", hint)
        frames = [member for frame, member in enumerate(names) if mask >> frame & 1]
        inside = np.logical_and.reduce(
            [self._scopes.members(replace(scope, frame=member)) for member in frames]
        )
        self.targets.add(Target("overlap", None, "+".join(frames), scope, size), inside)

    def _is_size(self, lines: Lines) -> bool:
        return lines.variable in ("", "NA") and not self._scopes.rows.has(lines.variable or "NA")

    def _exclude(self, blocks: list[Lines]) -> None:
        """Find the rows that a target of 0 counts. No finite ratio meets it, so they get the weight 0."""
        excluded = np.zeros(len(self._scopes.weight), dtype=np.bool_)
        for lines in blocks:
            if (lines.totals == 0).any():
                excluded |= self._counted_by_zero(lines)
                if not (self._scopes.weighted & ~excluded).any():
                    message = "the targets of 0 leave no row with a weight."
                    raise lines.refusal("bad_target", message, "Correct them.", "total")
        if excluded.any():
            self.targets.excluded, self._scopes.live = excluded, self._scopes.weighted & ~excluded
            self.log.note("zero_target", f"Targets of 0 give the weight 0 to {excluded.sum()} of the rows.")

    def _counted_by_zero(self, lines: Lines) -> Bools:
        inside = self._scopes.members(lines.scope)
        if lines.levels:
            position = match_levels(self._scopes.rows, lines, inside, lambda _, labels: labels).position
            return np.append(lines.totals == 0, False)[position]
        if self._is_size(lines):
            return inside
        values = np.nan_to_num(self._numbers(lines)) * inside
        # Values of both signs can sum to 0 under positive weights.
        return np.asarray((values != 0) & (values.min() >= 0 or values.max() <= 0))

    def _file(self, blocks: list[Lines], benchmark: Benchmark | None) -> None:
        """Sizes come first, then counts, since those give the size that totals' errors and shares can use."""
        margins = [lines for lines in blocks if lines.levels]
        shares = [lines for lines in margins if is_whole(lines.totals)]
        for lines in blocks:
            if not lines.levels:
                self._add(lines, self._size_line if self._is_size(lines) else self._numeric)
        for lines in margins:
            if not any(lines is other for other in shares):
                self._add(lines, self._margin)
        if benchmark and benchmark.margins:
            self._benchmark(benchmark, margins)
        for lines in shares:
            self._add(lines, self._margin)
        for position, lines in self._totals:
            self._published.add_total(lines, position)

    def _add(self, lines: Lines, add: Callable[[Lines], None]) -> None:
        if lines.levels and name_key(lines.variable) == name_key(self.settings.calibrate_within or ""):
            return add(lines)  # It gives the groups' own sizes.
        return self._in_each(lines.scope, lambda scope: add(replace(lines, scope=scope)))

    def _size_line(self, lines: Lines) -> None:
        self._size(lines.scope, float(lines.totals[0]))
        self._published.add_size(lines)

    def _benchmark(self, benchmark: Benchmark, of_file: list[Lines]) -> None:
        """Its margins are shares of the size that other targets give, or else of its own estimate of that."""
        for lines in benchmark.margins:
            if any(
                name_key(other.variable) == name_key(lines.variable) and other.scope == Scope()
                for other in of_file
            ):
                message = f"'{lines.variable}' has targets both in the targets file and from the benchmark."
                raise UsageError("option_not_used", message, "Keep one of them.")
        self.targets.benchmark_df = benchmark.df
        grouped_sizes = any(
            name_key(lines.variable) == name_key(self.settings.calibrate_within or "")
            for lines in (*of_file, *benchmark.margins)
        )
        groups: list[str | None] = [] if grouped_sizes else list(self._scopes.groups)
        for group in groups or [None]:
            if benchmark.size and not self._whole_size(group):
                self._sizes[Scope(group=group)] = benchmark.size.size
                self.targets.estimated_sizes[Scope(group=group)] = benchmark.size
        for lines in benchmark.margins:
            self._add(lines, self._margin)

    def _numbers(self, lines: Lines) -> Floats:
        column = self._scopes.rows.column(lines.variable)
        try:
            return column.numbers()
        except DataError as error:
            if error.code != "not_a_number" or is_numeral(column.labels().levels).any():
                raise
            raise lines.refusal(
                "bad_target",
                f"'{column.name}' holds categories, and its target has no level.",
                LAYOUT,
                "level",
            ) from None

    def _numeric(self, lines: Lines) -> None:
        column, inside = self._scopes.rows.column(lines.variable), self._scopes.members(lines.scope)
        values = self._numbers(lines)
        warn_of_codes(column, values[inside & self._scopes.live], f"summed in {lines.table.name}")
        values = self._missing.numbers(column, values, inside & self._scopes.live)
        self._totals.append((len(self.targets.targets), lines))
        self.targets.add(
            Target("total", column.name, None, lines.scope, float(lines.totals[0])), inside, values
        )

    def _are_shares(self, lines: Lines, inside: Bools) -> bool:
        is_unscaled = self._survey and self._survey.is_unscaled
        estimate = np.inf if is_unscaled else float(self._scopes.weight[inside].sum())
        return lines.errors is not None or are_shares(lines, self._sizes.get(lines.scope), estimate, self.log)

    def _margin(self, lines: Lines) -> None:
        """Add one margin: as counts if its scope has a size and every row a level, else as shares."""
        scope, totals, whole = lines.scope, lines.totals, float(lines.totals.sum())
        if (totals < 0).any() or not whole:
            raise lines.refusal(
                "bad_target",
                "a count is negative, or all are 0.",
                "Correct it.",
                "total",
                (totals <= 0).tolist(),
            )
        inside = self._scopes.members(scope)
        needed = inside & self._scopes.live
        margin = match_levels(self._scopes.rows, lines, inside, partial(self._missing.labels, inside=needed))
        margin.check(needed)
        index, levels = margin.position, margin.names
        known = index >= 0
        complete = bool(known[needed].all())
        as_shares = self._are_shares(lines, inside)
        if (
            scope == Scope(group=scope.group)
            and (lines.errors or lines.se is not None)
            and (size := self._whole_size(scope.group))
        ):
            self._sizes[scope] = size
        errors = self._published.of_shares(lines, as_shares, scope in self._sizes)
        if as_shares and not complete and scope in self.targets.estimated_sizes and not self._has_size(scope):
            self._size(scope, self._sizes[scope])
        if not as_shares:
            if scope not in self._sizes and not complete:
                self._size(scope, whole)
            check_sum(lines, self._sizes.setdefault(scope, whole), self.log)
        if errors:
            self.targets.errors.append(
                (slice(len(self.targets.targets), len(self.targets.targets) + len(levels)), errors)
            )
        if complete and scope in self._sizes:
            counts = totals * (self._sizes[scope] / whole)
            self.targets.add_levels(
                [
                    Target("margin", lines.variable, level, scope, total)
                    for level, total in zip(levels, counts.tolist(), strict=True)
                ],
                index,
            )
        else:
            if scope != Scope(group=scope.group) and scope not in self._sizes:
                self._subgroups[scope] = inside
            shares = zip(levels, (totals / whole).tolist(), strict=True)
            self.targets.add_shares(
                [Target("share", lines.variable, level, scope, 0.0, share, known) for level, share in shares],
                index,
            )

    def _has_size(self, scope: Scope) -> bool:
        return any(
            target.scope == scope and target.kind in ("size", "margin") for target in self.targets.targets
        )
