"""Hartley's (1962) problem: the least variance for a budget, or the least cost for a precision.

Under fixed shares the best n_q is in proportion to √(S_q/c_q). Here the shares move with the allocation,
frames have bounds and several estimates count, so the optimum is found numerically.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mfweight.arrays import Floats
from mfweight.errors import DataError


@dataclass(frozen=True)
class Problem:
    # From each frame's rows to each estimate's squared CV.
    squared_cvs: Callable[[Floats], Floats]
    # By frame.
    cost: Floats
    least: Floats
    most: Floats
    today: Floats

    def _along_today(self, enough: Callable[[Floats], bool], steps: int) -> Floats:
        """The smallest multiple of today's rows, within the bounds, that is enough."""
        low, high = np.log((self.least / self.today).min()), np.log((self.most / self.today).max())
        for _ in range(steps):
            middle = (low + high) / 2
            low, high = (
                (low, middle)
                if enough(np.clip(self.today * np.exp(middle), self.least, self.most))
                else (middle, high)
            )
        return np.asarray(np.clip(self.today * np.exp(high), self.least, self.most))

    def _minimise(
        self, loss: Callable[[Floats], float], room: Callable[[Floats], Floats], start: Floats
    ) -> Floats:
        """Over the logarithms of the rows, keeping `room` at 0 or more."""
        from scipy.optimize import minimize

        found = minimize(
            lambda logs: loss(np.exp(logs)),
            np.log(start),
            method="SLSQP",
            bounds=np.log([self.least, self.most]).T,
            constraints={"type": "ineq", "fun": lambda logs: room(np.exp(logs))},
            options={"ftol": 1e-11, "eps": 1e-6, "maxiter": 200},
        )
        rows = np.clip(np.exp(found.x), self.least, self.most)
        # At a kink, as where a stratum runs out, the search stops short of its own tolerance.
        if room(rows).min() < -1e-4 or loss(rows) > loss(start) + 1e-4:
            raise DataError(
                "no_convergence",
                "the best allocation could not be found.",
                "Use --estimator sm, or fewer estimates.",
            )
        return np.asarray(rows)

    def within(self, budget: float) -> Floats:
        """The least mean squared CV."""
        if (least := float(self.cost @ self.least)) > budget:
            message = f"the smallest sample of this design costs {least:.6g}, and the budget is {budget:g}."
            raise DataError("budget_too_small", message, "Raise --budget, or check --cost.")
        if self.cost @ self.most <= budget:
            return self.most

        def spend(rows: Floats) -> Floats:
            return np.array([1 - self.cost @ rows / budget])

        start = self._along_today(lambda rows: spend(rows)[0] <= 0, 60)
        scale = self.squared_cvs(start).mean() or 1.0
        rows = self._minimise(lambda rows: float(self.squared_cvs(rows).mean() / scale), spend, start)
        return np.asarray(
            self.least
            + (rows - self.least) * min(1.0, (budget - least) / max(float(self.cost @ rows - least), 1e-300))
        )

    def reaching(self, cv: float) -> Floats:
        """The least cost at which no CV is larger."""
        known = cache(lambda *rows: self.squared_cvs(np.array(rows)))

        def room(rows: Floats) -> Floats:
            return np.asarray(1 - known(*rows) / cv**2)

        if room(self.most).min() < 0:
            message = (
                f"the largest sample of this design has a CV of {known(*self.most).max() ** 0.5:.3g}, and "
                f"the target is {cv:g}."
            )
            raise DataError("target_out_of_reach", message, "Raise --target-cv.")
        start = self._along_today(lambda rows: room(rows).min() >= 0, 12)
        return self._minimise(lambda rows: float(self.cost @ rows / (self.cost @ start)), room, start)
