"""Weights for an opt-in sample, whose chances of selection are modelled on some covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, divide, sums
from mfweight.numerics.glm import Glm, UnsolvableError
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import gram
from mfweight.numerics.newton import Problem, Solution, solve
from mfweight.report import Balance, OptInSample
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.predictors import Predictor
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import EstimatedInputs, Phase, StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.step import KnownStep, Redo, Replicate, Step, Weights

_HINT = "Merge rare levels, or leave that column out of --match-on."


@dataclass(frozen=True, kw_only=True)
class Covariates:
    """The --match-on columns on the survey's rows."""

    frame: str
    opted_in: Bools
    predictors: Sequence[Predictor]
    # The rows with weight whose covariates the opt-in rows cover, and the model's columns on those.
    supported: Bools
    matrix: ModelMatrix

    def summary(
        self,
        reference: Sequence[tuple[float, float]],
        weight: Floats,
        final: Floats,
        unsupported: float | None,
    ) -> OptInSample:
        """For the model's `weight`. The `reference` has each covariate's mean and standard deviation."""
        rows = self.opted_in & self.supported
        used = np.where(rows, weight, 0.0)
        figures = zip(
            covariate_moments(self.predictors, rows.astype(np.float64)),
            covariate_moments(self.predictors, used),
            reference,
            strict=True,
        )
        balance = [
            Balance(covariate=name, level=level, reference=wanted, before=before, after=after, sd=sd)
            for (name, level), ((before, _), (after, _), (wanted, sd)) in zip(
                covariate_names(self.predictors), figures, strict=True
            )
        ]
        names = ", ".join(predictor.name for predictor in self.predictors) or "nothing else"
        return OptInSample(
            frame=self.frame,
            blended=unsupported is not None,
            rows=int(rows.sum()),
            weight_share=float(final[self.opted_in].sum() / final.sum()),
            kish_effect=float(rows.sum() * (used @ used) / used.sum() ** 2),
            unsupported_share=unsupported or 0.0,
            balance=balance,
            assumption=(
                f"The rows of {self.frame} opted in, and were not sampled. The estimates assume that, among "
                f"people who are alike in {names}, those who opt in answer as the others would. The data "
                "cannot confirm this. The intervals hold only if it is so, and are no margin of sampling "
                "error."
            ),
        )


def covariate_names(predictors: Sequence[Predictor]) -> Iterator[tuple[str, str | None]]:
    for predictor in predictors:
        levels = [None] if predictor.values is not None else [predictor.reference, *predictor.levels]
        yield from ((predictor.name, level) for level in levels)


def covariate_moments(predictors: Sequence[Predictor], weight: Floats) -> list[tuple[float, float]]:
    """The mean and the standard deviation of each number, and of each level's indicator."""
    moments, share = [], weight / weight.sum()
    for predictor in predictors:
        if predictor.values is not None:
            values = np.nan_to_num(predictor.values)
            moments.append((mean := float(share @ values), float(np.sqrt(abs(share @ (values - mean) ** 2)))))
        else:
            assert predictor.codes is not None
            p = np.roll(sums(predictor.codes, share, len(predictor.levels) + 1), 1)
            moments += zip(p.tolist(), np.sqrt(np.abs(p * (1 - p))).tolist(), strict=True)
    return moments


@dataclass(eq=False)
class Blend(Step):
    """The opt-in sample as one more frame, with `pm`'s share: after Robbins and others (2021).

    With θ = Σd/Σd² over the probability rows, b is d there (s = 0) and 1/θ on the opt-in rows (s = 1). A
    logistic g solves Σ b(s − g)x = 0 over the supported rows, and every row's weight becomes b(1 − g).
    """

    covariates: Covariates
    # Whether the weights say nothing of the population's size, and so of the share that opted in.
    is_unscaled: bool
    name = "blending"

    def fit(self, before: Weights) -> Weights:
        opted_in, matrix = self.covariates.opted_in, self.covariates.matrix
        d = np.where(opted_in, 0.0, before.weight)
        self._theta, self._s = float(d.sum() / (d @ d)), opted_in.astype(np.float64)
        self._start = before.times_known(np.where(opted_in, divide(1 / self._theta, before.weight), 1.0))
        self._glm, self._b = Glm(matrix.columns, "logistic"), self._start.weight * self.covariates.supported
        try:
            self._glm.check_rank(self._b)
        except UnsolvableError as error:
            message = (
                "these --match-on terms are constant, or follow from each other: "
                f"{matrix.involved(error.direction)}."
            )
            raise DataError("collinear_terms", message, "Leave one out.") from None
        self._beta = self._solve(self._b, self._glm.start(self._s, self._b), None)
        self._inverse, self._g = self._glm.inverse_information(self._b, self._beta), self._chances(self._beta)
        return self._start.times_estimated(1 - self._g)

    def _solve(self, b: Floats, start: Floats, inverse: Floats | None) -> Floats:
        try:
            return self._glm.solve(self._s, b, start, inverse).beta
        except UnsolvableError as error:
            terms = self.covariates.matrix.involved(error.direction)
            raise DataError(
                "separation", f"{terms} tells the opt-in rows from the others for certain.", _HINT
            ) from None

    def _chances(self, beta: Floats) -> Floats:
        return np.where(self.covariates.supported, self._glm.fitted(beta)[0], 0.0)

    def keys(self) -> Sequence[Ints | None]:
        return [None]

    def redo(self, cells: Cells) -> Redo:
        base = self._start.base * self.covariates.supported
        return lambda replicate: (
            1 - self._chances(self._solve(base * replicate.ratio, self._beta, self._inverse))
        )

    def correction(self) -> Correction:
        """z becomes z − b(s − g)x'G, with G = [Σbg(1 − g)xx']⁻¹ Σgxz.

        The opt-in rows' own phase sees that too.
        """
        x = self.covariates.matrix.columns
        weighted = x.scaled(self._g)
        return Correction(
            columns=x.scaled(self._b * (self._s - self._g)),
            slopes=lambda z: self._inverse @ weighted.cross(z),
            lag=-1.0,
        )

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        """Σ cz² over the opt-in rows, where 1 − c = θg/(1 − g) is a row's modelled chance to opt in."""
        chance = 0.0 if self.is_unscaled else self._theta * divide(self._g, 1 - self._g)
        return [Phase(slack=np.where(self._s * self._b != 0, np.maximum(1 - chance, 0), 0.0))]

    def describe(self, final: Floats) -> Sequence[object]:
        covariates = self.covariates
        d = np.where(covariates.opted_in, 0.0, self.before.weight)
        reference = covariate_moments(covariates.predictors, d * covariates.supported)
        # An opt-in row alone would stand for the inverse of its chance.
        alone = divide(1 - self._g, self._g)
        return [covariates.summary(reference, alone, final, float(d @ ~covariates.supported / d.sum()))]


@dataclass(eq=False)
class WithoutOptIn(KnownStep):
    """Stands in for the blend, to give the estimates of the probability frames alone."""

    opted_in: Bools
    name = "blending"

    def fit(self, before: Weights) -> Weights:
        return before.times_known(np.where(self.opted_in, 0.0, 1.0))

    def describe(self, final: Floats) -> Sequence[object]:
        return ()


@dataclass(eq=False, kw_only=True)
class Match(Step):
    """An opt-in sample alone: its weights v = 1 + exp(x'λ) meet a benchmark's `totals` of x."""

    covariates: Covariates
    totals: Floats
    errors: EstimatedInputs
    # The benchmark's mean and standard deviation of each covariate.
    reference: Sequence[tuple[float, float]]
    # Replicates, which solve for λ again, have each row's pull on its own fit without it.
    with_leverage: bool
    name = "matching"

    def _solve(self, rows: Floats, totals: Floats, start: Solution | None) -> Solution:
        """v − 1 is a raking factor, towards what the benchmark has beyond the `rows` themselves."""
        x = self.covariates.matrix.columns
        solution = solve(Problem(x, totals - x.totals(rows), "raking"), rows, start)
        if not solution.converged:
            terms = self.covariates.matrix.involved(solution.gap) or "its size"
            message = f"no weights of 1 or more take the opt-in rows to the benchmark in {terms}."
            raise DataError("no_convergence", message, _HINT)
        return solution

    def fit(self, before: Weights) -> Weights:
        self._solution = self._solve(before.weight, self.totals, None)
        self._v = 1 + self._solution.ratio
        self._inverse = Inverse(gram(self.covariates.matrix.columns, before.weight * (self._v - 1)))
        return before.times_estimated(self._v)

    def keys(self) -> Sequence[Ints | None]:
        return [None]

    def redo(self, cells: Cells) -> Redo:
        def factors(replicate: Replicate) -> Floats:
            totals = self.totals if replicate.shift is None else self.totals + replicate.shift
            return 1 + self._solve(self.before.base * replicate.ratio, totals, self._solution).ratio

        return factors

    def correction(self) -> Correction:
        """z becomes z − vx'B, with B = M⁻¹Σ(1 − 1/v)xz and M = Σ(v − 1)xx'."""
        x = self.covariates.matrix.columns
        weighted = x.scaled(1 - 1 / self._v)
        return Correction(
            columns=x.scaled(self.after.weight), slopes=lambda z: self._inverse @ weighted.cross(z), lag=-1.0
        )

    def _leverage(self) -> Floats:
        """h = (v − 1)x'M⁻¹x. A row that alone fixes a coefficient has no residual to inflate, and gets 0."""
        x = self.covariates.matrix.columns
        h = (self._v - 1) * sum((x @ unit) * (x @ (self._inverse @ unit)) for unit in np.eye(x.width))
        return np.where(h < 1 - 1e-6, h, 0.0)

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        """Σ(1 − 1/v)(z/(1 − h))² over the opt-in rows, and the benchmark's errors."""
        slack = np.where(self.before.weight != 0, 1 - 1 / self._v, 0.0)
        return [
            Phase(slack=slack / (1 - self._leverage()) ** 2 if self.with_leverage else slack),
            self.errors,
        ]

    def describe(self, final: Floats) -> Sequence[object]:
        return [self.covariates.summary(self.reference, self.after.weight, final, None)]
