"""A frame's sample at another size, under the same design."""

from dataclasses import replace

import numpy as np

from mfweight.numerics.arrays import Floats
from mfweight.survey.model import FrameSample, Survey
from mfweight.variance.design import first_stage_fractions

# For weights that say nothing of a frame's size.
_MOST_GROWTH = 1e6


class Growth:
    """A sample k times as large keeps its certainties, and no stratum grows past its population."""

    def __init__(self, survey: Survey, frame: int) -> None:
        sample, fraction = survey.frames[frame], first_stage_fractions(survey, frame)
        self.today, certain = len(fraction), np.count_nonzero(fraction >= 1)
        full, rows = np.unique(1 / np.maximum(fraction[fraction < 1], 1 / _MOST_GROWTH), return_counts=True)
        # The rows at each growth that exhausts some stratum.
        self._growth = np.append(0, full)
        self._rows = certain + np.append(0, np.cumsum(rows * full) + (rows.sum() - np.cumsum(rows)) * full)
        size = sample.known_size or (np.inf if survey.is_unscaled else float(sample.weight.sum()))
        self.most = max(float(min(size, self._rows[-1])), certain)
        # Two units in each stratum, or today's number if that is fewer.
        units = np.unique(sample.design.unit[fraction < 1])
        least = 2 * len(np.unique(sample.design.unit_stratum[units])) / max(len(units), 1)
        self.least = min(float(np.interp(min(least, 1.0), self._growth, self._rows)), self.most)

    def at(self, rows: float) -> float:
        return float(np.interp(rows, self._rows, self._growth)) or 1.0


def grown(survey: Survey, growth: Floats) -> list[FrameSample]:
    """A joint matrix holds for one size only, so Deville's approximation stands in for it."""
    return [
        replace(
            sample,
            growth=float(times),
            design=replace(sample.design, kind="wor", joint=None)
            if sample.design.joint is not None
            else sample.design,
            membership=replace(
                sample.membership,
                probabilities={
                    q: np.minimum(pi * growth[q], 1) for q, pi in sample.membership.probabilities.items()
                },
            ),
        )
        for sample, times in zip(survey.frames, growth, strict=True)
    ]
