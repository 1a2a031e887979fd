"""Estimates from the probability frames alone, each tested against the blend with an opt-in sample."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mfweight.estimation.intervals import Interval
from mfweight.estimation.records import figures_by_estimate
from mfweight.estimation.regression import Regression
from mfweight.estimation.results import Estimates
from mfweight.estimation.statistics.statistic import Statistic
from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.distributions import f_tail
from mfweight.report import Unblended
from mfweight.variance.linearised import BetweenWeightings
from mfweight.variance.scores import Scores
from mfweight.weighting.weighted import Weighting


def _p_values(difference: Floats, variance: Floats, alone: Interval, df: Floats) -> Floats:
    """Two-sided t tests. What calibration fixes under both weightings has nothing to test."""
    varies = variance > (1e-8 * alone.estimate) ** 2
    return f_tail(np.where(varies, divide(difference**2, variance), np.nan), 1, df)


def _design_effect(
    weighting: Weighting, reported: Floats, linearised: Callable[[], Floats]
) -> Floats | float:
    """Supplied replicates know the design better than its columns, so a test's variance follows them."""
    return divide(reported, linearised(), 1.0) if weighting.replicates and weighting.replicates.given else 1.0


def _scores(statistic: Statistic) -> Iterator[Scores]:
    """Level by level, on the scale of the estimates."""
    groups, influence = statistic.groups, statistic.influence()
    weight = groups.weight * groups.spread(divide(1.0, influence.divisor))
    return (
        Scores(weight * influence.of_level(level), groups.code, groups.slots)
        for level in range(len(statistic.levels))
    )


def unblended_estimates(blended: Sequence[Estimates], alone: Sequence[Estimates]) -> Iterator[Unblended]:
    """A record for each estimate. A statistic that is not smooth has no test."""
    first, second = blended[0].groups.weighting, alone[0].groups.weighting
    between = BetweenWeightings(first.linearisation, second.linearisation)
    for with_opt_in, without in zip(blended, alone, strict=True):
        statistic, count = without.statistic, without.groups.count
        variance = np.full(without.shape, np.nan)
        if statistic.basis is statistic:
            for level, (ours, theirs) in enumerate(
                zip(_scores(with_opt_in.statistic), _scores(statistic), strict=True)
            ):
                variance[:, level] = between.of_difference(ours, theirs, with_opt_in.groups.form).sum(axis=0)[
                    :count
                ]
        effect = _design_effect(second, without.interval.se**2, partial(_linearised, statistic))
        difference = with_opt_in.interval.estimate - without.interval.estimate
        p_value = _p_values(difference, variance.ravel() * effect, without.interval, without.df)
        p_value[without.no_cases | with_opt_in.no_cases] = np.nan
        yield from _records(without, p_value)


def _linearised(statistic: Statistic) -> Floats:
    groups = statistic.groups
    by_level = [
        groups.weighting.linearisation.variances(scores, groups.form).sum(axis=0)
        for scores in _scores(statistic)
    ]
    return np.column_stack(by_level)[: groups.count].ravel()


def _figures(interval: Interval, p_value: Floats) -> list[dict[str, Any]]:
    return figures_by_estimate(
        {
            "estimate": interval.estimate,
            "se": interval.se,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "p_value": p_value,
        }
    )


def _records(result: Estimates, p_value: Floats) -> Iterator[Unblended]:
    statistic, figures, rows = result.statistic, _figures(result.interval, p_value), result.rows.tolist()
    for place, level in enumerate(statistic.levels):
        for group, labels in enumerate(result.groups.grouping.labels):
            index = group * len(statistic.levels) + place
            yield Unblended(
                variable=statistic.variable_name,
                statistic=statistic.name,
                level=level,
                quantile=statistic.quantile,
                group=labels,
                n=rows[index],
                suppressed=None if result.suppressed is None else bool(result.suppressed[index]),
                **figures[index],
            )


def unblended_coefficients(blended: Regression, alone: Regression) -> Iterator[Unblended]:
    """The same for a model's coefficients."""
    first, second = blended.fit.weighting, alone.fit.weighting
    between = BetweenWeightings(first.linearisation, second.linearisation)
    pairs = list(zip(blended.fit.coefficient_scores(), alone.fit.coefficient_scores(), strict=True))
    variance = np.array([between.of_difference(ours, theirs, between.whole).sum() for ours, theirs in pairs])

    def linearised() -> Floats:
        return np.array(
            [second.linearisation.variances(theirs, second.linearisation.whole).sum() for _, theirs in pairs]
        )

    estimate, se, low, high, df = np.array(
        [[row.estimate, row.se, row.ci_low, row.ci_high, row.df] for row in alone.coefficients],
        dtype=np.float64,
    ).T
    interval = Interval(estimate=estimate, se=se, low=low, high=high)
    p_value = _p_values(
        blended.fit.coefficients - estimate,
        variance * _design_effect(second, se**2, linearised),
        interval,
        df,
    )
    for row, figures in zip(alone.coefficients, _figures(interval, p_value), strict=True):
        yield Unblended(
            variable=alone.model.outcome,
            statistic="coefficient",
            level=None,
            quantile=None,
            term=row.term,
            group={},
            n=alone.model.n,
            **figures,
        )
