"""Generalised linear models with canonical links: β solves Σ w x (y − μ) = 0, by Newton's method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.matrices import Coded, gram

_ITERATIONS = 40
_TOLERANCE = 1e-9
_ROWS_AT_ONCE = 100_000


class UnsolvableError(ArithmeticError):
    """The model has no single finite solution. `direction` shows which coefficients are to blame."""

    def __init__(self, direction: Floats) -> None:
        self.direction = np.nan_to_num(direction)


class GlmFit(NamedTuple):
    beta: Floats
    iterations: int


@dataclass(frozen=True)
class Glm:
    """A linear, logistic or Poisson model on these columns, which should be of like size."""

    columns: Coded
    family: str
    offset: Floats | None = None

    def fitted(self, beta: Floats) -> tuple[Floats, Floats | float]:
        """μ, and its derivative in the linear predictor."""
        return self._mean(self._linear(beta))

    def _linear(self, beta: Floats) -> Floats:
        return self.columns @ beta if self.offset is None else self.columns @ beta + self.offset

    def _mean(self, linear: Floats) -> tuple[Floats, Floats | float]:
        if self.family == "linear":
            return linear, 1.0
        if self.family == "poisson":
            mean = np.exp(np.minimum(linear, 300))
            return mean, mean
        mean = 1 / (1 + np.exp(np.minimum(-linear, 300)))
        return mean, mean * (1 - mean)

    def information(self, weight: Floats) -> Floats:
        """Σ w x x', in slices so that no second copy of the columns is made."""
        parts = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(weight), _ROWS_AT_ONCE))
        return np.asarray(sum(gram(self.columns.take(rows), weight[rows]) for rows in parts))

    def inverse_information(self, weight: Floats, beta: Floats) -> Floats:
        return np.linalg.inv(self.information(weight * self.fitted(beta)[1])).astype(np.float64)

    def check_rank(self, weight: Floats) -> None:
        information = self.information(np.abs(weight))
        norm = divide(1.0, np.sqrt(np.diag(information)), 1.0)
        values, vectors = np.linalg.eigh(information * np.outer(norm, norm))
        if values[0] < 1e-11 * values[-1]:
            raise UnsolvableError(vectors[:, 0])

    def start(self, y: Floats, weight: Floats) -> Floats:
        """The fit of the first column alone, which must be the constant."""
        beta, mean = np.zeros(self.columns.width), float(weight @ y / weight.sum())
        if self.family == "linear":
            beta[0] = mean
        elif self.family == "logistic":
            beta[0] = np.log(mean / (1 - mean))
        else:
            beta[0] = np.log(weight @ y / (weight @ self.fitted(beta)[0]))
        return beta

    def solve(self, y: Floats, weight: Floats, beta: Floats, inverse: Floats | None = None) -> GlmFit:
        """Iterate from `beta`. A nearby fit's `inverse` information serves while the steps shrink fast."""
        scale = 1.0
        if self.family == "linear":
            # Steps are judged against the residuals, as far as the outcome's digits allow.
            residuals = (y - self.fitted(beta)[0])[weight != 0]
            scale = max(float(np.abs(residuals).max()), 1e-3 * float(np.abs(y).max())) or 1.0
        reuse, step, last_size = inverse is not None, np.ones(len(beta)), np.inf
        linear = self._linear(beta)
        for iteration in range(1, _ITERATIONS + 1):
            mean, slope = self._mean(linear)
            if not reuse or inverse is None:
                try:
                    inverse = np.linalg.inv(self.information(weight * slope)).astype(np.float64)
                except np.linalg.LinAlgError:
                    break
            step = inverse @ self.columns.totals(weight * (y - mean))
            if not np.isfinite(size := float(np.abs(step).max())):
                break
            if size < _TOLERANCE * scale:
                return GlmFit(beta + step, iteration)
            move = self.columns @ step
            # A curved link must not be followed too far at once.
            brake = (
                1.0 if self.family == "linear" else max(1.0, float(np.abs(move * (weight != 0)).max()) / 5)
            )
            beta, linear = beta + step / brake, linear + move / brake
            reuse, last_size = reuse and size < 0.3 * last_size, size
        raise UnsolvableError(step)
