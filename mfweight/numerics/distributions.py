"""Student's t and Snedecor's F, and their degrees of freedom."""

import numpy as np
from scipy import special

from mfweight.numerics.arrays import Floats, divide


def t_quantile(p: float, df: Floats) -> Floats:
    return np.asarray(special.stdtrit(df, p))


def satterthwaite(variances: Floats, df: Floats) -> Floats:
    """The degrees of freedom of a sum of independent variances (the first axis), each with its own."""
    parts = np.maximum(variances, 0)
    df = df.reshape(*df.shape, *[1] * (parts.ndim - df.ndim))
    total = parts.sum(axis=0)
    spread = (divide(parts, total) ** 2 / df).sum(axis=0)
    return np.where(total > 0, divide(1, spread, np.inf), df.sum(axis=0))


def f_tail(f: Floats | float, df1: Floats | float, df2: Floats | float) -> Floats:
    """The chance of a larger F. A two-sided t test is F = t² on 1 and df."""

    return np.asarray(special.fdtrc(df1, np.minimum(df2, 1e10), f))
