"""The second stage: one reading of the inputs, ready to be weighted under any estimator."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mfweight.checks.subject import Subject
from mfweight.commands.run_targets import UnitTargets, read_benchmark
from mfweight.errors import UsageError
from mfweight.estimation.engine import estimate
from mfweight.estimation.results import Estimation
from mfweight.estimation.statistics.table import needs_of
from mfweight.network.links import read_links
from mfweight.notices import Log
from mfweight.reading.answers import Answers
from mfweight.reading.build import Wanted, build_survey
from mfweight.reading.codebook import check_codebook
from mfweight.reading.households import read_households
from mfweight.reading.inputs import Inputs
from mfweight.reading.observations import study_columns
from mfweight.reading.predictors import model_columns
from mfweight.reading.replicate_weights import read_supplied
from mfweight.settings.run import Settings
from mfweight.survey.model import FrameSample, Survey
from mfweight.survey.observations import Observations
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.targets.lines import margin_columns
from mfweight.variance.design import design_form
from mfweight.weighting.adjusted import Adjusted, adjust
from mfweight.weighting.estimators.table import find_estimator
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.steps.multiplier import household_averaging
from mfweight.weighting.steps.opt_in import Match
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True, kw_only=True)
class Dataset:
    settings: Settings
    inputs: Inputs
    adjusted: Adjusted
    # Which rows need answers and targets' variables depends on the estimator, so these are read on demand.
    answers: Answers
    targets: Callable[..., Targets]
    # For an opt-in sample alone: its step, still to be fitted.
    match: Match | None
    # By frame: the replicates that came with it.
    supplied: Mapping[int, SuppliedReplicates]
    log: Log

    @property
    def survey(self) -> Survey:
        return self.adjusted.survey

    @property
    def overlaps(self) -> Overlaps:
        return self.adjusted.overlaps

    def supposing(self, frames: Iterable[FrameSample] = (), **stages: Any) -> "Dataset":
        """The same reading with other samples, or other settings of some stages. It keeps its own log."""
        adjusted = self.adjusted
        if samples := tuple(frames):
            survey = replace(self.survey, frames=samples)
            adjusted = replace(
                adjusted, survey=survey, form=design_form(survey, self.settings.design.lonely_psu)
            )
        settings = replace(self.settings, **stages)
        supplied = self.supplied if settings.variance.method == "supplied" else {}
        return replace(self, settings=settings, adjusted=adjusted, supplied=supplied, log=Log())

    def estimate(self, weighting: Weighting, observations: Observations) -> Estimation:
        return estimate(weighting, observations, self.settings.statistics, self.settings.intervals, self.log)

    def subject(self, **parts: Any) -> Subject:
        """What the checks look at: this reading, and the `parts` that the command has got to."""
        return Subject(
            adjusted=self.adjusted,
            rows=self.inputs.rows,
            objective=self.answers.objective,
            df_given=bool(self.settings.intervals.df),
            normalized_trimming=self.settings.calibration if self.settings.output.normalize else None,
            **parts,
        )


def read_dataset(inputs: Inputs, settings: Settings, log: Log) -> Dataset:
    """Read the survey, and take it through the steps within each frame."""
    names = variable_names(inputs, settings, log)
    every = replace(inputs.described, behind=inputs.rows)
    check_codebook(every, settings.statistics)
    terms = [column.name for column in model_columns(every, settings.model)[0]]
    terms += filter(None, [settings.model.exposure])
    groups = [
        *settings.statistics.by,
        *(column.name for column in every.matching(settings.statistics.banner, "--banner")),
    ]
    survey, steps = build_survey(
        inputs,
        settings.input,
        settings.design,
        settings.response,
        settings.membership,
        settings.targets.frame_size,
        _wanted(inputs, settings, names, groups, terms),
        log,
    )
    if settings.targets.same_weight:
        household = read_households(survey, inputs.rows, settings.targets.same_weight)
        survey = replace(survey, household=household)
        steps.insert(0, household_averaging(household, survey.design_weight))
    if inputs.links:
        columns = [*names, *filter(None, [settings.statistics.over]), *groups, *terms]
        links = read_links(inputs.links, inputs.rows, survey, settings.network.link_weights, columns, log)
        survey = replace(survey, links=links)
    reads_flags = settings.model.family == "logistic" or any(table.read_as_flags for table in inputs.tables)
    if (settings.input.yes or settings.input.no) and not reads_flags:
        raise UsageError(
            "option_not_used", "--yes and --no are for flags, and the run reads none.", "Leave them out."
        )
    log.progress("Estimating", 0, 0)
    adjusted = adjust(survey, steps, settings.design.lonely_psu)
    benchmark, match = read_benchmark(inputs, adjusted, settings, log)
    return Dataset(
        match=match,
        settings=settings,
        inputs=inputs,
        adjusted=adjusted,
        answers=Answers(inputs, adjusted, names, settings.statistics, settings.estimator.optimize_for),
        targets=UnitTargets(inputs, adjusted, settings, benchmark).read,
        supplied=read_supplied(inputs.rows, survey, settings.variance)
        if settings.variance.method == "supplied"
        else {},
        log=log,
    )


def variable_names(inputs: Inputs, settings: Settings, log: Log) -> list[str]:
    """The study variables. Weights and sizes need none, so for them only some files may have a `y`."""
    statistics, parts = settings.statistics, inputs.described.parts
    needed = statistics.y or (settings.analyses and needs_of(statistics))
    if not needed and 0 < sum("y" in part.roles for part in parts) < len(parts):
        log.note("study_variable_unused", "Only some frames have the column 'y', so it plays no part.")
        return []
    return [column.name for column in study_columns(inputs.described, statistics)]


def _wanted(
    inputs: Inputs, settings: Settings, variables: list[str], groups: list[str], terms: list[str]
) -> Wanted:
    """The columns that the run will need, so that each file is read once."""
    statistics, requested = settings.statistics, settings.estimator.estimator
    numeric = [statistics.over] if statistics.over else []
    for name in (*settings.estimator.optimize_for, *numeric):
        inputs.described.column(name)
    labels = [
        *settings.model.categorical,
        *settings.membership.membership_class,
        *groups,
        *settings.response.nonresponse_class,
        *margin_columns(inputs.targets),
        *settings.targets.margin,
    ]
    if settings.analyses:
        as_labels = "categories" in needs_of(statistics) or statistics.may_give_proportions
        (labels if as_labels else numeric).extend(variables)
    needs_id = requested != "auto" and find_estimator(requested, settings.estimator).needs_id
    return Wanted(
        numeric=[*numeric, *terms, *settings.response.propensity, *settings.opt_in.match_on],
        labels=labels,
        identity=needs_id or settings.command in ("compare", "inspect"),
        replicates=bool(settings.variance.replicate_weights),
        categorical=settings.model.categorical,
    )
