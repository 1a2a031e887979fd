"""Estimates as plain functions of the weights."""

import numpy as np


def mean(weight, values):
    return weight @ values / weight.sum()


def sd(weight, values, rows):
    return np.sqrt(rows / (rows - 1) * mean(weight, (values - mean(weight, values)) ** 2))


STATISTICS = {
    "sd": lambda weight, rows: [sd(weight, rows["y"], rows["n"])],
    "total": lambda weight, rows: [weight @ rows["y"]],
    "mean": lambda weight, rows: [mean(weight, rows["y"])],
    "ratio": lambda weight, rows: [weight @ rows["y"] / (weight @ rows["x"])],
    "proportion": lambda weight, rows: [mean(weight, rows["view"] == level) for level in "abc"],
}


def subpopulation(case):
    return (case.rows["x"] > 7 if case.where else True) & ~case.rows["gap"]


def groups(case):
    inside = subpopulation(case)
    return [inside & (case.rows["team"] == team) for team in "pq"] if case.by else [inside]


def table(case, statistic, full):
    """The estimates, level by level and then group by group, followed by the second group less the first."""

    def estimates(weight):
        found = np.array(
            [
                STATISTICS[statistic](weight * inside, case.rows | {"n": np.count_nonzero(full * inside)})
                for inside in groups(case)
            ]
        )
        return np.concatenate([found.T.ravel(), (found[1:] - found[0]).ravel()])

    return estimates


def model(case, family):
    """The coefficients of x and of the second team, by iteratively reweighted least squares.

    A Poisson model has an exposure, and their interaction too.
    """
    rows = case.rows
    columns = np.column_stack([np.ones(len(rows["x"])), rows["x"], rows["team"] == "q"])
    if family == "poisson":
        columns = np.column_stack([columns, columns[:, 1] * columns[:, 2]])

    def coefficients(weight):
        weight, beta = weight * subpopulation(case), np.zeros(columns.shape[1])
        for _ in range(1 if family == "linear" else 12):
            if family == "linear":
                residual, slope = rows["y"], 1.0
            elif family == "poisson":
                slope = rows["exposure"] * np.exp(columns @ beta)
                residual = rows["flag"] - slope
            else:
                chance = 1 / (1 + np.exp(-columns @ beta))
                residual, slope = rows["flag"] - chance, chance * (1 - chance)
            beta = beta + np.linalg.solve(
                columns.T * (weight * slope) @ columns, columns.T @ (weight * residual)
            )
        return beta

    return coefficients
