"""Differences, tests and slopes on a simulated survey."""

from dataclasses import replace

import numpy as np

from mfweight.checks.estimates import trimming_bias
from mfweight.checks.subject import Subject
from mfweight.estimation.regression import regress
from mfweight.estimation.results import Estimation
from mfweight.estimation.tables import tabulate
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints
from mfweight.report import Coefficient, Difference
from mfweight.settings.stages import IntervalSettings, StatisticSettings, TableSettings
from mfweight.simulation.sampling import Sampler
from mfweight.survey.observations import Grouping
from mfweight.survey.predictors import ModelData, Predictor

_TESTS = ("rao-scott", "wald")
COMPARISONS = ("difference", "slope", *_TESTS)


def true_comparison(sampler: Sampler, statistic: str) -> float:
    y, x, top = sampler.population.y[sampler.inside], sampler.population.x, sampler.top_class[sampler.inside]
    if statistic == "difference":
        return float(y[top].mean() - y[~top].mean())
    return float(np.polyfit(x[sampler.inside], y, 1)[0]) if statistic == "slope" and x is not None else 0.0


def compare_groups(
    sampler: Sampler,
    subject: Subject,
    units: Ints,
    intervals: IntervalSettings,
    log: Log,
) -> dict[str, tuple[float | None, ...]]:
    """By statistic: its estimate, standard error and interval. A test's holds 0 unless it rejects."""
    weighting, observations = subject.weighting, subject.observations
    assert weighting and observations
    wanted, inside, x = (
        set(sampler.setting.statistics),
        observations.groupings[0].inside,
        sampler.population.x,
    )
    records: dict[str, Difference | Coefficient] = {}
    tested: dict[str, tuple[float | None, ...]] = {}

    def check(estimation: Estimation) -> None:
        for message in trimming_bias(replace(subject, estimation=estimation)):
            log.warn(trimming_bias.__name__, message)

    def grouping(name: str, code: Ints, labels: str) -> Grouping:
        return Grouping(
            np.where(inside, code[units], len(labels)),
            [{name: label} for label in labels],
            [[label] for label in labels],
        )

    if wanted & {"difference", *_TESTS}:
        groupings = [grouping("top", sampler.top_class, "ny"), grouping("third", sampler.like_thirds, "abc")]
        tables = tabulate(
            weighting,
            replace(observations, groupings=groupings),
            StatisticSettings(stat=("mean", "proportion")),
            intervals,
            TableSettings(difference=("n",), test=True),
            Log(),
        )
        check(replace(tables.estimation, estimates=tables.estimation.estimates[:1]))
        records["difference"] = next(
            difference for difference in tables.differences or () if difference.statistic == "mean"
        )
        for test in (each for each in tables.estimation.tests if each.by == ["third"]):
            tested[test.method] = 0.0, None, 1 - intervals.confidence - (test.p_value or 0), 1.0
    if "slope" in wanted and x is not None:
        data = ModelData(
            "y", sampler.population.y[units] * inside, [Predictor("x", x[units])], inside, inside
        )
        model = regress(weighting, data, "linear", intervals, Log())
        check(model.estimation)
        records["slope"] = model.coefficients[1]
    return tested | {
        name: (record.estimate, record.se, record.ci_low, record.ci_high) for name, record in records.items()
    }
