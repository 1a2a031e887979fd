"""mfweight compare: every estimator, on one reading of the data."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any

from mfweight.checks.table import run_checks
from mfweight.commands.dataset import Dataset, read_dataset
from mfweight.commands.describe import describe_survey, describe_variance, summarise, weight_ranges
from mfweight.commands.inspect import automatic_choice, candidate
from mfweight.commands.opening import open_run
from mfweight.commands.outcome import Destinations, Outcome, notices
from mfweight.commands.run_details import describe_run
from mfweight.commands.weighing import weigh_dataset
from mfweight.errors import DataError, UsageError
from mfweight.estimation.records import estimate_records
from mfweight.notices import Log
from mfweight.report import (
    Charts,
    Choice,
    ComparedEstimate,
    ComparedEstimator,
    Comparison,
    Estimate,
    Measured,
    Sensitivity,
    SplitPoint,
)
from mfweight.settings.run import Settings
from mfweight.survey.targets import Targets
from mfweight.survey.wrong_answers import IndependentErrors
from mfweight.weighting.estimators.clustering import CLUSTERED, USUAL_CORRELATION, clustering_differs
from mfweight.weighting.estimators.table import ESTIMATORS, find_estimator
from mfweight.weighting.weighted import Weighting

THETA_STEPS = 20
ERROR_RATES = (0.0, 0.02, 0.05, 0.1)
_MOST_DOMAINS = 500


def _fields(record: Any, kind: Any = None) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(kind or record)}


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Weigh and estimate under each estimator that applies, and say why the others do not."""
    data = read_dataset(open_run(frames, settings, destinations, log), settings, log)
    choice, entries = automatic_choice(data), list[ComparedEstimator]()
    variance, first_error = None, None
    contenders = list(_contenders(data, choice))
    for done, (name, entry, supposed) in enumerate(contenders):
        log.progress("Estimators", done, len(contenders))
        entries.append(entry)
        if not entry.applicable:
            continue
        entry_log = Log(accepted=log.accepted)
        try:
            weighting = weigh_dataset(supposed, find_estimator(name, settings.estimator), entry_log)
            observations = data.answers.observations(weighting, log if variance is None else Log())
            estimation = data.estimate(weighting, observations)
        except (DataError, UsageError) as error:
            # sm applies to every survey, so what stops it is wrong with the input; so is a bad option.
            # But rows that screening leaves without weight may lack their answers.
            if error.code in ("bad_option", "unknown_frame") or (
                name == "sm" and error.code != "missing_value"
            ):
                raise
            first_error = first_error or error
            entries[-1] = replace(entry, applicable=False, reason=error.finding)
            continue
        run_checks(
            data.subject(weighting=weighting, observations=observations, estimation=estimation), entry_log
        )
        records = estimate_records(estimation.estimates)
        entries[-1] = replace(
            entry,
            parameters=weighting.shares.parameters,
            weights=summarise(weighting.recipe.weight),
            estimates=_with_efficiency(records, entries[0].estimates or records),
            optimistic=weighting.estimator.optimistic,
            warnings=notices(entry_log.warnings),
        )
        if entry.automatic:
            log.absorb(entry_log)
        if entry.automatic or variance is None:
            variance = describe_variance(settings, weighting, estimation.failures)
            charts = Charts(weights=weight_ranges(weighting) if settings.output.wants_charts else None)
    if variance is None:
        assert first_error is not None
        raise first_error
    if settings.targets.any:
        log.note(
            "all_calibrated",
            "Every estimator is calibrated to the targets and frame sizes given, as `estimate` would do.",
        )
    report = Comparison(
        estimator=choice,
        variance=variance,
        **describe_survey(data),
        estimators=entries,
        theta_curve=theta_curve(data),
        sensitivity=sensitivity(data, choice.name),
        run=describe_run(settings, data.inputs, data.answers.names, variance),
    )
    return Outcome(report, destinations, log, charts)


def _contenders(data: Dataset, choice: Choice) -> Iterator[tuple[str, ComparedEstimator, Dataset]]:
    """Each estimator's name, its row, and the reading that it weighs.

    Those that can allow for clustering come a second time, if that is asked for or would matter.
    """

    def under(correlation: float) -> Dataset:
        options = replace(data.settings.estimator, cluster_correlation=correlation)
        return replace(data, settings=replace(data.settings, estimator=options))

    asked = data.settings.estimator.cluster_correlation
    rows = {name: ComparedEstimator(**_fields(candidate(data, name, choice))) for name in ESTIMATORS}
    twice = [name for name, row in rows.items() if row.applicable and ESTIMATORS[name].can_see_clusters]
    if asked and not twice:
        message = "--cluster-correlation is for rate and pm, and neither applies."
        raise UsageError("option_not_used", message, "Leave it out.")
    for name, row in rows.items():
        yield name, replace(row, automatic=False, reason=None) if asked and name in twice else row, under(0)
    if asked or clustering_differs(data.survey, data.adjusted.weight):
        correlation = asked or USUAL_CORRELATION
        for name in twice:
            row = rows[name] if asked else replace(rows[name], automatic=False, reason=None)
            title = f"{name} with --cluster-correlation {correlation:g}"
            yield name, replace(row, name=name + CLUSTERED, title=title), under(correlation)


def _with_efficiency(records: Sequence[Estimate], under_sm: Sequence[Estimate]) -> list[ComparedEstimate]:
    def key(row: Estimate) -> tuple[object, ...]:
        return *_fields(row, Measured).values(), *row.group.items()

    simple = {key(row): row.variance for row in under_sm}
    return [
        ComparedEstimate(
            **_fields(row),
            efficiency=of_sm / row.variance if (of_sm := simple.get(key(row))) and row.variance else None,
        )
        for row in records
    ]


def over_all_groups(data: Dataset, weighting: Weighting) -> list[Estimate]:
    observations = data.answers.observations(weighting, Log())
    whole = observations.groupings[0].whole()
    return estimate_records(data.estimate(weighting, replace(observations, groupings=[whole])).estimates)


def theta_curve(data: Dataset) -> list[SplitPoint]:
    """For two frames, each estimate as the first frame's share θ goes from 0 to 1."""
    survey, curve = data.survey, []
    for step in range(THETA_STEPS + 1 if len(survey.frames) == 2 and len(survey.overlaps) else 0):
        data.log.progress("Splits", step, THETA_STEPS + 1)
        split = replace(data.settings.estimator, theta={survey.names[0]: (theta := step / THETA_STEPS)})
        try:
            rows = over_all_groups(
                data, weigh_dataset(data.supposing(estimator=split), find_estimator("hartley", split), Log())
            )
        except DataError:
            # Calibration can fail at an end, where one frame's overlap rows have no weight.
            continue
        curve += [
            SplitPoint(**_fields(row, Measured), theta=theta, estimate=row.estimate, se=row.se)
            for row in rows
        ]
    return curve


def sensitivity(data: Dataset, automatic: str | None) -> list[Sensitivity]:
    """Each estimate as it would be corrected for plausible rates of wrong answers, where none are given."""
    survey, overlaps = data.survey, data.overlaps
    if (
        survey.is_misreported
        or survey.has_opt_in
        or not 0 < len(survey.overlaps) <= _MOST_DOMAINS
        or overlaps.has_basic_rows
        or overlaps.screened
    ):
        return []
    estimator = ESTIMATORS[automatic if automatic and ESTIMATORS[automatic].by_domain else "sm"]
    try:
        targets = data.targets(None, data.log)
    except DataError:
        # Only screening could be compared, since the rows that it leaves out lack the targets' variables.
        return []
    if targets.count_members:
        targets = Targets(survey.size)
        data.log.note(
            "sensitivity_uncalibrated",
            "The estimates across rates of wrong answers are not calibrated, since some targets count "
            "the frames' members.",
        )
    points, by_errors = [], dict[IndependentErrors, list[Estimate]]()
    for done, (error, rate) in enumerate(cases := list(product(("missed", "invented"), ERROR_RATES))):
        data.log.progress("Wrong answers", done, len(cases))
        if (errors := IndependentErrors(**{error: rate})) not in by_errors:
            other = data.supposing(replace(sample, errors=errors) for sample in survey.frames)
            other = replace(other, targets=lambda *_: targets)
            try:
                by_errors[errors] = over_all_groups(other, weigh_dataset(other, estimator, Log()))
            except DataError as failure:
                data.log.note("sensitivity_failed", f"With {rate:.0%} of frames {error}, {failure.message}")
                return []
        points += [
            Sensitivity(
                **_fields(row, Measured),
                estimator=estimator.name,
                error=error,
                rate=rate,
                estimate=row.estimate,
                se=row.se,
            )
            for row in by_errors[errors]
        ]
    return points
