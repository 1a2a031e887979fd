"""Small helpers for setting our figures beside published ones."""

from collections.abc import Iterable

import numpy as np

from mfweight.reporting.document import fixed


def beside(ours: float | None, published: float | None, decimals: int) -> str:
    return f"{fixed(ours, decimals)} ({fixed(published, decimals)})"


def describe(values: Iterable[float | None]) -> dict[str, float | None]:
    known = np.array([value for value in values if value is not None])
    names = ("mean", "min", "q25", "median", "q75", "max")
    if not len(known):
        return dict.fromkeys(names)
    return dict(
        zip(names, [float(known.mean()), *np.quantile(known, [0, 0.25, 0.5, 0.75, 1]).tolist()], strict=True)
    )


def scaled(value: float | None) -> float | None:
    return None if value is None else 100 * value
