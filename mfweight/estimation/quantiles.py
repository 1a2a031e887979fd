"""Quantiles, with Woodruff's intervals."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mfweight.estimation.measures import Interval, Measure
from mfweight.numerics.arrays import Floats, Ints, counts, divide
from mfweight.survey.observations import Grouping, Variable

# A distribution function that reaches p but for rounding has reached it.
_SLACK = 1e-11


class Distribution:
    """One variable's observations, sorted within each group."""

    def __init__(self, grouping: Grouping, variable: Variable) -> None:
        assert variable.values is not None
        self.values, groups = variable.values, len(grouping.labels)
        group = grouping.code if variable.valid is None else np.where(variable.valid, grouping.code, groups)
        by_group = np.argsort(group.astype(np.min_scalar_type(groups)), kind="stable").astype(np.int32)
        members = np.split(by_group, np.cumsum(counts(group, groups + 1)))[:groups]
        self.orders: list[Ints] = [rows[np.argsort(self.values[rows])] for rows in members]

    def quantiles(self, weight: Floats, p: Floats) -> Floats:
        """Groups × k: the smallest values whose weighted distribution function reaches each of
        the group's `p`."""
        out = np.full(p.shape, np.nan)
        for group, order in enumerate(self.orders):
            own = weight[order]
            reached = np.cumsum(own)
            if not len(order) or reached[-1] <= 0 or np.isnan(p[group]).any():
                continue
            if own.min() < 0:
                # With negative weights the function can fall, and counts only after the last of equal values.
                ends = np.append(np.diff(self.values[order]) > 0, True)
                reached = np.maximum.accumulate(np.where(ends, reached, -np.inf))
            wanted = np.clip(p[group] - _SLACK, _SLACK, 1 - _SLACK) * own.sum()
            out[group] = self.values[order[np.searchsorted(reached, wanted)]]
        return out


def quantile_measures(
    variable: Variable, _: Variable | None, grouping: Grouping, weight: Floats, wanted: Sequence[float]
) -> Iterator[Measure]:
    """Woodruff (1952): the interval for the share of units at or below the quantile, read back as values.

    That share is a mean, so every variance method serves, the jackknife too; a jackknife of the
    quantile itself would be inconsistent. The standard error is the interval's width over 2t.
    """
    if variable.values is None:
        return
    distribution, values = Distribution(grouping, variable), variable.values
    groups = len(grouping.labels)

    def at(p: float, weights: Floats) -> Floats:
        return distribution.quantiles(weights, np.full((groups, 1), p))[:, 0]

    def at_or_below(point: Floats) -> Floats:
        below = values <= np.append(point, np.nan)[grouping.code]
        return np.asarray(below if variable.valid is None else below & variable.valid, dtype=np.float64)

    def woodruff(p: float, point: Floats, share: Floats, se: Floats, t: Floats) -> Interval:
        ends = np.column_stack([p - t * se, p + t * se])
        low, high = distribution.quantiles(weight, ends).T
        doubtful = (ends[:, 0] < 0) | (ends[:, 1] > 1) | (low == high)
        return Interval(point, divide(high - low, 2 * t), low, high, doubtful)

    for p in wanted or (0.5,):
        point = at(p, weight)
        equal = (values == np.append(point, np.nan)[grouping.code]) & (weight != 0)
        tied = (
            counts(grouping.code[equal if variable.valid is None else equal & variable.valid], groups)[
                :groups
            ]
            > 1
        )
        # At the foot of a tie, nearly all of the uncertainty is in the share strictly below.
        below = partial(at_or_below, np.where(tied, np.nextafter(point, -np.inf), point))
        yield Measure(
            "quantile",
            variable.name,
            partial(at_or_below, point),
            variable.valid,
            is_ratio=True,
            quantile=p,
            interval=partial(woodruff, p, point),
            recompute=partial(at, p),
            twin=Measure("quantile", variable.name, below, variable.valid, True) if tied.any() else None,
        )
