"""Response propensities from a logistic model, in one frame: Kim and Kim (2007)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, divide
from mfweight.numerics.glm import Glm, UnsolvableError
from mfweight.report import PropensityModel
from mfweight.survey.model import Classes
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import Phase, StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.step import Redo, Weights
from mfweight.weighting.steps.transfer import Transfer

# 1/p is so convex that a full bootstrap deviation overstates a standard error: docs/modelled.md.
_DAMPING = 0.5


@dataclass(eq=False, kw_only=True)
class ResponseModel:
    """p solves Σ d(r − p)x = 0 over the frame's `source` rows (r = 0) and `receiver` rows (r = 1)."""

    step: str
    frame: str
    span: slice
    source: Bools
    receiver: Bools
    matrix: ModelMatrix

    def __post_init__(self) -> None:
        self.fitted_rows = self.source | self.receiver
        self._glm = Glm(self.matrix.columns.take(self.span), "logistic")

    def fit(self, weight: Floats) -> None:
        """Set `p`, which is 1 outside the fitted rows, and the `inverse` information."""
        d, r = (weight * self.fitted_rows)[self.span], self.receiver[self.span].astype(np.float64)
        try:
            self._glm.check_rank(d)
        except UnsolvableError as error:
            problem = (
                f"these are constant, or follow from each other: {self.matrix.involved(error.direction)}."
            )
            raise DataError("collinear_terms", f"in {self._place}, {problem}", "Leave one out.") from None
        self._beta = self._solve(r, d, self._glm.start(r, d), None)
        self.inverse, self._rate = self._glm.inverse_information(d, self._beta), float(d @ r / d.sum())
        self.p = self._propensities(self._beta)

    def refitted(self, weight: Floats, responding: Floats) -> Floats:
        """A replicate's p, where its respondents' weight after their phase is `responding`."""
        d = weight[self.span] * self.fitted_rows[self.span]
        r = divide(responding[self.span], d) * self.receiver[self.span]
        return self._propensities(self._solve(r, d, self._beta, self.inverse))

    @property
    def _place(self) -> str:
        return f"the response model of frame {self.frame} ({self.step})"

    def _solve(self, r: Floats, d: Floats, start: Floats, inverse: Floats | None) -> Floats:
        try:
            return self._glm.solve(r, d, start, inverse).beta
        except UnsolvableError as error:
            message = (
                f"in {self._place}, {self.matrix.involved(error.direction)} tells for certain who responds."
            )
            raise DataError(
                "separation", message, "Merge that level with another, or leave the column out."
            ) from None

    def _propensities(self, beta: Floats) -> Floats:
        p = np.ones(len(self.source))
        np.copyto(p[self.span], self._glm.fitted(beta)[0], where=self.fitted_rows[self.span])
        return p

    def summary(self, classes: int | None) -> PropensityModel:
        return PropensityModel(
            step=self.step,
            frame=self.frame,
            coefficients=dict(zip(self.matrix.names, (self.matrix.back @ self._beta).tolist(), strict=True)),
            response_rate=self._rate,
            min=float(self.p[self.fitted_rows].min()),
            max=float(self.p[self.fitted_rows].max()),
            respondent_min=float(self.p[self.receiver].min()),
            classes=classes,
        )


@dataclass(eq=False)
class InversePropensity(Adjustment):
    """w = d·r/p."""

    name: str
    model: ResponseModel

    def emptied(self, live: Bools) -> Bools:
        return self.model.source

    def fit(self, before: Weights) -> Weights:
        self.model.fit(before.weight)
        return before.times_estimated(divide(~self.model.source, self.model.p))

    def keys(self) -> Sequence[Ints | None]:
        return [None]

    def redo(self, cells: Cells) -> Redo:
        base, model = self.before.base, self.model
        return lambda replicate: divide(
            ~model.source, model.refitted(base * replicate.before_phase, base * replicate.ratio)
        )

    def correction(self) -> Correction:
        """z becomes z − d(r − p)x'γ, with γ = [Σdp(1 − p)xx']⁻¹ Σ(1 − p)xz.

        The response phase moves r and not d, so the parts in r and in p are columns of their own.
        """
        model, x, d = self.model, self.model.matrix.columns, self.before.weight
        weighted = x.scaled(1 - model.p)
        return Correction(
            columns=x.scaled(d * model.receiver).beside(x.scaled(-d * model.p * model.fitted_rows)),
            slopes=lambda z: np.tile(model.inverse @ weighted.cross(z), (2, 1)),
            lag=np.repeat([-1.0, 0.0], x.width),
        )

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        """Σ f(1 − p)(z − dx'γ)² over the respondents."""
        slack = fraction * (1 - self.model.p) * self.model.receiver
        return [Phase(slack=slack, kept=self.model.p, damping=_DAMPING)]

    def describe(self, final: Floats) -> Sequence[object]:
        return [*self.summaries(self.model.source, self.model.receiver), self.model.summary(None)]


class PropensityClasses(Transfer):
    """A transfer within classes of equal numbers of rows by their propensity. The classes then stay fixed."""

    def __init__(self, name: str, model: ResponseModel, count: int) -> None:
        self.name, self.source, self.receiver = name, model.source, model.receiver
        self._model, self._count = model, count

    def fit(self, before: Weights) -> Weights:
        self._model.fit(before.weight)
        p = np.sort(self._model.p[self._model.fitted_rows])
        cuts = p[(len(p) - 1) * np.arange(1, self._count) // self._count]
        labels = [(self._model.frame, {"propensity class": str(number + 1)}) for number in range(self._count)]
        self.classes = Classes(np.searchsorted(cuts, self._model.p), labels)
        return super().fit(before)

    def _phase(self, fraction: Floats) -> Phase:
        """These classes cut across strata, and so are centred on their weighted means."""
        return replace(super()._phase(fraction), centre=self.before.weight * self.receiver)

    def describe(self, final: Floats) -> Sequence[object]:
        return [
            *self.summaries(self.source, self.receiver),
            *self._classes(),
            self._model.summary(self._count),
        ]
