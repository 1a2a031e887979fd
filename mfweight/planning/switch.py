"""The sample sizes at which the automatic choice of estimator switches to `rate`."""

from statistics import NormalDist

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.weighting.estimators.choice import ENOUGH_OVERLAP_ROWS
from mfweight.weighting.overlap import Overlaps

_SURE = 0.99


class Switch:
    """By frame, the rows below which enough in each overlap are `unlikely`, and those that `surely` do.

    An overlap's count of rows varies from sample to sample, with a variance in proportion to its mean m. So
    the two sizes solve m ± z√(φm) = enough, with φ that proportion in the pilot.
    """

    def __init__(self, overlaps: Overlaps) -> None:
        survey = overlaps.survey
        self._listed, rows = survey.domain_frames[survey.overlaps], survey.domain_rows[survey.overlaps]
        variance = overlaps.form.variances(np.ones(survey.size), survey.domain, len(survey.domain_frames))
        self._dispersion = np.maximum(divide(variance.T[survey.overlaps], rows), 0)
        self._share = rows / np.array([len(sample.pi) for sample in survey.frames])
        z = NormalDist().inv_cdf(_SURE)
        self.unlikely, self.surely = self._rows(z), self._rows(-z)

    def _rows(self, z: float) -> Floats:
        half = z * np.sqrt(self._dispersion) / 2
        mean = (np.sqrt(half**2 + ENOUGH_OVERLAP_ROWS) - half) ** 2
        return np.asarray(np.where(self._listed, divide(mean, self._share, np.inf), 0).max(axis=0))
