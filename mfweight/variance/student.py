"""Student's t distribution."""

from statistics import NormalDist

import numpy as np

from mfweight.arrays import Floats, divide


def t_quantile(p: float, df: Floats) -> Floats:
    """For p > 1/2.

    Large df use Abramowitz and Stegun 26.7.5, since loading scipy takes longer than a large run's sums.
    """
    z = NormalDist().inv_cdf(p)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    out = np.asarray(z + sum(term / df ** (order + 1) for order, term in enumerate(terms)))
    small = df < 60 * max(z, 1)
    if small.any():
        from scipy.special import stdtrit

        out[small] = stdtrit(df[small], p)
    return out


def satterthwaite(variances: Floats, df: Floats) -> Floats:
    """The degrees of freedom of a sum of independent variances (the first axis), each with its own."""
    parts = np.maximum(variances, 0)
    df = df.reshape(*df.shape, *[1] * (parts.ndim - df.ndim))
    total = parts.sum(axis=0)
    spread = (divide(parts, total) ** 2 / df).sum(axis=0)
    return np.where(total > 0, divide(1, spread, np.inf), df.sum(axis=0))


def f_tail(f: Floats | float, df1: Floats | float, df2: Floats | float) -> Floats:
    """The chance of a larger F. A two-sided t test is F = t² on 1 and df."""
    from scipy.special import fdtrc

    return np.asarray(fdtrc(df1, np.minimum(df2, 1e10), f))
