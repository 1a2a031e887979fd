"""Estimates with what a published table adds to them: hidden cells, differences, tests and letters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mfweight.estimation import significance
from mfweight.estimation.contrasts import differences
from mfweight.estimation.engine import estimate
from mfweight.estimation.records import Marks, records_of
from mfweight.estimation.references import reference_groups
from mfweight.estimation.results import Estimation
from mfweight.estimation.suppression import suppress
from mfweight.notices import Log
from mfweight.report import Difference, Estimate, Test
from mfweight.settings.stages import IntervalSettings, StatisticSettings, TableSettings
from mfweight.survey.observations import Observations
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True)
class Tables:
    estimation: Estimation
    estimates: Sequence[Estimate]
    differences: Sequence[Difference] | None


def tabulate(
    weighting: Weighting,
    observations: Observations,
    statistics: StatisticSettings,
    intervals: IntervalSettings,
    settings: TableSettings,
    log: Log,
) -> Tables:
    """Estimate, hide the small cells, and compare the groups."""
    references = (
        reference_groups(observations.groupings, settings.difference, log) if settings.difference else []
    )
    estimation = estimate(weighting, observations, statistics, intervals, log, settings)
    results = [suppress(result, settings) if settings.hides else result for result in estimation.estimates]
    letters, unused = {}, significance.column_letters()
    if settings.test:
        letters = {
            id(grouping): [next(unused) for _ in grouping.labels] for grouping in observations.groupings[1:]
        }
    records, tests, contrasts = list[Estimate](), list[Test](), list[Difference]()
    for result in results:
        grouping, marks = result.groups.grouping, None
        if settings.test and len(significance.asked_groups(result)) > 1:
            tests.append(significance.across_groups(result, intervals))
        if of_groups := letters.get(id(grouping)):
            marks = Marks(of_groups, significance.exceeded(result, of_groups, intervals))
        records += records_of(result, bool(statistics.banner), marks)
        contrasts += differences(
            result, [each for each in references if each.grouping is grouping], intervals
        )
    estimation = replace(estimation, estimates=results, tests=tests, references=references)
    return Tables(estimation, records, contrasts if references else None)
