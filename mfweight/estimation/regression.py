"""Generalised linear models: β solves Σ w x (y − μ) = 0, with Binder's (1983) sandwich variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from mfweight.errors import DataError, UsageError, listing
from mfweight.estimation.comparison_df import FEW_DF, GroupPrecision
from mfweight.estimation.engine import Estimation, Levels
from mfweight.estimation.intervals import BY_STRATA, degrees_of_freedom
from mfweight.estimation.records import plain
from mfweight.estimation.significance import test_record, wald
from mfweight.estimation.totals import Groups
from mfweight.estimation.trimmed import Shift
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, dense, divide
from mfweight.numerics.distributions import f_tail, t_quantile
from mfweight.numerics.matrices import Block, Coded
from mfweight.report import Coefficient, Model, TrimmingSummary
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Grouping
from mfweight.survey.predictors import ModelData
from mfweight.variance.replicates import Piece
from mfweight.weighting.weigh import Weighting

_ITERATIONS = 40
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Regression:
    model: Model
    coefficients: Sequence[Coefficient]
    # The tests, the failed replicates and the shifts from trimming.
    estimation: Estimation


class _Equations:
    """Numeric terms are centred and scaled, which keeps the digits; `back` undoes that.

    A linear model's outcome is taken less its `centre` for the same reason.
    """

    def __init__(self, data: ModelData, family: str) -> None:
        self.family, self.inside = family, data.inside
        self.centre = float(data.y[data.inside].mean()) if family == "linear" else 0.0
        self.y = np.where(data.inside, data.y - self.centre, 0.0)
        self.names = ["intercept", *(name for own in data.predictors for name in own.coefficients)]
        numeric = [own for own in data.predictors if own.values is not None]
        rows, width, start = len(data.y), 1 + len(numeric), 1
        table, blocks = np.ones((rows, width)), []
        # The solver has the numeric columns first.
        self.back = np.zeros((len(self.names), len(self.names)))
        self.back[0, 0], place = 1, 0
        for own in data.predictors:
            size = len(own.coefficients)
            if own.values is None:
                blocks.append(Block(own.codes, size + 1, size, None, None, width))
                self.back[start : start + size, width : width + size] = np.eye(size)
                width += size
            else:
                used, place = own.values[data.inside], place + 1
                centre, spread = used.mean(), used.std() or 1.0
                table[:, place] = np.where(data.inside, (own.values - centre) / spread, 0)
                self.back[start, place], self.back[0, place] = 1 / spread, -centre / spread
            start += size
        self.columns = Coded([Block(None, rows, table.shape[1], table), *blocks], rows, width)

    def fitted(self, beta: Floats) -> tuple[Floats, Floats | float]:
        """μ, and its derivative in the linear predictor."""
        linear = self.columns @ beta
        if self.family == "linear":
            return linear, 1.0
        if self.family == "poisson":
            mean = np.exp(np.minimum(linear, 300))
            return mean, mean
        mean = 0.5 + 0.5 * np.tanh(linear / 2)
        return mean, mean * (1 - mean)

    def information(self, weight: Floats) -> Floats:
        # In slices, so that no second copy of the columns is made.
        parts = (slice(start, start + 100_000) for start in range(0, len(weight), 100_000))
        return np.asarray(
            sum(self.columns.take(rows).scaled(weight[rows]).cross(self.columns.take(rows)) for rows in parts)
        )

    def inverse_information(self, weight: Floats) -> Floats:
        return np.linalg.inv(self.information(weight)).astype(np.float64)

    def involved(self, direction: Floats) -> str:
        order = np.abs(self.back[1:]).argmax(axis=1)
        share = np.abs(direction[order])
        return listing(
            [name for name, own in zip(self.names[1:], share, strict=True) if own > 0.05 * share.max()], 10
        )

    def check_rank(self, weight: Floats) -> None:
        information = self.information(np.abs(weight))
        norm = divide(1.0, np.sqrt(np.diag(information)), 1.0)
        values, vectors = np.linalg.eigh(information * np.outer(norm, norm))
        if values[0] < 1e-11 * values[-1]:
            message = (
                "these are constant, or follow from each other, in the model's rows: "
                f"{self.involved(vectors[:, 0])}."
            )
            raise DataError("collinear_terms", message, "Leave one out.")

    def solve(self, weight: Floats, beta: Floats, inverse: Floats | None) -> tuple[Floats, int]:
        """Newton's method. A replicate keeps the full sample's `inverse` information while that serves."""
        scale, last = 1.0, np.inf
        if self.family == "linear":
            # Steps are judged against the residuals, as far as the outcome's digits allow.
            residuals = (self.y - self.columns @ beta)[self.inside]
            scale = max(float(np.abs(residuals).max()), 1e-3 * float(np.abs(self.y).max())) or 1.0
        reuse, step = inverse is not None, np.ones(len(beta))
        for iteration in range(1, _ITERATIONS + 1):
            mean, slope = self.fitted(beta)
            if not reuse or inverse is None:
                try:
                    inverse = self.inverse_information(weight * slope)
                except np.linalg.LinAlgError:
                    break
            step = inverse @ self.columns.totals(weight * (self.y - mean))
            if not np.isfinite(size := float(np.abs(step).max())):
                break
            reach = 0.0 if self.family == "linear" else float(np.abs(self.columns @ step)[weight != 0].max())
            beta = beta + step / max(1.0, reach / 5)
            if size < _TOLERANCE * scale:
                return beta, iteration
            reuse, last = reuse and size < 0.3 * last, size
        message = (
            f"the outcome is separated by {self.involved(np.nan_to_num(step)) or 'the terms'}, so a "
            "coefficient has no finite estimate."
        )
        raise DataError("separation", message, "Merge that level with another, or leave the term out.")


def regress(
    weighting: Weighting, data: ModelData, family: str, settings: IntervalSettings, log: Log
) -> Regression:
    if settings.df == BY_STRATA:
        raise UsageError("bad_option", "--df strata is for single estimates, not models.", "Give a number.")
    equations, weight = _Equations(data, family), weighting.observed * data.inside
    equations.check_rank(weight)
    mean = float(weight @ equations.y / weight.sum())
    if family != "linear" and not 0 < mean < (1 if family == "logistic" else np.inf):
        raise DataError(
            "separation",
            "the outcome is the same in every row.",
            "Check -y and --where.",
            column=data.outcome,
        )
    start = np.zeros(len(equations.names))
    start[0] = mean if family == "linear" else np.log(mean / (1 - mean) if family == "logistic" else mean)
    beta, iterations = equations.solve(weight, start, None)
    fitted, slope = equations.fitted(beta)
    inverse = equations.inverse_information(weight * slope)
    residuals = data.inside * (equations.y - fitted)
    scores = equations.columns.scaled(weighting.linearised_weight * residuals)
    spread = _Covariances(weighting, inverse @ weighting.linearisation.covariance(scores, scores) @ inverse)
    failures: list[str] = []
    if weighting.replicates:
        by_block, failures = _replicated(weighting, equations, beta, inverse, log)
        spread = replace(spread, by_block=by_block)
    outer, variance = equations.back @ inverse, equations.back @ spread.total @ equations.back.T
    whole = Groups(weighting, Grouping((~data.inside).astype(np.int32)))
    counted, parts = whole.freedom(None), spread.by_frame(equations.back)
    design_df = float(
        degrees_of_freedom(
            weighting, settings, counted.df, divide(parts, parts.sum(axis=0)).sum(axis=1, keepdims=True)
        )[0]
    )
    # The coefficients use up degrees of freedom, unless the user has fixed them.
    df = design_df if settings.df else design_df - (len(beta) - 1)
    if df < 1 or counted.single_psu[0]:
        message = (
            f"the model has {len(beta)} coefficients, and its rows only {design_df:.0f} degrees of freedom."
        )
        raise DataError("too_few_df", message, "Use fewer terms or levels. --df sets them by hand.")
    beta = equations.back @ beta
    beta[0] += equations.centre
    se, each_df = np.sqrt(np.maximum(np.diag(variance), 0)), np.full(len(beta), df)
    tests, first = [], 1
    nowhere = np.zeros(1, dtype=np.bool_)
    levels = [Levels(["the model"], whole.rows(None)[:1], nowhere, nowhere)]
    for term in data.predictors:
        span = slice(first, first := first + len(term.coefficients))
        test_df = df
        if (grouping := term.grouping(data.inside)) is not None:
            groups = Groups(weighting, grouping)
            levels.append(_levels(groups, data.y))
            # A level's mean of the columns takes the coefficients to its mean of the linear predictor.
            sizes = groups.sum(weight * slope)[: groups.count, None]
            means = dense(equations.columns.grouped(groups.code, groups.slots, weight * slope))
            by_frame = spread.by_frame(means[: groups.count] / sizes)
            overall = degrees_of_freedom(weighting, settings, counted.df, by_frame.sum(axis=1, keepdims=True))
            used_up = 0 if settings.df else len(beta) - groups.count
            level_df = degrees_of_freedom(weighting, settings, groups.freedom(None).df, by_frame)
            level_df[levels[-1].single_psu | levels[-1].no_cases] = np.nan
            precision = GroupPrecision(by_frame.sum(axis=0), level_df, max(float(overall[0]) - used_up, 1))
            each_df[span] = precision.difference_df(groups.count - 1)[:-1]
            test_df = np.nan if np.isnan(level_df).any() else precision.wald_df()
            se[span][levels[-1].single_psu[:-1] | levels[-1].single_psu[-1]] = np.nan
            if term.reference_is_intercept and not level_df[-1] >= FEW_DF:
                each_df[0] = np.minimum(each_df[0], level_df[-1])
                se[0] = np.nan if levels[-1].single_psu[-1] else se[0]
        found = wald(beta[span], variance[span, span], test_df)
        tests.append(
            test_record(
                found, "wald", term=term.name, variable=data.outcome, statistic="coefficient", by=[term.name]
            )
        )
    references = {own.name: own.reference for own in data.predictors if own.reference is not None}
    model = Model(
        family=family,
        outcome=data.outcome,
        n=int(np.count_nonzero(weight)),
        iterations=iterations,
        references=references,
    )
    shifts = {}
    if weighting.last.summary(TrimmingSummary):
        moved = equations.columns.scaled(weighting.trimmed() * residuals)
        found_shifts = zip(
            beta,
            outer @ moved.totals(np.ones(moved.rows)),
            np.abs(np.diag(outer @ moved.cross(moved) @ outer.T)),
            strict=True,
        )
        shifts = dict(zip(equations.names, starmap(Shift, found_shifts), strict=True))
    return Regression(
        model,
        _coefficients(equations.names, beta, se, each_df, family, settings.confidence),
        Estimation(failures=failures, tests=tests, shifts=shifts, levels=levels),
    )


@dataclass(frozen=True)
class _Covariances:
    """The covariance matrices of the solver's coefficients: by frame, and by block of replicates."""

    weighting: Weighting
    analytic: Floats
    by_block: Floats | None = None

    @property
    def total(self) -> Floats:
        return np.asarray((self.analytic if self.by_block is None else self.by_block).sum(axis=0))

    def by_frame(self, combinations: Floats) -> Floats:
        """Frames × the variances of these linear combinations of the coefficients, one in each row."""
        analytic = ((combinations @ self.analytic) * combinations).sum(axis=2)
        if self.by_block is None:
            return np.asarray(analytic)
        return self.weighting.by_frame(((combinations @ self.by_block) * combinations).sum(axis=2), analytic)


def _levels(groups: Groups, y: Floats) -> Levels:
    """What stands behind each level of a term."""
    freedom, rows = groups.freedom(None), groups.rows(None)[: groups.count]
    no_cases = groups.rows(y != 0)[: groups.count] == 0
    if np.isin(y, (0, 1)).all():
        no_cases |= groups.rows(y == 0)[: groups.count] == 0
    names = [f"{term} = {level}" for labels in groups.grouping.labels for term, level in labels.items()]
    return Levels(names, rows, freedom.single_psu, no_cases & freedom.sampled)


def _replicated(
    weighting: Weighting, equations: _Equations, beta: Floats, inverse: Floats, log: Log
) -> tuple[Floats, list[str]]:
    """The model is fitted again in each replicate. Those that give a value stand for the others of their
    block.
    """
    replicates, base, cell = (
        weighting.replicates,
        weighting.observed_base * equations.inside,
        weighting.observed_cell,
    )
    assert replicates is not None

    def work(piece: Piece, ratios: Floats, failed: Bools) -> tuple[Piece, Floats, list[str]]:
        deviations, reasons = np.full((len(ratios), len(beta)), np.nan), []
        for index in np.flatnonzero(~failed):
            weight = base * ratios[index].take(cell)
            try:
                if not equations.columns.totals(weight, absolute=True).all():
                    raise DataError("collinear_terms", "a level has no weight.")
                deviations[index] = equations.solve(weight, beta, inverse)[0] - beta
            except DataError as error:
                reasons.append(error.message)
        return piece, deviations, reasons

    squares, used = np.zeros((len(replicates.blocks), len(beta), len(beta))), np.zeros(len(replicates.blocks))
    failures: list[str] = []
    for (piece, deviations, reasons), of_weights in weighting.replicate(work, log):
        scale, deviations = (
            replicates.scale[piece.replicates] * ~np.isnan(deviations[:, 0]),
            np.nan_to_num(deviations),
        )
        squares[piece.block] += deviations.T @ (deviations * scale[:, None])
        used[piece.block] += scale.sum()
        failures += of_weights + reasons
    if 2 * len(failures) > len(replicates.scale):
        raise DataError(
            "replicates_failed",
            f"over half of the replicates fail. The first: {failures[0]}",
            "Merge rare levels, or use --variance analytic.",
        )
    whole = np.array([block.scale.sum() for block in replicates.blocks])
    return divide(whole, used)[:, None, None] * squares, failures


def _coefficients(
    names: list[str], beta: Floats, se: Floats, df: Floats, family: str, confidence: float
) -> list[Coefficient]:
    reach = se * t_quantile(0.5 + confidence / 2, df)
    columns = {
        "se": se,
        "ci_low": beta - reach,
        "ci_high": beta + reach,
        "df": df,
        "p_value": f_tail(divide(beta, se, np.inf) ** 2, 1, df),
    }
    if family != "linear":
        keys = ("odds_ratio" if family == "logistic" else "rate_ratio", "ratio_low", "ratio_high")
        columns |= dict(zip(keys, np.exp(np.minimum([beta, beta - reach, beta + reach], 700)), strict=True))
    rows = zip(names, beta.tolist(), zip(*map(plain, columns.values()), strict=True), strict=True)
    return [
        Coefficient(term=name, estimate=value, **dict(zip(columns, own, strict=True)))
        for name, value, own in rows
    ]
