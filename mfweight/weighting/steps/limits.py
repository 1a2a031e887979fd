"""Limits on the weights, as the options give them."""

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats
from mfweight.settings.stages import CalibrationSettings
from mfweight.weighting.steps.equations import Limits

BEFORE_NORMALIZE = (
    "A limit given as a number applies before --normalize; write it as a multiple of the median, such as "
    "--trim 3x or --trim-below 0.25x."
)


def absolute_limit(text: str | None) -> float | None:
    """A trimming limit that is given as a weight; None for a multiple of the median or a percentile."""
    return None if text is None or text.startswith("p") or text.endswith("x") else float(text)


def trimming_limits(settings: CalibrationSettings, weights: Floats) -> Limits:
    """`5x` is five times the median of the positive weights, and `p95` their 95th percentile."""
    positive = weights[weights > 0]

    def limit(text: str | None, otherwise: float) -> float:
        if text is None:
            return otherwise
        if text.startswith("p"):
            return float(np.percentile(positive, float(text[1:])))
        return float(text[:-1]) * float(np.median(positive)) if text.endswith("x") else float(text)

    low, high = limit(settings.trim_below, -np.inf), limit(settings.trim, np.inf)
    if low >= high:
        raise UsageError(
            "bad_option", f"--trim-below ({low:g}) is not below --trim ({high:g}).", "Correct one."
        )
    return low, high
