"""One reading of the inputs, ready to be weighted under any estimator."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mfweight.checks.subject import Subject
from mfweight.checks.table import run_checks
from mfweight.commands.outcome import Destinations
from mfweight.errors import DataError, UsageError
from mfweight.estimation.engine import Estimation, estimate
from mfweight.estimation.statistics import SIZE, check_statistics
from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.files.readers import open_table
from mfweight.files.streams import STDIN
from mfweight.files.table import ReadOptions
from mfweight.network.elements import weigh_elements
from mfweight.network.links import read_links
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.reading.answers import read_observations, read_variable, study_columns
from mfweight.reading.build import Wanted, build_survey
from mfweight.reading.households import SAME_WEIGHT, households_as_psus, read_households, with_one_weight
from mfweight.reading.inputs import named_sources, open_inputs, paths_of
from mfweight.reading.replicate_weights import check_blanks, read_supplied
from mfweight.reading.rows import Rows
from mfweight.settings.run import Settings
from mfweight.survey.model import FrameSample, Survey
from mfweight.survey.observations import Observations, Variable
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.targets.lines import margin_columns
from mfweight.targets.reader import TargetReader
from mfweight.variance.forms import check_lonely, design_form, lonely_message
from mfweight.weighting.estimators.choice import choose
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator, find_estimator
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.weigh import Weighting, weigh


class Dataset:
    def __init__(self, frames: Any, settings: Settings, destinations: Destinations, log: Log) -> None:
        self.settings, self.log = settings, log
        self.for_estimates = settings.command not in ("weights", "inspect")
        check_statistics(settings.statistics)
        requested = settings.estimator.estimator
        needs_id = requested != "auto" and find_estimator(requested, settings.estimator).needs_id
        self._on_elements = settings.network.calibrate_on == "elements"
        self._with_identity = needs_id or settings.command in ("compare", "inspect")
        if settings.statistics.y and any(
            key.rpartition(":")[2].lower() == "y" and own for key, own in settings.input.col.items()
        ):
            raise UsageError(
                "option_not_used", "-y and --col y= both name the study variable.", "Use one of them."
            )
        sources, links, targets = named_sources(frames), settings.network.links, settings.targets.calibrate
        paths = paths_of(
            [
                *(source for _, source in sources),
                links,
                targets,
                settings.estimator.misclassification,
                *settings.design.joint.values(),
            ]
        )
        if paths.count(STDIN) > 1:
            raise UsageError("stdin_twice", "'-' is given twice.", "Standard input can be read once.")
        destinations.check(paths)
        log.progress("Reading", 0, 0)
        self.inputs = open_inputs(sources, links, targets, settings.input, log)
        if (rates := settings.estimator.misclassification) is not None:
            self.inputs = replace(
                self.inputs,
                error_rates=open_table(rates, "misclassification", ReadOptions(), log, settings.input.sha256),
            )
        if household := settings.targets.same_weight:
            self.inputs = replace(self.inputs, rows=households_as_psus(self.inputs.rows, household, log))
        self._readings: dict[tuple[bytes, bool], tuple[Observations, Log]] = {}
        # The rows that hold the study variables.
        self._described = Rows((self.inputs.links,)) if self.inputs.links else self.inputs.rows

    @cached_property
    def variable_names(self) -> list[str]:
        """Weights and sizes need no study variable, so for them only some files may have a `y`."""
        statistics, parts = self.settings.statistics, self._described.parts
        needed = statistics.y or (self.for_estimates and statistics.stat != (SIZE,))
        if not needed and 0 < sum("y" in part.roles for part in parts) < len(parts):
            self.log.note(
                "study_variable_unused", "Only some frames have the column 'y', so it plays no part."
            )
            return []
        return [column.name for column in study_columns(self._described, statistics)]

    @cached_property
    def survey(self) -> Survey:
        settings, statistics, inputs = self.settings, self.settings.statistics, self.inputs
        over = [statistics.over] if statistics.over else []
        for name in (*settings.estimator.optimize_for, *over):
            self._described.column(name)
        study, categorical = self.variable_names * self.for_estimates, "proportion" in statistics.names
        terms = [
            own.name for own in replace(self._described, behind=inputs.rows).matching(settings.model.x, "-x")
        ]
        labels = [
            *settings.model.categorical,
            *settings.membership.membership_class,
            *statistics.by,
            *statistics.banner,
            *settings.response.nonresponse_class,
            *study * categorical,
            *margin_columns(inputs.targets),
        ]
        wanted = Wanted(
            [*over, *study * (not categorical), *terms],
            labels,
            self._with_identity,
            bool(settings.variance.replicate_weights),
        )
        survey = build_survey(
            inputs,
            settings.input,
            settings.design,
            settings.response,
            settings.membership,
            settings.targets.frame_size,
            wanted,
            self.log,
        )
        if settings.targets.same_weight:
            survey = with_one_weight(
                survey, read_households(survey, inputs.rows, settings.targets.same_weight)
            )
        if inputs.links:
            columns = [*self.variable_names, *over, *statistics.by, *statistics.banner, *terms]
            survey = replace(
                survey,
                links=read_links(
                    inputs.links, inputs.rows, survey, settings.network.link_weights, columns, self.log
                ),
            )
        flags = settings.model.family == "logistic" or any(table.read_as_flags for table in inputs.tables)
        if (settings.input.yes or settings.input.no) and not flags:
            raise UsageError(
                "option_not_used", "--yes and --no are for flags, and the run reads none.", "Leave them out."
            )
        self.log.progress("Estimating", 0, 0)
        return survey

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.survey, design_form(self.survey, self.settings.design.lonely_psu))

    def observed_rows(self, first: Ints | None = None) -> Rows:
        """The rows that estimates are made from.

        Under NM a unit's `first` row speaks for it, so that its repeats may be blank.
        """
        units, links = self.inputs.rows if first is None else self.inputs.rows.take(first), self.survey.links
        return Rows(self._described.parts, links.row, units.take(links.unit)) if links else units

    def observations(self, weighting: Weighting, log: Log | None = None) -> Observations:
        """The answers of the rows that have weight. Most estimators agree on those, and share one reading."""
        first, answering = weighting.recipe.first, weighting.answering
        key = np.packbits(answering).tobytes(), first is None
        if key not in self._readings:
            own_log = Log()
            rows = self.observed_rows(first)
            self._readings[key] = (
                read_observations(rows, self.settings.statistics, answering, own_log),
                own_log,
            )
        observations, own_log = self._readings[key]
        (log or self.log).absorb(own_log)
        return observations

    @cached_property
    def _objective(self) -> Sequence[Variable]:
        """Whole-population totals, with missing values as 0: the weights do not depend on --by or --where."""
        rows, counted = self.observed_rows(), self.survey.per_observation(self.survey.adjusted_weight) != 0
        named = self.settings.estimator.optimize_for
        variables = []
        for column in map(rows.column, named or self.variable_names):
            try:
                variables.append(read_variable(column, True, False))
            except DataError as error:
                if error.code != "not_numeric":
                    raise
                variables.append(read_variable(column, False, True))
        answered = [own for own in variables if own.valid is None or own.valid[counted].any()]
        # A question that nobody was asked has no variance to minimise.
        if len(answered) < len(variables) and (named or not answered):
            blank = next(own for own in variables if not any(own is other for other in answered))
            rows.column(blank.name).check(
                counted, "missing_value", "every value is missing.", "Check the column."
            )
        return answered

    def objective(self) -> Sequence[Variable]:
        return self._objective

    @cached_property
    def _supplied(self) -> list[SuppliedReplicates]:
        return read_supplied(self.inputs.rows, self.survey, self.settings.variance)

    def _read_targets(self, shares: Shares | None) -> Targets:
        """Rows that the `shares` leave without weight need none of the targets' variables."""
        rows, weight = self.inputs.rows, self.survey.adjusted_weight
        if shares and shares.first is not None:
            rows = rows.take(shares.first)
        elif shares:
            weight = np.where(shares.alpha == 0, 0.0, weight)
        settings, table = self.settings.targets, self.inputs.targets
        if self._on_elements:
            settings, table = replace(settings, population_size=None), None
        return TargetReader(
            self.survey,
            rows,
            weight,
            settings,
            self.settings.variance.random_seed,
            self.log,
        ).read(table)

    def _element_targets(self, first: Ints, weight: Floats) -> Targets:
        settings = replace(self.settings.targets, overlap_size={}, agree_on=())
        reader = TargetReader(
            None, self._described.take(first), weight, settings, self.settings.variance.random_seed, self.log
        )
        return reader.read(self.inputs.targets)

    @cached_property
    def targets(self) -> Targets:
        return self._read_targets(None)

    def supposing(self, frames: Iterable[FrameSample] = (), **stages: Any) -> "Dataset":
        """The same reading with other samples, or other settings of some stages. It keeps its own log."""
        other = copy(self)
        other.settings, other.log = replace(self.settings, **stages), Log()
        if samples := tuple(frames):
            other.survey = replace(self.survey, frames=samples)
            other.overlaps = Overlaps(
                other.survey, design_form(other.survey, self.settings.design.lonely_psu)
            )
        return other

    def choose(self) -> tuple[Estimator, str]:
        return choose(self.overlaps, self.settings.estimator, self.settings.calibration.method)

    def weigh(self, estimator: Estimator, log: Log) -> Weighting:
        settings, survey, form = self.settings, self.survey, self.overlaps.form
        if estimator.needs_id and (
            any(adjustment.name != SAME_WEIGHT for adjustment in survey.adjustments)
            or not survey.responded.all()
            or settings.variance.replicate_weights
            or settings.targets.agree_on
        ):
            message = (
                "nm merges the frames' samples, so it cannot go with --respondent, [[adjust]], --rescale, "
                "--replicate-weights or --agree-on."
            )
            raise UsageError("option_not_used", message, "Use --estimator pm, which is nearly the same.")
        shares = estimator.shares(survey, settings.estimator) if estimator.shares else None
        keeps_all = shares is None or (shares.first is None and shares.alpha.all())
        targets = self.targets if keeps_all else self._read_targets(shares)
        method, policy = settings.variance.method, settings.design.lonely_psu
        if method != "supplied" and (method != "analytic" or self.for_estimates or estimator.uses_variances):
            check_lonely(survey, form, policy)
            for lonely in form.lonely:
                log.note("lonely_psu", f"--lonely-psu {policy} applies: {lonely_message(survey, lonely)}.")
        if settings.response.rescale and self.overlaps.screened:
            message = (
                f"frame '{survey.names[min(self.overlaps.screened)]}' was screened, so its rows do not "
                "stand for its whole size."
            )
            raise DataError(
                "screened_sample",
                message,
                "Keep the screened-out rows in the file, and use --estimator screening.",
            )
        calibration = (
            replace(settings.calibration, trim=None, trim_below=None)
            if self._on_elements
            else settings.calibration
        )
        weighting = weigh(
            self.overlaps,
            estimator,
            shares,
            self.objective,
            targets,
            calibration,
            settings.variance,
            self._supplied if method == "supplied" else (),
        )
        if method == "supplied":
            check_blanks(self.inputs.rows, self._supplied, weighting.recipe.read_rows)
        if self._on_elements:
            weighting = weigh_elements(weighting, self._element_targets, settings.calibration)
        if weighting.approximate:
            log.note(
                "nm_variance_approximate",
                f"The variance of nm is the projection approximation, because {weighting.approximate}.",
            )
        if weighting.shares.parameters.constrained:
            log.note(
                "shares_constrained", "The best shares lay outside [0, 1], so the best ones inside are used."
            )
        return weighting

    def estimate(self, weighting: Weighting, observations: Observations) -> Estimation:
        return estimate(weighting, observations, self.settings.statistics, self.settings.intervals, self.log)

    def check(
        self,
        log: Log,
        weighting: Weighting | None = None,
        observations: Observations | None = None,
        estimation: Estimation | None = None,
        exported: ReplicateWeights | None = None,
    ) -> None:
        found = estimation or Estimation(failures=exported.failures if exported else ())
        given = bool(self.settings.intervals.df)
        run_checks(
            Subject(
                self.overlaps,
                self.inputs.rows,
                weighting,
                self.objective,
                observations,
                found,
                exported,
                given,
                self.settings.calibration if self.settings.output.normalize else None,
            ),
            log,
        )
