"""The margin of error that a poll quotes: that of a proportion of 50%."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from mfweight.estimation.records import figures_by_estimate
from mfweight.estimation.results import Estimates
from mfweight.numerics.arrays import Floats, divide
from mfweight.report import MarginOfError


def margins_of_error(results: Sequence[Estimates], confidence: float) -> Iterator[MarginOfError]:
    """For the whole sample and each group: z·√(deff/4n).

    The design effect is Kish's. That knows nothing of clustering, so where a frame has PSUs it is raised to
    the mean design effect of the group's estimated proportions, if that is larger.
    """
    z = float(special.ndtri(0.5 + confidence / 2))
    for groups in dict.fromkeys(result.groups for result in results):
        base, survey = groups.base(), groups.weighting.survey
        effect = divide(base.rows, base.effective_size, np.nan)
        clustered = any(len(design.unit_stratum) < len(design.stratum) for design in survey.first_stages)
        shares = [
            result
            for result in results
            if clustered and result.groups is groups and result.statistic.is_proportion
        ]
        if shares:
            effect = np.fmax(effect, _mean_effect(shares))
        margin = z * np.sqrt(divide(effect, 4 * base.rows, np.nan))
        figures = figures_by_estimate({"design_effect": effect, "margin": margin})
        for labels, rows, of_group in zip(groups.grouping.labels, base.rows.tolist(), figures, strict=True):
            yield MarginOfError(group=labels, n=rows, from_estimates=bool(shares), **of_group)


def _mean_effect(results: Sequence[Estimates]) -> Floats:
    """Each group's Σ variance over Σ p(1 − p)/n, leaving out what calibration fixes."""
    actual, simple = np.zeros((2, results[0].groups.count))
    for result in results:
        p, variance = result.interval.estimate, result.interval.se**2
        varies = variance > 1e-18
        actual += np.where(varies, variance, 0).reshape(result.shape).sum(axis=1)
        simple += np.where(varies, divide(p * (1 - p), result.rows), 0).reshape(result.shape).sum(axis=1)
    return divide(actual, simple, np.nan)
