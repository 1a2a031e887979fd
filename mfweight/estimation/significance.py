"""Tests of whether groups differ, and the letters that mark a banner's columns."""

from itertools import count, product
from math import comb
from string import ascii_uppercase
from typing import Any

import numpy as np

from mfweight import limits
from mfweight.errors import DataError
from mfweight.estimation.comparison_df import GroupPrecision
from mfweight.estimation.contrasts import contrast, covariance, overall_df, reported_covariance
from mfweight.estimation.engine import Estimates, Variances
from mfweight.estimation.measures import Measure
from mfweight.estimation.records import plain
from mfweight.estimation.totals import Groups
from mfweight.numerics.arrays import Floats, Ints, apportion, divide
from mfweight.numerics.distributions import f_tail
from mfweight.numerics.inverse import pseudo_inverse
from mfweight.report import Test
from mfweight.settings.stages import IntervalSettings


def joint_table(groups: Groups, measure: Measure) -> list[tuple[Groups, Measure]]:
    """For proportions by group: the shares of all pairs of group and level, which Rao and Scott's test
    is on.
    """
    levels = len(measure.levels)
    if groups.count * levels > limits.TESTED_CELLS:
        message = f"a test of {groups.count * levels} cells, and the limit is {limits.TESTED_CELLS}."
        raise DataError("too_many_groups", message, "Merge groups or levels.", column=measure.variable)
    if measure.category is None or groups.count < 2:
        return []
    cell = np.where(
        groups.grouping.inside & (measure.category >= 0), groups.code * levels + measure.category, -1
    )
    joint = Measure(
        "proportion",
        measure.variable,
        None,
        measure.valid,
        True,
        category=cell,
        levels=[None] * (groups.count * levels),
    )
    return [(Groups(groups.weighting, groups.grouping.whole()), joint)]


def rao_scott(shares: Floats, variance: Floats, df: float) -> Floats:
    """Rao and Scott's (1984) second-order F for a table of shares, with its two degrees of freedom."""
    rows, columns = shares.sum(axis=1) != 0, shares.sum(axis=0) != 0
    used, shares = np.outer(rows, columns).ravel(), shares[np.ix_(rows, columns)]
    if min(shares.shape) < 2 or shares.min() < 0:
        return np.full(3, np.nan)
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    interactions = np.kron(*((np.eye(size) - 1 / size)[:, 1:] for size in shares.shape))
    scaled = interactions * divide(1.0, shares).reshape(-1, 1)
    effects = pseudo_inverse(interactions.T @ scaled) @ scaled.T @ variance[np.ix_(used, used)] @ scaled
    trace = np.trace(effects)
    if not trace > 1e-16:
        return np.full(3, np.nan)
    df1 = trace**2 / (effects * effects.T).sum()
    return np.array([((shares - expected) ** 2 / expected).sum() / trace, df1, df1 * df])


def wald(values: Floats, variance: Floats, df: float) -> Floats:
    """That all k values are 0: (d − k + 1)W/(kd) on k and d − k + 1, as Korn and Graubard (1990)
    adjust it.
    """
    k, spread = len(values), np.sqrt(np.abs(np.diag(variance)))
    if (
        not df - k + 1 >= 1 - 1e-9
        or not np.isfinite(variance).all()
        or not (spread > 1e-10 * np.abs(values)).all()
    ):
        return np.full(3, np.nan)
    if np.linalg.eigvalsh(variance / np.outer(spread, spread))[0] < 1e-10:
        return np.full(3, np.nan)
    return np.array([values @ pseudo_inverse(variance) @ values * (1 - (k - 1) / df) / k, k, df - k + 1])


def test_record(found: Floats, method: str, **named: Any) -> Test:
    """`found` holds F and its two degrees of freedom."""
    f, df1, df2, p_value = plain(np.append(found, f_tail(*found)))
    return Test(method=method, f=f, df1=df1, df2=df2, p_value=p_value, **named)


def asked_groups(result: Estimates) -> Ints:
    """The groups that have a row with an answer."""
    return np.flatnonzero(result.source.totals.rows[:: len(result.measure.levels)])


def _precision(result: Estimates, asked: Ints, settings: IntervalSettings) -> GroupPrecision:
    """Of the groups that were asked. A group's levels count by their variances."""
    shape = result.source.groups.count, len(result.measure.levels)
    variance, df = result.interval.se.reshape(shape)[asked] ** 2, result.df.reshape(shape)[asked]
    part = apportion(np.ones(len(asked)), variance.T).T
    group_df = np.multiply(part, df, out=np.zeros(df.shape), where=part != 0).sum(axis=1)
    return GroupPrecision(variance.sum(axis=1), group_df, overall_df(result.source, settings))


def across_groups(result: Estimates, joint: Variances | None, settings: IntervalSettings) -> Test:
    """Test whether the groups that were asked differ."""
    measure, groups, asked = result.measure, result.source.groups, asked_groups(result)
    precision = _precision(result, asked, settings)
    if joint:
        shares = np.nan_to_num(joint.totals.estimate).reshape(groups.count, -1)
        found = rao_scott(shares, covariance(joint), precision.rao_scott_df())
    elif result.no_cases[asked].any():
        found = np.full(3, np.nan)
    else:
        steps = np.eye(len(asked))[1:] - np.eye(len(asked))[0]
        variance = steps @ reported_covariance(result)[np.ix_(asked, asked)] @ steps.T
        found = wald(steps @ result.interval.estimate[asked], variance, precision.wald_df())
    return test_record(
        found,
        "rao-scott" if joint else "wald",
        variable=measure.variable,
        statistic=measure.statistic,
        quantile=measure.quantile,
        by=list(groups.grouping.labels[0]),
    )


def column_letters(columns: int) -> list[str]:
    """A to Z, then AA and on."""
    spelt = ("".join(own) for length in count(1) for own in product(ascii_uppercase, repeat=length))
    return [next(spelt) for _ in range(columns)]


def exceeded(result: Estimates, letters: list[str], settings: IntervalSettings) -> list[str]:
    """For each estimate, the groups that it exceeds: two-sided t tests, with Bonferroni's adjustment for the
    pairs of groups. Hidden cells take no part."""
    groups, levels = len(letters), len(result.measure.levels)
    level = (1 - settings.confidence) / max(comb(len(asked_groups(result)), 2), 1)
    every, df = reported_covariance(result), overall_df(result.source, settings)
    shown = (
        np.ones((groups, levels), np.bool_)
        if result.suppressed is None
        else ~result.suppressed.reshape(groups, levels)
    )
    marks = []
    for group in range(groups):
        found = contrast(result, group, every[:, group * levels : (group + 1) * levels], df)
        marks.append(((found.estimate > 0) & (found.p_value < level) & shown & shown[group]).ravel())
    return [" ".join(letters[group] for group in np.flatnonzero(own)) for own in np.array(marks).T]
