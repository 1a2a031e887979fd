"""Read and check the calibration targets of the options and the targets file."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError, listing
from mfweight.files.labels import Labels, is_numeral
from mfweight.files.names import name_key
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.reading.codes import warn_of_codes
from mfweight.reading.expressions import condition
from mfweight.reading.membership import parse_domain
from mfweight.reading.observations import read_variable
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import TargetSettings
from mfweight.survey.model import Survey
from mfweight.survey.targets import Errors, EstimatedSize, Scope, Target, Targets
from mfweight.targets.benchmark import Benchmark
from mfweight.targets.lines import LAYOUT, Lines, read_lines
from mfweight.targets.margins import match_levels
from mfweight.targets.subgroups import keep_free_shares, keep_free_sums

# Published figures are rounded, and their sum may be off by this much at most.
_MOST_ROUNDING = 0.02
_MISSING = "a calibration variable is missing."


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
        self._survey, self._rows, self.settings, self.log = survey, rows, settings, log
        self._weight, self._weighted, self._seed = weight, weight != 0, seed
        # The rows that keep a weight, and so need the targets' variables.
        self._live = self._weighted
        self._subgroups: dict[Scope, Bools] = {}
        self.targets = Targets(len(weight))
        self._sizes: dict[Scope, float] = {}
        # Under --calibrate-within: each group's rows, by the condition that names it.
        self._groups: dict[str, Bools] = {}
        # Published errors by the lines' first row, so that they are one object in every group.
        self._published: dict[int, Errors] = {}
        # The position and the line of each total that has a standard error.
        self._estimated_totals: list[tuple[int, Lines]] = []

    @property
    def rows(self) -> Rows:
        assert self._rows is not None
        return self._rows

    @property
    def survey(self) -> Survey:
        assert self._survey is not None
        return self._survey

    def read(
        self, table: Table | None, benchmark: Benchmark | None = None, of_frames: bool | None = None
    ) -> Targets:
        """All targets: sizes, overlaps, the table's, the benchmark's, agreements, and what is kept.

        With `of_frames` True, only those that count the members of frames, and with False only the others.
        """
        frames = self._survey.frames if self._survey else ()
        blocks = [] if table is None else list(read_lines(table, [sample.name for sample in frames]))
        blocks = [lines for lines in blocks if of_frames in (None, lines.scope.frame is not None)]
        self._groups = self._read_groups()
        self._exclude(blocks)
        if self.settings.population_size and not of_frames:
            self._in_each(Scope(), partial(self._size, size=self.settings.population_size))
        if of_frames is not False:
            self._frame_sizes()
        self._file(blocks, None if of_frames else benchmark)
        for name in self.settings.agree_on if of_frames is not False else ():
            self._agreement(name)
        if self._groups and self.targets.targets:
            keep_free_sums(
                self.targets, {Scope(group=name): rows for name, rows in self._groups.items()}, self._weight
            )
        elif (
            any(target.share is not None for target in self.targets.targets)
            and not self.targets.fix_the_scale
        ):
            self.targets.keep_sum()
        keep_free_shares(self.targets, self._subgroups, self._weight)
        if len(self.targets.targets) > limits.TARGETS:
            message = f"{len(self.targets.targets)} targets, and the limit is {limits.TARGETS}."
            raise DataError("too_many_targets", message, "Merge levels.")
        sizes = [self._whole_size(group) for group in self._groups or [None]]
        self.targets.population_size = sum(filter(None, sizes)) if all(sizes) else None
        return self.targets

    def _whole_size(self, group: str | None) -> float | None:
        """The size of the population, or of one group. A survey's only frame is its population."""
        names = self._survey.names if self._survey else []
        return self._sizes.get(Scope(group=group)) or self._sizes.get(
            Scope(names[0] if len(names) == 1 else None, group=group)
        )

    def _read_groups(self) -> dict[str, Bools]:
        if not self.settings.calibrate_within:
            return {}
        column = self.rows.column(self.settings.calibrate_within)
        labels = column.labels()
        column.check(
            self._weighted & (labels.codes < 0),
            "missing_value",
            "the group to calibrate within is missing.",
            "Fill it in.",
        )
        codes, shown = np.unique(labels.codes[self._weighted]).tolist(), labels.shown()
        if len(codes) > limits.TARGETS // 2:
            raise DataError(
                "too_many_targets",
                f"{len(codes)} groups to calibrate within.",
                "Merge groups.",
                column=column.name,
            )
        return {f"{column.name} = '{shown[code]}'": self._weighted & (labels.codes == code) for code in codes}

    def _in_each(self, scope: Scope, add: Callable[[Scope], None]) -> None:
        """Add a target once or, under --calibrate-within, for each group that its condition is about."""
        if not self._groups:
            return add(scope)
        inside, first = self._members(scope), len(self.targets.blocks)
        for name, rows in self._groups.items():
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

    def _need_known(self, known: Bools, purpose: str) -> None:
        if self.survey.is_misreported:
            message = (
                f"{purpose} counts units by their true frames, and under --misclassification the rows "
                "tell only reported ones."
            )
            raise UsageError("option_not_used", message, "Calibrate to other targets.")
        self.targets.count_members = True
        if not known[self._live].all():
            message = f"{purpose} needs to know which frames list each unit."
            raise self.survey.refusal(
                ~known & self._live,
                "needs_information",
                message,
                "Add in_<frame> flags for these rows, or calibrate to other targets.",
                None,
            )

    def _members(self, scope: Scope) -> Bools:
        inside = self._groups[scope.group] if scope.group else self._weighted
        if scope.frame is not None:
            frame = self.survey.names.index(scope.frame)
            self._need_known(self.survey.known_in(frame), f"a target for frame {scope.frame}")
            inside = inside & self.survey.listed_in(frame)
        if scope.where is not None:
            met, undecided = condition(
                self.rows, scope.where, f"the targets' condition {scope.where}", inside
            )
            message = f"missing values leave the targets' condition {scope.where} undecided."
            self.rows.check(
                undecided & inside & self._live,
                "missing_value",
                message,
                "Say what a blank means, with IS NULL or coalesce.",
            )
            inside = inside & met
        return inside

    def _size(self, scope: Scope, size: float) -> None:
        self._sizes[scope] = size
        self.targets.add(Target("size", None, None, scope, size), self._members(scope))

    def _overlap(self, name: str, size: float, scope: Scope) -> None:
        names = self.survey.names
        if (mask := parse_domain(name, names)).bit_count() < 2:
            hint = f"Join two or more of {listing(names, 32)} with '+'."
            raise UsageError("unknown_frame", f"--overlap-size: '{name}' is not an overlap.", hint)
        frames = [member for frame, member in enumerate(names) if mask >> frame & 1]
        inside = np.logical_and.reduce([self._members(replace(scope, frame=member)) for member in frames])
        self.targets.add(Target("overlap", None, "+".join(frames), scope, size), inside)

    def _is_size(self, lines: Lines) -> bool:
        return lines.variable in ("", "NA") and not self.rows.has(lines.variable or "NA")

    def _exclude(self, blocks: list[Lines]) -> None:
        """Find the rows that a target of 0 counts. No finite ratio meets it, so they get the weight 0."""
        excluded = np.zeros(len(self._weight), dtype=np.bool_)
        for lines in blocks:
            if (lines.totals == 0).any():
                excluded |= self._counted_by_zero(lines)
                if not (self._weighted & ~excluded).any():
                    message = "the targets of 0 leave no row with a weight."
                    raise lines.refusal("bad_target", message, "Correct them.", "total")
        if excluded.any():
            self.targets.excluded, self._live = excluded, self._weighted & ~excluded
            self.log.note("zero_target", f"Targets of 0 give the weight 0 to {excluded.sum()} of the rows.")

    def _counted_by_zero(self, lines: Lines) -> Bools:
        inside = self._members(lines.scope)
        if lines.levels:
            position = match_levels(self.rows, lines, inside, lambda _, labels: labels).position
            return np.append(lines.totals == 0, False)[position]
        if self._is_size(lines):
            return inside
        values = np.nan_to_num(self._numbers(lines)) * inside
        # Values of both signs can sum to 0 under positive weights.
        return np.asarray((values != 0) & (values.min() >= 0 or values.max() <= 0))

    def _file(self, blocks: list[Lines], benchmark: Benchmark | None) -> None:
        """Sizes come first, then counts, since those give the size that totals' errors and shares can use."""
        margins = [lines for lines in blocks if lines.levels]
        shares = [lines for lines in margins if _is_near(lines.totals, 1) or _is_near(lines.totals, 100)]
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
        self._total_errors()

    def _add(self, lines: Lines, add: Callable[[Lines], None]) -> None:
        if lines.levels and name_key(lines.variable) == name_key(self.settings.calibrate_within or ""):
            return add(lines)  # It gives the groups' own sizes.
        return self._in_each(lines.scope, lambda scope: add(replace(lines, scope=scope)))

    def _size_line(self, lines: Lines) -> None:
        self._size(lines.scope, size := float(lines.totals[0]))
        if lines.se is not None:
            self.targets.estimated_sizes[lines.scope] = EstimatedSize(
                size, self._published.setdefault(lines.rows[0], Errors(se=lines.se))
            )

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
        groups: list[str | None] = [] if grouped_sizes else list(self._groups)
        for group in groups or [None]:
            if benchmark.size and not self._whole_size(group):
                self._sizes[Scope(group=group)] = benchmark.size.size
                self.targets.estimated_sizes[Scope(group=group)] = benchmark.size
        for lines in benchmark.margins:
            self._add(lines, self._margin)

    def _beyond_size(self, scope: Scope, totals: Floats, se: Floats) -> Floats:
        """What is left of the totals' standard errors without that of their scope's size."""
        size = self.targets.estimated_sizes.get(scope)
        of_size = 0.0 if size is None or size.errors.se is None else totals / size.size * size.errors.se[0]
        return np.sqrt(np.maximum(se**2 - of_size**2, 0))

    def _total_errors(self) -> None:
        for position, lines in self._estimated_totals:
            assert lines.se is not None
            errors = Errors(se=self._beyond_size(lines.scope, lines.totals, lines.se))
            self.targets.errors.append(
                (slice(position, position + 1), self._published.setdefault(lines.rows[0], errors))
            )

    def _share_errors(self, lines: Lines, are_shares: bool, had_size: bool) -> Errors | None:
        """The errors of a margin's shares, from a benchmark or from published standard errors."""
        if lines.se is None:
            return lines.errors
        if not (are_shares or had_size):
            message = (
                f"the counts of '{lines.variable}' have standard errors, and that of their sum is not known."
            )
            raise lines.refusal(
                "bad_target", message, "Add a line for the size with its se, which may be 0.", "se"
            )
        se = (
            lines.se if are_shares else self._beyond_size(lines.scope, lines.totals, lines.se)
        ) / lines.totals.sum()
        if se.max() > 0.5:
            message = "a standard error is too large for a share."
            raise lines.refusal(
                "bad_target", message, "Give it in the units of the totals.", "se", (se > 0.5).tolist()
            )
        return self._published.setdefault(lines.rows[0], Errors(se=se))

    def _numbers(self, lines: Lines) -> Floats:
        column = self.rows.column(lines.variable)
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
        column, inside = self.rows.column(lines.variable), self._members(lines.scope)
        values = self._numbers(lines)
        warn_of_codes(column, values[inside & self._live], f"summed in {lines.table.name}")
        if self.settings.calibrate_missing == "hotdeck":
            values = values[self._donors(column, ~np.isnan(values))]
        column.check(
            inside & self._live & np.isnan(values),
            "missing_value",
            _MISSING,
            "Pass --calibrate-missing hotdeck, or drop the target.",
        )
        if lines.se is not None:
            self._estimated_totals.append((len(self.targets.targets), lines))
        self.targets.add(
            Target("total", column.name, None, lines.scope, float(lines.totals[0])),
            inside,
            np.nan_to_num(values),
        )

    def _donors(self, column: Column, known: Bools) -> Ints:
        """Each row's own number, or for a row without a value one drawn from its frame, in proportion to
        weight.
        """
        source, rng = (
            np.arange(len(known)),
            np.random.default_rng([self._seed, zlib.crc32(column.name.encode())]),
        )
        for frame in range(len(self.rows.parts)):
            live = self._live & (self.rows.frame == frame)
            donors = np.flatnonzero(live & known if (live & known).any() else self._live & known)
            if len(donors) and len(lacking := np.flatnonzero(live & ~known)):
                chance = np.abs(self._weight[donors])
                source[lacking] = rng.choice(donors, len(lacking), p=chance / chance.sum())
        if count := np.count_nonzero(source != np.arange(len(known))):
            self.log.note(
                "margin_imputed",
                (
                    f"For calibration only, {count} missing values of '{column.name}' are drawn from other "
                    f"rows (seed {self._seed})."
                ),
            )
        return source

    def _complete(self, column: Column, labels: Labels, inside: Bools) -> Labels:
        known, rule = labels.codes >= 0, self.settings.calibrate_missing
        if rule == "error" or not (known & inside).any():
            column.check(
                inside & ~known,
                "missing_value",
                _MISSING,
                "Pass --calibrate-missing known or hotdeck, or drop the margin.",
            )
        elif rule == "hotdeck":
            return labels.take(self._donors(column, known))
        elif count := np.count_nonzero(inside & ~known):
            self.log.note(
                "margin_over_known",
                f"'{column.name}' is missing in {count} rows, and its shares are met among the others.",
            )
        return labels

    def _are_shares(self, lines: Lines, inside: Bools) -> bool:
        """Lines that sum to 1 or 100 are shares. Others are counts, or shares that lack a level."""
        whole, size = float(lines.totals.sum()), self._sizes.get(lines.scope)
        if size and abs(whole / size - 1) < _MOST_ROUNDING:
            return False
        estimate = np.inf if self._survey and self._survey.is_unscaled else float(self._weight[inside].sum())
        if not size and whole > 2 and 0.5 < estimate / whole < 2:
            if not _is_near(lines.totals, 100):
                return False
            self.log.warn(
                "shares_or_counts",
                f"The targets of '{lines.variable}' sum to 100 and are read as percentages, but their rows "
                f"stand for about {estimate:.0f} units, so they could be counts. Write percentages with a "
                "percent sign, or add a line for the size.",
            )
        for unit in (1, 100):
            if 1e-9 < abs(whole / unit - 1) < 0.15:
                sum_is = f"The shares of '{lines.variable}' sum to {whole:.6g}"
                if not _is_near(lines.totals, unit):
                    raise lines.refusal(
                        "bad_target", f"t{sum_is[1:]}, not to {unit}.", "Check for a missing level.", "total"
                    )
                self.log.note("shares_rescaled", f"{sum_is} and are rescaled to {unit}.")
        return _is_near(lines.totals, 1) or _is_near(lines.totals, 100)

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
        inside = self._members(scope)
        needed = inside & self._live
        margin = match_levels(self.rows, lines, inside, partial(self._complete, inside=needed))
        margin.check(needed)
        index, levels = margin.position, margin.names
        known = index >= 0
        complete = bool(known[needed].all())
        are_shares = lines.errors is not None or self._are_shares(lines, inside)
        if (
            scope == Scope(group=scope.group)
            and (lines.errors or lines.se is not None)
            and (size := self._whole_size(scope.group))
        ):
            self._sizes[scope] = size
        errors = self._share_errors(lines, are_shares, scope in self._sizes)
        if (
            are_shares
            and not complete
            and scope in self.targets.estimated_sizes
            and not self._has_size(scope)
        ):
            self._size(scope, self._sizes[scope])
        if not are_shares:
            if scope not in self._sizes and not complete:
                self._size(scope, whole)
            self._check_sum(lines, self._sizes.setdefault(scope, whole))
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

    def _check_sum(self, lines: Lines, size: float) -> None:
        whole = float(lines.totals.sum())
        if abs(whole - size) <= 1e-9 * size:
            return
        unit = max(10.0**power for power in range(8) if not power or not (lines.totals % 10**power).any())
        problem = (
            f"targets of '{lines.variable}' sum to {whole:.12g}, and earlier ones give a size of {size:.12g}"
        )
        if abs(whole - size) > min(max(unit * len(lines.totals), 1e-3 * size), _MOST_ROUNDING * size):
            hint = "Make the margins add up to the same size, or give shares."
            raise lines.refusal(
                "margins_differ", f"the {problem}: off by {whole - size:+.6g}.", hint, "total"
            )
        self.log.note("margin_rescaled", f"The {problem}. They are rescaled to it.")

    def _agreement(self, name: str) -> None:
        """For each overlap domain, every frame's estimate of the total equals the first frame's."""
        survey = self.survey
        self._need_known(survey.frames_known, "--agree-on")
        if not len(survey.overlaps):
            raise DataError("option_not_used", "--agree-on has no overlap to work on.", "Leave it out.")
        label, values = "size", None
        if name_key(name) != "size" or self.rows.has(name):
            column = self.rows.column(name)
            variable = read_variable(column, True, False)
            if variable.valid is not None:
                column.check(
                    ~variable.valid & self._live & (survey.multiplicity > 1),
                    "missing_value",
                    "a calibration variable is missing.",
                    "Impute it.",
                )
            label, values = column.name, variable.values
            warn_of_codes(column, column.numbers()[self._live], "summed by --agree-on")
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
                    Target("agreement", label, survey.domain_name(domain), Scope(survey.names[frame]), 0.0)
                )
            self.targets.agreements.append(
                self.targets.block(len(targets), index[survey.domain, survey.frame], signed)
            )
            self.targets.targets += targets


def _is_near(totals: Floats, whole: float) -> bool:
    return bool(abs(totals.sum() / whole - 1) <= min(0.005 * len(totals), _MOST_ROUNDING) + 1e-12)
