"""F tests: Rao and Scott's of a table, and Wald's of some estimates."""

from typing import Any, NamedTuple

import numpy as np

from mfweight.estimation.records import plain
from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.distributions import f_tail
from mfweight.numerics.inverse import pseudo_inverse
from mfweight.report import Test


class FTest(NamedTuple):
    f: float
    df1: float
    df2: float

    def record(self, method: str, **named: Any) -> Test:
        f, df1, df2, p_value = plain(np.append(self, f_tail(self.f, self.df1, self.df2)))
        return Test(method=method, f=f, df1=df1, df2=df2, p_value=p_value, **named)


UNTESTABLE = FTest(np.nan, np.nan, np.nan)


def rao_scott(shares: Floats, variance: Floats, df: float) -> FTest:
    """Rao and Scott's (1984) second-order F, for a table of shares with this covariance matrix."""
    rows, columns = shares.sum(axis=1) != 0, shares.sum(axis=0) != 0
    used, shares = np.outer(rows, columns).ravel(), shares[np.ix_(rows, columns)]
    if min(shares.shape) < 2 or shares.min() < 0:
        return UNTESTABLE
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    interactions = np.kron(*((np.eye(size) - 1 / size)[:, 1:] for size in shares.shape))
    scaled = interactions * divide(1.0, shares).reshape(-1, 1)
    effects = pseudo_inverse(interactions.T @ scaled) @ scaled.T @ variance[np.ix_(used, used)] @ scaled
    trace = np.trace(effects)
    if not trace > 1e-16:
        return UNTESTABLE
    df1 = trace**2 / (effects * effects.T).sum()
    return FTest(f=((shares - expected) ** 2 / expected).sum() / trace, df1=df1, df2=df1 * df)


def wald(values: Floats, variance: Floats, df: float) -> FTest:
    """That all k values are 0: (d − k + 1)W/(kd) on k and d − k + 1, after Korn and Graubard (1990)."""
    k, spread = len(values), np.sqrt(np.abs(np.diag(variance)))
    has_df, has_variance = (
        df - k + 1 >= 1 - 1e-9,
        np.isfinite(variance).all() and (spread > 1e-10 * np.abs(values)).all(),
    )
    if not (has_df and has_variance) or np.linalg.eigvalsh(variance / np.outer(spread, spread))[0] < 1e-10:
        return UNTESTABLE
    return FTest(
        f=float(values @ pseudo_inverse(variance) @ values) * (1 - (k - 1) / df) / k, df1=k, df2=df - k + 1
    )
