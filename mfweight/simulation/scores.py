"""Bias, precision and coverage over the runs, each with its Monte Carlo error."""

import math

import numpy as np

from mfweight.numerics.arrays import Floats

Score = tuple[float, float]
_NONE = (math.nan, math.nan)


def _mean(values: Floats) -> Score:
    return (
        (float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))
        if len(values) > 1
        else _NONE
    )


def _root_mean_square(values: Floats) -> Score:
    mean, error = _mean(values**2)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else 0.0


def scores(values: Floats, truth: float, exact: float | None) -> dict[str, float | None]:
    """`values` is runs × (estimate, variance, low, high, warned). Variance estimates are judged against
    the exact variance where there is one, and else against the runs' mean squared error.
    """
    values = values[~np.isnan(values[:, 0])]
    errors = values[:, 0] - truth
    mse = _mean(errors**2)[0]
    target = mse if exact is None else exact
    known = ~np.isnan(values[:, 1])
    variance_bias = variance_rmse = _NONE
    if target > (1e-12 * truth) ** 2:
        relative = values[known, 1] / target
        variance_bias, variance_rmse = _mean(relative - 1), _root_mean_square(relative - 1)
        if exact is None and known.any():
            # The mean squared error is itself uncertain.
            variance_bias = (
                variance_bias[0],
                _mean(relative - relative.mean() * errors[known] ** 2 / target)[1],
            )
    slack = 1e-8 * abs(truth)
    covered = (values[:, 2] <= truth + slack) & (truth - slack <= values[:, 3])
    figures = {
        "relative_bias": _mean(errors / truth) if truth else _NONE,
        "relative_rmse": _root_mean_square(errors / truth) if truth else _NONE,
        "variance_relative_bias": variance_bias,
        "variance_relative_rmse": variance_rmse,
        "coverage": _mean(covered.astype(np.float64)),
        "too_low": _mean((values[:, 3] < truth - slack).astype(np.float64)),
        "too_high": _mean((values[:, 2] > truth + slack).astype(np.float64)),
        "warned": _mean(values[:, 4]),
        "silent_misses": _mean(~covered * (1 - values[:, 4])),
    }
    flat = {
        "mse": mse,
        "exact_variance": math.nan if exact is None else exact,
        "exact_cv": math.sqrt(exact) / abs(truth) if exact is not None and truth else math.nan,
    }
    for name, (value, error) in figures.items():
        flat |= {name: value, f"{name}_mc_error": error}
    return {name: value if math.isfinite(value) else None for name, value in flat.items()}
