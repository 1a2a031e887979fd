"""Tests of whether groups differ, and the letters that mark a banner's columns."""

from collections.abc import Iterator
from itertools import count, product
from math import comb
from string import ascii_uppercase

import numpy as np

from mfweight.estimation.comparison_df import GroupPrecision
from mfweight.estimation.contrasts import contrast, covariance, overall_df, reported_covariance
from mfweight.estimation.f_tests import UNTESTABLE, rao_scott, wald
from mfweight.estimation.results import Estimates
from mfweight.numerics.arrays import Ints, apportion
from mfweight.report import Test
from mfweight.settings.stages import IntervalSettings


def asked_groups(result: Estimates) -> Ints:
    """The groups that have a row with an answer."""
    return np.flatnonzero(result.statistic.base.rows)


def _precision(result: Estimates, asked: Ints, settings: IntervalSettings) -> GroupPrecision:
    """Of the groups that were asked. A group's levels count by their variances."""
    variance, df = (
        result.interval.se.reshape(result.shape)[asked] ** 2,
        result.df.reshape(result.shape)[asked],
    )
    part = apportion(np.ones(len(asked)), variance.T).T
    group_df = np.multiply(part, df, out=np.zeros(df.shape), where=part != 0).sum(axis=1)
    return GroupPrecision(variance.sum(axis=1), group_df, overall_df(result, settings))


def across_groups(result: Estimates, settings: IntervalSettings) -> Test:
    """Test whether the groups that were asked differ."""
    statistic, asked = result.statistic, asked_groups(result)
    precision = _precision(result, asked, settings)
    if result.joint:
        shares = np.nan_to_num(result.joint.statistic.estimate).reshape(result.groups.count, -1)
        test = rao_scott(shares, covariance(result.joint), precision.rao_scott_df())
    elif result.no_cases[asked].any():
        test = UNTESTABLE
    else:
        less_first = np.eye(len(asked))[1:] - np.eye(len(asked))[0]
        variance = less_first @ reported_covariance(result)[np.ix_(asked, asked)] @ less_first.T
        test = wald(less_first @ result.interval.estimate[asked], variance, precision.wald_df())
    return test.record(
        "rao-scott" if result.joint else "wald",
        variable=statistic.variable_name,
        statistic=statistic.name,
        level=statistic.item.label if statistic.item else None,
        quantile=statistic.quantile,
        by=list(result.groups.grouping.labels[0]),
    )


def column_letters() -> Iterator[str]:
    """A to Z, then AA and on."""
    return ("".join(letters) for length in count(1) for letters in product(ascii_uppercase, repeat=length))


def exceeded(result: Estimates, letters: list[str], settings: IntervalSettings) -> list[str]:
    """For each estimate, the letters of the groups that it exceeds.

    The t tests are two-sided, with Bonferroni's adjustment for the pairs of groups. Hidden cells take no
    part.
    """
    groups, levels = result.shape
    threshold = (1 - settings.confidence) / max(comb(len(asked_groups(result)), 2), 1)
    covariances, df = reported_covariance(result), overall_df(result, settings)
    shown = (
        np.ones(result.shape, np.bool_)
        if result.suppressed is None
        else ~result.suppressed.reshape(result.shape)
    )
    exceeds = np.zeros((groups * levels, groups), dtype=np.bool_)
    for group in range(groups):
        compared = contrast(result, group, covariances[:, group * levels : (group + 1) * levels], df)
        exceeds[:, group] = (
            (compared.estimate > 0) & (compared.p_value < threshold) & shown & shown[group]
        ).ravel()
    return [" ".join(letters[group] for group in np.flatnonzero(row)) for row in exceeds]
