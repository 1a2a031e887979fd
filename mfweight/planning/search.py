"""Hartley's (1962) problem: the least variance for a budget, or the least cost for a precision.

Under fixed shares the best n_q is in proportion to √(S_q/c_q). Here the shares move with the allocation,
frames have bounds and several estimates count, so the optimum is found numerically.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Floats


@dataclass(frozen=True)
class Problem:
    # From each frame's rows to each estimate's squared CV.
    squared_cvs: Callable[[Floats], Floats]
    # By frame.
    cost: Floats
    least: Floats
    most: Floats
    today: Floats

    def _starts(self, enough: Callable[[Floats], bool], steps: int) -> Iterator[Floats]:
        """Moving shares can make several optima, so the search starts from today's mix and from a cheaper
        one.

        Each is scaled, within the bounds, until it is just enough.
        """
        for mix in (self.today, self.today / np.sqrt(self.cost)):
            low, high = np.log((self.least / mix).min()), np.log((self.most / mix).max())
            for _ in range(steps):
                middle = (low + high) / 2
                low, high = (
                    (low, middle)
                    if enough(np.clip(mix * np.exp(middle), self.least, self.most))
                    else (middle, high)
                )
            yield np.clip(mix * np.exp(high), self.least, self.most)

    def _minimise(
        self, loss: Callable[[Floats], float], room: Callable[[Floats], Floats], starts: Iterable[Floats]
    ) -> Floats:
        """Over the logarithms of the rows, keeping `room` at 0 or more."""
        from scipy.optimize import minimize

        def search(start: Floats) -> Floats:
            scale = loss(start) or 1.0
            result = minimize(
                lambda logs: loss(np.exp(logs)) / scale,
                np.log(start),
                method="SLSQP",
                bounds=np.log([self.least, self.most]).T,
                constraints={"type": "ineq", "fun": lambda logs: room(np.exp(logs))},
                options={"ftol": 1e-11, "eps": 1e-6, "maxiter": 200},
            )
            return np.asarray(np.clip(np.exp(result.x), self.least, self.most))

        # At a kink, as where a stratum runs out, the search stops short of its own tolerance.
        if not (feasible := [rows for rows in map(search, starts) if room(rows).min() > -1e-4]):
            raise DataError(
                "no_convergence",
                "the best allocation could not be found.",
                "Use --estimator sm, or fewer estimates.",
            )
        return min(feasible, key=loss)

    def within(self, budget: float) -> Floats:
        """The least mean squared CV."""
        if (least := float(self.cost @ self.least)) > budget:
            message = f"the smallest sample of this design costs {least:.6g}, and the budget is {budget:g}."
            raise DataError("budget_too_small", message, "Raise --budget, or check --cost.")
        if self.cost @ self.most <= budget:
            return self.most

        def spend(rows: Floats) -> Floats:
            return np.array([1 - self.cost @ rows / budget])

        starts = self._starts(lambda rows: spend(rows)[0] <= 0, 60)
        rows = self._minimise(lambda rows: float(self.squared_cvs(rows).mean()), spend, starts)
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
        starts = self._starts(lambda rows: room(rows).min() >= 0, 12)
        return self._minimise(lambda rows: float(self.cost @ rows), room, starts)
