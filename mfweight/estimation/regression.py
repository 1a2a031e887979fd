"""Generalised linear models: β solves Σ w x (y − μ) = 0, with Binder's (1983) sandwich variance."""

from collections.abc import Sequence
from itertools import starmap

import numpy as np

from mfweight.arrays import Bools, Floats, Ints, divide
from mfweight.errors import DataError, UsageError, listing
from mfweight.estimation.engine import Estimation
from mfweight.estimation.intervals import BY_STRATA, degrees_of_freedom
from mfweight.estimation.records import plain
from mfweight.estimation.significance import test_record, wald
from mfweight.estimation.totals import Groups
from mfweight.estimation.trimmed import Shift
from mfweight.frozen import frozen
from mfweight.matrices import Block, Coded
from mfweight.notices import Log
from mfweight.report import Coefficient, Model, TrimmingSummary
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.observations import Grouping
from mfweight.survey.terms import ModelData
from mfweight.variance.replicates import Piece
from mfweight.variance.student import f_tail, t_quantile
from mfweight.weighting.weigh import Weighting

_ITERATIONS = 40
_TOLERANCE = 1e-9


@frozen
class Regression:
    model: Model
    coefficients: Sequence[Coefficient]
    # The tests, the failed replicates and the shifts from trimming.
    estimation: Estimation


class _Equations:
    """Numeric terms are centred and scaled, which keeps the digits; `back` undoes that."""

    def __init__(self, data: ModelData, family: str) -> None:
        self.y, self.family, self.inside = data.y, family, data.inside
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
        scale, last = 1.0 if self.family != "linear" else float(np.abs(self.y).max()) or 1.0, np.inf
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
    mean = float(weight @ data.y / weight.sum())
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
    scores = equations.columns.scaled(weighting.linearised_weight * data.inside * (data.y - fitted))
    outer = equations.back @ inverse
    by_frame = outer @ weighting.linearisation.covariance(scores, scores) @ outer.T
    variance, failures = by_frame.sum(axis=0), list[str]()
    if weighting.replicates:
        variance, failures = _replicated(weighting, equations, beta, inverse, log)
        variance = equations.back @ variance @ equations.back.T
    counted = Groups(weighting, Grouping((~data.inside).astype(np.int32))).freedom(None)
    parts = np.einsum("qii->qi", by_frame)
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
    beta, tests, first, each_df = equations.back @ beta, [], 1, np.full(len(beta), df)
    for own in data.predictors:
        span = slice(first, first := first + len(own.coefficients))
        if own.codes is not None and not settings.df:
            each_df[span] = np.minimum(_level_df(weighting, own.codes, data.inside), df)
        found = wald(beta[span], variance[span, span], design_df) + 0 * each_df[span].sum()
        found[2] = np.minimum(found[2], each_df[span].max())
        tests.append(
            test_record(
                found, "wald", term=own.name, variable=data.outcome, statistic="coefficient", by=[own.name]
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
        moved = equations.columns.scaled(weighting.trimmed() * data.inside * (data.y - fitted))
        found_shifts = zip(
            beta,
            outer @ moved.totals(np.ones(moved.rows)),
            np.abs(np.diag(outer @ moved.cross(moved) @ outer.T)),
            strict=True,
        )
        shifts = dict(zip(equations.names, starmap(Shift, found_shifts), strict=True))
    se = np.sqrt(np.maximum(np.diag(variance), 0)) + 0 * each_df
    return Regression(
        model,
        _coefficients(equations.names, beta, se, each_df, family, settings.confidence),
        Estimation(failures=failures, tests=tests, shifts=shifts),
    )


def _level_df(weighting: Weighting, codes: Ints, inside: Bools) -> Floats:
    """A level's contrast with the reference, which has the last code, rests on the PSUs that hold those two.

    NaN where either lies in a single PSU.
    """
    count = int(codes.max()) + 1
    found = Groups(weighting, Grouping(np.where(inside, codes, count), [{}] * count)).freedom(None)
    each = np.where(
        found.single_psu,
        np.nan,
        np.where(
            found.sampled, np.nansum(found.df[: 1 if weighting.survey.shared else None], axis=0), np.inf
        ),
    )
    return np.asarray(each[:-1] + each[-1])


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
    return np.tensordot(divide(whole, used), squares, 1), failures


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
