"""Deville and Särndal's calibration equations, by Newton's method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import Coded, gram

TOLERANCE = 1e-9
_AIM = 1e-12
_ITERATIONS = 200
# Quasi-Newton steps before the Hessian is made anew.
_SECANT_STEPS = 25


@dataclass(frozen=True)
class Problem:
    """Find w = d·F(x'λ) with Σ w x = `totals`. `low` and `high` cut F off, for all rows or row by row."""

    columns: Coded
    totals: Floats
    distance: str
    bounds: tuple[float, float] | None = None
    low: Floats | None = None
    high: Floats | None = None

    def on(self, rows: Ints) -> "Problem":
        low, high = (None if limit is None else limit.take(rows) for limit in (self.low, self.high))
        return replace(self, columns=self.columns.take(rows), low=low, high=high)

    def ratio(self, score: Floats) -> tuple[Floats, Floats, Bools | None]:
        """F, its derivative, and which rows are not cut off. F is NaN outside its domain."""
        low, high = self.bounds or (-np.inf, np.inf)
        if self.distance == "logit":
            steepness = (high - low) / ((1 - low) * (high - 1))
            share = 0.5 + 0.5 * np.tanh(0.5 * (steepness * score + np.log((1 - low) / (high - 1))))
            ratio, slope = low + (high - low) * share, steepness * (high - low) * share * (1 - share)
        elif self.distance == "linear":
            ratio, slope = 1 + score, np.ones(len(score))
        elif self.distance == "el":
            ratio = 1 / np.where(score < 1, 1 - score, np.nan)
            slope = ratio**2
        else:
            ratio = slope = np.exp(score if score.max(initial=0) < 200 else np.minimum(score, 200))
        if self.bounds is None and self.low is None:
            return ratio, slope, None
        cut = np.clip(ratio, low, high) if self.bounds else ratio
        cut = cut if self.low is None else np.clip(cut, self.low, self.high)
        return cut, slope, cut == ratio


@dataclass(frozen=True)
class Solution:
    multipliers: Floats
    ratio: Floats
    # Each target's miss, relative to its size.
    gap: Floats
    iterations: int = 0
    inverse: Inverse | None = None

    @cached_property
    def error(self) -> float:
        return float(np.abs(self.gap).max())

    @property
    def converged(self) -> bool:
        return self.error <= TOLERANCE


def target_sizes(problem: Problem, weights: Floats) -> Floats:
    """What a miss is measured against: the target, or the sum of its terms where they cancel."""
    terms = problem.columns.totals(weights, absolute=True)
    return np.maximum(
        np.where(problem.totals == 0, terms, np.maximum(np.abs(problem.totals), 1e-3 * terms)), 1e-300
    )


def solve(
    problem: Problem, weights: Floats, start: Solution | None = None, sizes: Floats | None = None
) -> Solution:
    """`start` is a nearby problem's solution. Rows without weight take no part, and have the ratio 1."""
    scale = target_sizes(problem, weights) if sizes is None else sizes
    if len(used := np.flatnonzero(weights != 0)) == len(weights):
        return _newton(problem, weights, start, scale)
    solution = _newton(problem.on(used), weights.take(used), start, scale)
    ratio = np.ones(len(weights))
    ratio[used] = solution.ratio
    return replace(solution, ratio=ratio)


# Targets that cannot be met send the steps to infinity, which shows as no convergence.
@np.errstate(over="ignore", invalid="ignore")
def _newton(problem: Problem, weights: Floats, start: Solution | None, scale: Floats) -> Solution:
    """From a `start`, its Hessian serves for as long as BFGS updates keep the error falling."""

    def at(multipliers: Floats) -> tuple[Solution, Floats, Bools | None]:
        ratio, slope, free = problem.ratio(problem.columns @ multipliers)
        return (
            Solution(multipliers, ratio, (problem.columns.totals(weights * ratio) - problem.totals) / scale),
            slope,
            free,
        )

    current, slope, free = at(np.zeros(len(scale)) if start is None else start.multipliers)
    if not np.isfinite(current.error):
        current, slope, free = at(np.zeros(len(scale)))
    inverse, aim = (None, _AIM) if start is None else (start.inverse, TOLERANCE)
    reuse, iterations, stalled = inverse is not None, 0, 0
    secants: list[tuple[Floats, Floats, float]] = []
    while current.error > aim and iterations < _ITERATIONS and stalled < 15:
        iterations += 1
        if not reuse or inverse is None:
            # Rows at a bound keep a trace of slope, so that a step can bring them back.
            trace = 1e-3 * min(current.error, 1.0)
            curvature = (
                slope if free is None else slope * free + trace * np.clip(current.ratio, 1e-3, 1e3) * ~free
            )
            inverse, secants = Inverse(gram(problem.columns, weights * curvature)), []
        step = -_updated(inverse, secants, current.gap * scale)
        for _ in range(60):
            trial, trial_slope, trial_free = at(current.multipliers + step)
            # The dual is convex, so it falls as long as its slope along the step stays negative.
            if trial.error < 0.9 * current.error or step @ (trial.gap * scale) <= 0:
                break
            step = step / 2
        if not np.isfinite(trial.error) or (current.converged and trial.error > 0.5 * current.error):
            break
        change = (trial.gap - current.gap) * scale
        secants.append((step, change, float(step @ change)))
        reuse = reuse and secants[-1][2] > 0 and len(secants) < _SECANT_STEPS
        stalled = stalled + 1 if abs(trial.error - current.error) < 1e-7 * current.error else 0
        current, slope, free = trial, trial_slope, trial_free
    return replace(current, iterations=iterations, inverse=inverse)


def _updated(inverse: Inverse, secants: list[tuple[Floats, Floats, float]], gradient: Floats) -> Floats:
    """The inverse Hessian after its BFGS updates, times the gradient: Nocedal's (1980) two loops."""
    along = []
    for step, change, curvature in reversed(secants):
        along.append(step @ gradient / curvature)
        gradient = gradient - along[-1] * change
    out = inverse @ gradient
    for step, change, curvature in secants:
        out += (along.pop() - change @ out / curvature) * step
    return out
