"""Fit a model under the survey's weights, with Binder's (1983) sandwich variance or with replicates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.errors import DataError
from mfweight.estimation.trimmed import Shift
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.glm import Glm, GlmFit, UnsolvableError
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.predictors import ModelData
from mfweight.variance.replicates import Batch
from mfweight.variance.scores import Scores
from mfweight.weighting.resampling import Reweighted
from mfweight.weighting.weighted import Weighting


class ModelFit:
    """The coefficients `beta` of the model matrix's columns.

    A linear outcome is centred, to keep its digits.
    """

    def __init__(self, weighting: Weighting, data: ModelData, family: str) -> None:
        self.weighting, self.inside = weighting, data.inside
        self.matrix = ModelMatrix(data.predictors, data.inside, data.interactions)
        self.glm, self.weight = (
            Glm(self.matrix.columns, family, data.offset),
            weighting.observed * data.inside,
        )
        self._centre = float(data.y[data.inside].mean()) if family == "linear" else 0.0
        self._y = np.where(data.inside, data.y - self._centre, 0.0)
        try:
            self.glm.check_rank(self.weight)
        except UnsolvableError as error:
            message = (
                "these are constant, or follow from each other, in the model's rows: "
                f"{self.matrix.involved(error.direction)}."
            )
            raise DataError("collinear_terms", message, "Leave one out.") from None
        mean = float(self.weight @ self._y / self.weight.sum())
        if family != "linear" and not 0 < mean < (1 if family == "logistic" else np.inf):
            message = "the outcome is the same in every row."
            raise DataError("separation", message, "Check -y and --where.", column=data.outcome)
        self.beta, self.iterations = self._solve(self.weight, self.glm.start(self._y, self.weight), None)
        fitted, self.slope = self.glm.fitted(self.beta)
        self.inverse = self.glm.inverse_information(self.weight, self.beta)
        self.residuals = np.where(data.inside, self._y - fitted, 0.0)

    def _solve(self, weight: Floats, start: Floats, inverse: Floats | None) -> GlmFit:
        try:
            return self.glm.solve(self._y, weight, start, inverse)
        except UnsolvableError as error:
            terms = self.matrix.involved(error.direction) or "the terms"
            message = f"the outcome is separated by {terms}, so a coefficient has no finite estimate."
            raise DataError(
                "separation", message, "Merge that level with another, or leave the term out."
            ) from None

    @cached_property
    def coefficients(self) -> Floats:
        """Those of the predictors as they were given."""
        coefficients = self.matrix.back @ self.beta
        coefficients[0] += self._centre
        return coefficients

    def refitted(self, weight: Floats) -> Floats:
        """`beta` under a replicate's weights."""
        weight = weight * self.inside
        if not self.matrix.columns.totals(weight, absolute=True).all():
            raise DataError("collinear_terms", "a level has no weight.")
        return self._solve(weight, self.beta, self.inverse).beta

    def coefficient_scores(self) -> Iterator[Scores]:
        """Each coefficient's linearised values."""
        weighted, everyone = (
            self.weighting.linearised_weight * self.residuals,
            np.zeros(len(self._y), dtype=np.int32),
        )
        return (
            Scores(weighted * (self.matrix.columns @ row), everyone, 1)
            for row in self.matrix.back @ self.inverse
        )

    def trimming_shifts(self) -> dict[str, Shift]:
        """How far trimming moves each coefficient, to first order."""
        moved = self.matrix.columns.scaled(self.weighting.trimmed() * self.residuals)
        outer = self.matrix.back @ self.inverse
        shift, variance = (
            outer @ moved.totals(np.ones(moved.rows)),
            np.abs(np.diag(outer @ moved.cross(moved) @ outer.T)),
        )
        return dict(zip(self.matrix.names, map(Shift, self.coefficients, shift, variance), strict=True))


@dataclass(frozen=True, kw_only=True)
class Covariances:
    """The covariance matrices of `beta`: by source, and by set of replicates if there are any."""

    weighting: Weighting
    analytic: Floats
    by_set: Floats | None
    # Why each failed replicate failed.
    failures: list[str]

    @property
    def total(self) -> Floats:
        return np.asarray((self.analytic if self.by_set is None else self.by_set).sum(axis=0))

    def by_source(self, combinations: Floats) -> Floats:
        """Sources × the variances of these linear combinations of `beta`, one in each row."""
        analytic = ((combinations @ self.analytic) * combinations).sum(axis=2)
        if self.by_set is None:
            return np.asarray(analytic)
        return self.weighting.by_source(((combinations @ self.by_set) * combinations).sum(axis=2), analytic)


def model_covariances(fit: ModelFit, log: Log) -> Covariances:
    weighting, failures = fit.weighting, list[str]()
    scores = fit.matrix.columns.scaled(weighting.linearised_weight * fit.residuals)
    return Covariances(
        weighting=weighting,
        analytic=fit.inverse @ weighting.linearisation.covariance(scores, scores) @ fit.inverse,
        by_set=_replicated(fit, failures, log) if weighting.replicates else None,
        failures=failures,
    )


def _replicated(fit: ModelFit, failures: list[str], log: Log) -> Floats:
    """Fit the model again in each replicate. Those that give a value stand for the others of their set."""
    resampling, width = fit.weighting.resampling, len(fit.beta)
    replicates = resampling.replicates

    def work(reweighted: Reweighted) -> tuple[Batch, Floats]:
        deviations = np.full((reweighted.batch.count, width), np.nan)
        for index in np.flatnonzero(~reweighted.failed):
            try:
                deviations[index] = fit.refitted(resampling.weight(reweighted.ratios[index])) - fit.beta
            except DataError as error:
                reweighted.reasons.append(error.message)
        return reweighted.batch, deviations

    squares, used = np.zeros((len(replicates.sets), width, width)), np.zeros(len(replicates.sets))
    for batch, deviations in resampling.each(work, len(replicates.scale), failures, log):
        scale = np.where(np.isnan(deviations[:, 0]), 0.0, replicates.scale[batch.replicates])
        deviations = np.nan_to_num(deviations)
        squares[batch.in_set] += deviations.T @ (deviations * scale[:, None])
        used[batch.in_set] += scale.sum()
    whole = np.array([each.scale.sum() for each in replicates.sets])
    return divide(whole, used)[:, None, None] * squares
