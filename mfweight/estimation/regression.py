"""A model's coefficients, with their degrees of freedom and a test of each term."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfweight.errors import DataError, UsageError
from mfweight.estimation.comparison_df import FEW_DF, GroupPrecision
from mfweight.estimation.degrees_of_freedom import BY_STRATA, degrees_of_freedom
from mfweight.estimation.f_tests import wald
from mfweight.estimation.groups import Groups
from mfweight.estimation.intervals import Interval, symmetric
from mfweight.estimation.model_fit import Covariances, ModelFit, model_covariances
from mfweight.estimation.records import figures_by_estimate
from mfweight.estimation.results import Estimation, Levels
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, dense, divide
from mfweight.numerics.distributions import f_tail
from mfweight.report import Coefficient, Model, TrimmingSummary
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Grouping
from mfweight.survey.predictors import Interaction, ModelData
from mfweight.variance.freedom import Freedom
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True)
class Regression:
    model: Model
    coefficients: Sequence[Coefficient]
    # The tests, the failed replicates and the shifts from trimming.
    estimation: Estimation
    fit: ModelFit


class _Compared(NamedTuple):
    """A term that compares groups of rows, the reference last."""

    levels: Levels
    precision: GroupPrecision


def regress(
    weighting: Weighting, data: ModelData, family: str, settings: IntervalSettings, log: Log
) -> Regression:
    """Fit the model. A term that compares groups gets the degrees of freedom of their differences."""
    if settings.df == BY_STRATA:
        raise UsageError("bad_option", "--df strata is for single estimates, not models.", "Give a number.")
    fit = ModelFit(weighting, data, family)
    covariances, whole = (
        model_covariances(fit, log),
        Groups(weighting, Grouping((~data.inside).astype(np.int32))),
    )
    beta, variance = fit.coefficients, fit.matrix.back @ covariances.total @ fit.matrix.back.T
    model_df = _model_df(fit, covariances, whole.base().freedom, settings)
    se, df = np.sqrt(np.maximum(np.diag(variance), 0)), np.full(len(beta), model_df)
    nowhere = np.zeros(1, dtype=np.bool_)
    levels = [Levels(names=["the model"], rows=whole.base().rows, single_psu=nowhere, no_cases=nowhere)]
    test_df = dict.fromkeys(fit.matrix.spans, model_df)
    for predictor in data.predictors:
        span = fit.matrix.spans[predictor.name]
        if (grouping := predictor.grouping(data.inside)) is not None:
            of_term, precision = _compare_levels(
                fit, covariances, Groups(weighting, grouping), data.y, settings
            )
            levels.append(of_term)
            df[span] = precision.difference_df(len(of_term.names) - 1)[:-1]
            se[span][of_term.single_psu[:-1] | of_term.single_psu[-1]] = np.nan
            test_df[predictor.name] = np.nan if np.isnan(precision.df).any() else precision.wald_df()
            if predictor.reference_is_intercept and not precision.df[-1] >= FEW_DF:
                df[0] = np.minimum(df[0], precision.df[-1])
                se[0] = np.nan if of_term.single_psu[-1] else se[0]
    for interaction in data.interactions:
        if (grouping := interaction.grouping(data.inside)) is not None:
            cells = _compare_levels(fit, covariances, Groups(weighting, grouping), data.y, settings)
            levels.append(cells.levels)
            for name, of_cells in _interaction_df(interaction, cells.precision, data.inside):
                span = fit.matrix.spans[name]
                df[span] = np.minimum(df[span], of_cells)
                test_df[name] = np.minimum(test_df[name], 1 / np.mean(1 / of_cells) + len(of_cells) - 1)
    tests = [
        wald(beta[span], variance[span, span], test_df[name]).record(
            "wald", term=name, variable=data.outcome, statistic="coefficient", by=[name]
        )
        for name, span in fit.matrix.spans.items()
    ]
    model = Model(
        family=family,
        outcome=data.outcome,
        exposure=data.exposure,
        n=int(np.count_nonzero(fit.weight)),
        iterations=fit.iterations,
        references={
            predictor.name: predictor.reference
            for predictor in data.predictors
            if predictor.reference is not None
        },
    )
    shifts = fit.trimming_shifts() if weighting.last.summary(TrimmingSummary) else {}
    return Regression(
        model,
        _coefficients(fit.matrix.names, symmetric(beta, se, df, settings.confidence), df, family),
        Estimation(failures=covariances.failures, tests=tests, shifts=shifts, levels=levels),
        fit,
    )


def _model_df(fit: ModelFit, covariances: Covariances, freedom: Freedom, settings: IntervalSettings) -> float:
    """The degrees of freedom of the model's rows, less one per slope unless the user fixed them."""
    parts, width = covariances.by_source(fit.matrix.back), len(fit.beta)
    shares = divide(parts, parts.sum(axis=0)).sum(axis=1, keepdims=True)
    of_rows = float(degrees_of_freedom(fit.weighting, settings, freedom.df, shares)[0])
    df = of_rows if settings.df else of_rows - (width - 1)
    if df < 1 or freedom.single_psu[0]:
        message = f"the model has {width} coefficients, and its rows only {of_rows:.0f} degrees of freedom."
        raise DataError("too_few_df", message, "Use fewer terms or levels. --df sets them by hand.")
    return df


def _compare_levels(
    fit: ModelFit, covariances: Covariances, groups: Groups, y: Floats, settings: IntervalSettings
) -> _Compared:
    """How precise each level's mean of the linear predictor is."""
    weighting, levels, weight = fit.weighting, _levels(groups, y), fit.weight * fit.slope
    totals = dense(fit.matrix.columns.grouped(groups.code, groups.slots, weight))[: groups.count]
    by_source = covariances.by_source(totals / groups.sum(weight)[:, None])
    of_all = degrees_of_freedom(
        weighting, settings, groups.whole.base().freedom.df, by_source.sum(axis=1, keepdims=True)
    )
    used_up = 0 if settings.df else len(fit.beta) - groups.count
    level_df = degrees_of_freedom(weighting, settings, groups.base().freedom.df, by_source)
    level_df[levels.single_psu | levels.no_cases] = np.nan
    return _Compared(
        levels, GroupPrecision(by_source.sum(axis=0), level_df, max(float(of_all[0]) - used_up, 1))
    )


def _interaction_df(term: Interaction, cells: GroupPrecision, inside: Bools) -> Iterator[tuple[str, Floats]]:
    """The df that the cells leave to an interaction's coefficients, and to those of its two terms.

    Each coefficient contrasts its own cell with those of the reference levels, which come last.
    """
    across, down = (
        len(groups.labels) if (groups := each.grouping(inside)) else 1 for each in (term.left, term.right)
    )

    def df(left: set[int], right: set[int]) -> float:
        return cells.contrast_df([j * across + i for j in right | {down - 1} for i in left | {across - 1}])

    yield term.name, np.array([df({i}, {j}) for i, j in term.pairs])
    yield term.left.name, np.array([df({i}, set()) for i in range(len(term.left.coefficients))])
    yield term.right.name, np.array([df(set(), {j}) for j in range(len(term.right.coefficients))])


def _levels(groups: Groups, y: Floats) -> Levels:
    """What stands behind each level of a term."""
    base, no_cases = groups.base(), groups.base(y != 0).rows == 0
    if np.isin(y, (0, 1)).all():
        no_cases |= groups.base(y == 0).rows == 0
    return Levels(
        names=[
            " and ".join(f"{term} = {level}" for term, level in labels.items())
            for labels in groups.grouping.labels
        ],
        rows=base.rows,
        single_psu=base.freedom.single_psu,
        no_cases=no_cases & base.freedom.sampled,
    )


def _coefficients(names: list[str], interval: Interval, df: Floats, family: str) -> list[Coefficient]:
    beta = interval.estimate
    columns = {
        "se": interval.se,
        "ci_low": interval.low,
        "ci_high": interval.high,
        "df": df,
        "p_value": f_tail(divide(beta, interval.se, np.inf) ** 2, 1, df),
    }
    if family != "linear":
        keys = ("odds_ratio" if family == "logistic" else "rate_ratio", "ratio_low", "ratio_high")
        columns |= dict(zip(keys, np.exp(np.minimum([beta, interval.low, interval.high], 700)), strict=True))
    return [
        Coefficient(term=name, estimate=estimate, **figures)
        for name, estimate, figures in zip(names, beta.tolist(), figures_by_estimate(columns), strict=True)
    ]
