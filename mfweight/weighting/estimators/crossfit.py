"""Optimal shares that never see the rows that they weight."""

import numpy as np

from mfweight.report import Parameters
from mfweight.weighting.estimators.domains import FOLDS, DomainTotals, Fit
from mfweight.weighting.estimators.hartley import hartley


def crossfit(totals: DomainTotals) -> Fit:
    """Each fold takes the shares of Mecatti and Singh (2014) eq. 18–23 from the other folds.

    A fold's errors are then independent of its shares, which removes their bias. With targets, the shares
    minimise the variance of the calibration residuals.
    """
    domains = totals.domains
    tables = np.zeros((FOLDS, *domains.survey.domain_frames.shape))
    for fold, table in enumerate(tables):
        kept = (domains.folds != fold).astype(np.float64)
        others = DomainTotals(
            domains,
            factor=kept if totals.factor is None else totals.factor * kept,
            ratio=kept if totals.ratio is None else totals.ratio * kept,
        )
        table[:] = domains.table(hartley(others, calibrated=True).shares) if others.present.any() else 0
    tables = np.where(tables.any(axis=2, keepdims=True), tables, domains.survey.even_shares)
    mean = tables.mean(axis=0)[domains.domain, domains.frame]
    return Fit(
        mean,
        parameters=Parameters(optimized="after calibration" if domains.targets.blocks else None),
        tables=tables,
        fold=domains.folds,
    )
