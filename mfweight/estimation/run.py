"""One reading of a survey, ready to be weighted under any estimator."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mfweight.arrays import Bools, Ints
from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.estimation.statistics import SIZE, check_statistics
from mfweight.estimation.weighted import Weighted, weigh
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.survey.build import build_survey
from mfweight.survey.inputs import Inputs
from mfweight.survey.links import Links, read_links
from mfweight.survey.rows import Rows
from mfweight.survey.study import Study, Variable, read_study, read_variable, study_columns
from mfweight.survey.supplied import SuppliedReplicates, read_supplied
from mfweight.survey.target_reader import TargetReader
from mfweight.survey.targets import Targets
from mfweight.variance.methods import METHODS
from mfweight.weighting.context import Context
from mfweight.weighting.estimators import Estimator, find_estimator
from mfweight.weighting.nonresponse import ResponseClasses, response_classes


def check_names(options: Options) -> None:
    """Refuse unknown estimators, statistics and methods before any file is read."""
    check_statistics(options)
    if options.estimator != "auto":
        find_estimator(options.estimator, options)
    if options.variance_method not in METHODS:
        raise UsageError(
            "bad_option",
            f"--variance: there is no method '{options.variance}'.",
            suggest(options.variance_method, METHODS),
        )


class Run:
    def __init__(self, inputs: Inputs, options: Options, log: Log, command: str) -> None:
        self.inputs, self.options, self.log = inputs, options, log
        self.for_estimates = command in ("estimate", "compare")
        with_identity = command in ("compare", "inspect") or (
            options.estimator != "auto" and find_estimator(options.estimator, options).needs_id
        )
        log.progress("Reading", 0, 0)
        self.survey = build_survey(inputs, options, with_identity, self.for_estimates, log)
        self.links: Links | None = (
            read_links(inputs.links, inputs.rows, self.survey, options, log) if inputs.links else None
        )
        own = Rows((inputs.links,)) if inputs.links else inputs.rows
        self.variable_names = self._variable_names(own)
        for name in (*options.optimize_for, *([options.over] if options.over else [])):
            own.column(name)
        has_objective = bool(self.variable_names or options.optimize_for)
        self.context = Context(
            self.survey, options, log, lambda: self._objective, has_objective, inputs.rows.refusal
        )
        log.progress("Estimating", 0, 0)

    def _variable_names(self, rows: Rows) -> list[str]:
        """Weights and sizes need no study variable, so for them only some files may have a `y`."""
        needed = self.options.y or (self.for_estimates and self.options.stat != (SIZE,))
        if not needed and 0 < sum("y" in part.roles for part in rows.parts) < len(rows.parts):
            self.log.note(
                "study_variable_unused", "Only some frames have the column 'y', so it plays no part."
            )
            return []
        return [column.name for column in study_columns(rows, self.options)]

    def _observations(self, first: Ints | None) -> tuple[Rows, Bools]:
        """The rows that estimates are made from, and those that can carry weight."""
        units = self.inputs.rows if first is None else self.inputs.rows.take(first)
        if not (self.links and self.inputs.links):
            return units, self.survey.responded
        return Rows((self.inputs.links,), self.links.row, units.take(self.links.unit)), np.ones(
            len(self.links.row), dtype=np.bool_
        )

    def _linked(self, study: Study) -> Study:
        return replace(study, unit=self.links.unit, link_weight=self.links.weight) if self.links else study

    def _read_study(self, first: Ints | None) -> Study:
        rows, counted = self._observations(first)
        return self._linked(read_study(rows, self.options, counted, self.log))

    @cached_property
    def _study(self) -> Study:
        return self._read_study(None)

    def study(self, weighted: Weighted) -> Study:
        """Under NM a unit's first row speaks for it, so that its repeats may be blank."""
        first = weighted.recipe.first
        if first is None or (first == np.arange(len(first))).all():
            return self._study
        if not self.links:
            self._warn_of_unequal_repeats(first, weighted.recipe.context.log)
        return self._read_study(first)

    def _warn_of_unequal_repeats(self, first: Ints, log: Log) -> None:
        differing = []
        for name in (*self.variable_names, *self.options.by):
            column = self.inputs.rows.column(name)
            try:
                values = column.numbers()
            except DataError:
                values = np.where((codes := column.labels().codes) < 0, np.nan, codes)
            if (~np.isnan(values) & (values != values[first])).any():
                differing.append(name)
        if differing:
            log.warn(
                "duplicates_differ",
                f"Units drawn twice have different values of {listing(differing)}. Each unit's first row is "
                "used.",
            )

    @cached_property
    def _objective(self) -> tuple[Study, list[Variable]]:
        """Whole-population totals, with missing values as 0: the weights do not depend on --by or --where."""
        rows, counted = self._observations(None)
        bare = self._linked(Study([], np.zeros(0, dtype=np.int32)))
        if self.for_estimates and not self.options.optimize_for and not self.options.stat:
            return bare, self._study.variables
        variables = []
        for column in map(rows.column, self.options.optimize_for or self.variable_names):
            try:
                variables.append(read_variable(column, True, False))
            except DataError as error:
                if error.code != "not_numeric":
                    raise
                variables.append(read_variable(column, False, True))
            if (valid := variables[-1].valid) is not None and not valid[counted].any():
                column.check(counted, "missing_value", "every value is missing.", "Check the column.")
        return bare, variables

    @cached_property
    def _classes(self) -> ResponseClasses | None:
        return (
            response_classes(self.survey, self.inputs.rows, self.options) if self.options.respondent else None
        )

    @cached_property
    def _supplied(self) -> list[SuppliedReplicates]:
        return (
            read_supplied(self.inputs.rows, self.survey, self.options)
            if self.options.replicate_weights
            else []
        )

    def _read_targets(self, first: Ints | None) -> Targets:
        rows = self.inputs.rows if first is None else self.inputs.rows.take(first)
        return TargetReader(self.survey, rows, self.options, self.log).read(self.inputs.targets)

    @cached_property
    def targets(self) -> Targets:
        return self._read_targets(None)

    def weigh(self, estimator: Estimator, context: Context) -> Weighted:
        shares = estimator.shares(context) if estimator.shares else None
        targets = self.targets if shares is None or shares.first is None else self._read_targets(shares.first)
        return weigh(context, estimator, shares, targets, self._classes, self._supplied, self.for_estimates)
