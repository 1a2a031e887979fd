"""Estimates with what a published table adds to them: hidden cells, differences, tests and letters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mfweight.estimation import significance
from mfweight.estimation.contrasts import differences, reference_groups
from mfweight.estimation.engine import Estimation, estimate
from mfweight.estimation.records import records_of
from mfweight.estimation.suppression import suppress
from mfweight.notices import Log
from mfweight.report import Difference, Estimate, Test
from mfweight.settings.stages import IntervalSettings, StatisticSettings, TableSettings
from mfweight.survey.observations import Observations
from mfweight.weighting.weigh import Weighting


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
    references = reference_groups(observations.groupings, settings.difference) if settings.difference else []
    also = significance.joint_table if settings.test else (lambda *_: []) if references else None
    estimation = estimate(weighting, observations, statistics, intervals, log, also)
    results = [suppress(own, settings) if settings.hides else own for own in estimation.estimates]
    spelt = iter(significance.column_letters(sum(len(own.labels) for own in observations.groupings[1:])))
    letters = {
        id(own): [next(spelt) for _ in own.labels] for own in observations.groupings[1:] if settings.test
    }
    joints, records, tests, contrasts = (
        iter(estimation.extra),
        list[Estimate](),
        list[Test](),
        list[Difference](),
    )
    for result in results:
        groups = result.source.groups
        marks = None
        if settings.test and groups.count > 1:
            joint = None if result.measure.category is None else next(joints)
            if len(significance.asked_groups(result)) > 1:
                tests.append(significance.across_groups(result, joint, intervals))
        if own := letters.get(id(groups.grouping)):
            marks = own, significance.exceeded(result, own, intervals)
        records += records_of(result, bool(statistics.banner), marks)
        for grouping, group in references:
            contrasts += differences(result, group, intervals) if grouping is groups.grouping else ()
    return Tables(
        replace(estimation, estimates=results, tests=tests, references=references),
        records,
        contrasts if references else None,
    )
