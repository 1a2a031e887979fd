"""Read and check the calibration targets of the options and the targets file."""

import zlib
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
from mfweight.survey.targets import Scope, Target, Targets
from mfweight.targets.lines import LAYOUT, Lines, read_lines
from mfweight.targets.margins import match_levels
from mfweight.targets.subgroups import keep_free_shares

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

    @property
    def rows(self) -> Rows:
        assert self._rows is not None
        return self._rows

    @property
    def survey(self) -> Survey:
        assert self._survey is not None
        return self._survey

    def read(self, table: Table | None) -> Targets:
        """All targets: sizes, overlaps, the table's lines, agreements, and what must be kept as it is."""
        frames = self._survey.frames if self._survey else ()
        blocks = [] if table is None else list(read_lines(table, [sample.name for sample in frames]))
        self._exclude(blocks)
        only_rescaled = self._only_rescaled()
        if only_rescaled:
            self.log.note(
                "sizes_only_rescale",
                "The frames' sizes rescale their weights and are no targets, since not every row's "
                "frames are known for sure.",
            )
        for name, size in [
            (None, self.settings.population_size),
            *((sample.name, sample.known_size) for sample in frames if not only_rescaled),
        ]:
            if size is not None:
                self._size(Scope(name), size)
        for name, size in self.settings.overlap_size.items():
            self._overlap(name, size)
        self._file(blocks)
        for name in self.settings.agree_on:
            self._agreement(name)
        if (
            any(target.share is not None for target in self.targets.targets)
            and not self.targets.fix_the_scale
        ):
            self.targets.keep_sum()
        keep_free_shares(self.targets, self._subgroups, self._weight)
        if len(self.targets.targets) > limits.TARGETS:
            message = f"{len(self.targets.targets)} targets, and the limit is {limits.TARGETS}."
            raise DataError("too_many_targets", message, "Merge levels.")
        only = Scope(frames[0].name if len(frames) == 1 else None)
        self.targets.population_size = self._sizes.get(Scope()) or self._sizes.get(only)
        return self.targets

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
        inside: Bools = self._weighted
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

    def _overlap(self, name: str, size: float) -> None:
        names = self.survey.names
        if (mask := parse_domain(name, names)).bit_count() < 2:
            hint = f"Join two or more of {listing(names, 32)} with '+'."
            raise UsageError("unknown_frame", f"--overlap-size: '{name}' is not an overlap.", hint)
        frames = [member for frame, member in enumerate(names) if mask >> frame & 1]
        inside = np.logical_and.reduce([self._members(Scope(member)) for member in frames])
        self.targets.add(Target("overlap", None, "+".join(frames), Scope(), size), inside)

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

    def _file(self, blocks: list[Lines]) -> None:
        for lines in (block for block in blocks if not block.levels):
            if self._is_size(lines):
                self._size(lines.scope, float(lines.totals[0]))
            else:
                self._numeric(lines)
        margins = [block for block in blocks if block.levels]
        # Counts first: they give the size that shares can use.
        for lines in sorted(
            margins, key=lambda block: _is_near(block.totals, 1) or _is_near(block.totals, 100)
        ):
            self._margin(lines)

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
        if not self._are_shares(lines, inside):
            if scope not in self._sizes and not complete:
                self._size(scope, whole)
            self._check_sum(lines, self._sizes.setdefault(scope, whole))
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
            if scope != Scope() and scope not in self._sizes:
                self._subgroups[scope] = inside
            shares = zip(levels, (totals / whole).tolist(), strict=True)
            self.targets.add_shares(
                [Target("share", lines.variable, level, scope, 0.0, share, known) for level, share in shares],
                index,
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
