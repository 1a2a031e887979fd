"""The step that combines the frames: each row keeps its share α of its unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Floats, Ints, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.survey.model import Transfer
from mfweight.survey.observations import Variable
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.variance.replicates import resampling_units
from mfweight.weighting.estimators.domains import Domains, DomainTotals, Fit
from mfweight.weighting.estimators.shares import (
    Shares,
    answer_noise,
    by_reported_domain,
    share_table,
    with_corrections,
)
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.steps.step import Fitted, Step, Weights

# The variables whose variance optimal shares minimise; read only if asked for.
Objective = Callable[[], Sequence[Variable]]


@dataclass
class KnownShares(Step):
    shares: Shares
    name = "shares"

    def fit(self, before: Weights) -> Fitted:
        return Fitted(known=self.shares.alpha, summaries=[self.shares], first=self.shares.first)


@dataclass
class EstimatedShares(Step):
    overlaps: Overlaps
    estimator: Estimator
    objective: Objective
    targets: Targets
    name = "shares"

    def __post_init__(self) -> None:
        self.powers = self.estimator.powers

    def keys(self) -> list[Ints | None]:
        survey = self.overlaps.survey
        units = [resampling_units(survey, self.overlaps.form.terms)] if self.estimator.uses_variances else []
        return [*units, survey.domain]

    def fit(self, before: Weights) -> Fitted:
        survey, estimate = self.overlaps.survey, self.estimator.fit
        domains = Domains(self.overlaps, before, self.objective, self.targets)
        assert estimate is not None

        def tables(fit: Fit) -> Floats:
            return domains.table(fit.shares)[None] if fit.tables is None else fit.tables

        def by_cell(fit: Fit) -> Floats:
            taken = np.array(
                [by_reported_domain(survey, table)[domains.domain, domains.frame] for table in tables(fit)]
            )
            shares = taken.take(
                domains.of_cell if fit.fold is None else fit.fold * domains.size + domains.of_cell,
                mode="clip",
            )
            return shares if fit.multiplier is None else shares * fit.multiplier

        fit = estimate(DomainTotals(domains, None, before.ratio))
        alpha, table = by_cell(fit), tables(fit).mean(axis=0)
        parameters = with_corrections(
            survey,
            replace(fit.parameters, shares=share_table(survey, table)),
            by_reported_domain(survey, table),
        )
        if "optimize_for" in self.estimator.options:
            optimized = parameters.optimized or ("before calibration" if self.targets.targets else None)
            parameters = replace(
                parameters, optimize_for=[own.name for own in self.objective()], optimized=optimized
            )
        return Fitted(
            estimated=alpha,
            redo=lambda replicate: by_cell(
                estimate(DomainTotals(domains, replicate.factor, replicate.ratio, replicate.of_squares))
            ),
            correction=partial(fit.correction, before.by_row) if fit.correction else None,
            summaries=[
                Shares(alpha, parameters, spread=before.cells.spread, noise=answer_noise(survey, table))
            ],
        )


@dataclass
class AverageShares(Step):
    """A row that does not know its frames takes the weighted mean share of those in its class that do."""

    unknown: Transfer
    name = "shares"
    powers = (1,)

    def keys(self) -> list[Ints | None]:
        return [self.unknown.classes, self.unknown.source.astype(np.int8)]

    def fit(self, before: Weights) -> Fitted:
        own, cells, unshared, size = self.unknown, before.cells, before.unshared, len(self.unknown.labels)
        assert unshared is not None
        classes, unknown = own.classes[cells.first], own.source[cells.first]

        def means(ratio: Floats | None, earlier: Floats | None) -> tuple[Floats, Floats]:
            """By class: the mean share, and the weight of the rows that it is over."""
            weight = unshared.by_cell(earlier)
            answered = sums(classes, weight * ~unknown, size)
            if len(lost := np.flatnonzero((answered <= 0) & (sums(classes, weight * unknown, size) > 0))):
                raise DataError(
                    "no_overlap_information",
                    f"no row knows its frames in {own.class_name(lost[0])}.",
                    "Merge that class with another.",
                )
            return divide(sums(classes, before.by_cell(ratio) * ~unknown, size), answered), answered

        def by_cell(mean: Floats) -> Floats:
            return np.where(unknown, mean[classes], 1.0)

        mean, answered = means(before.ratio, unshared.ratio)
        alpha = by_cell(mean)
        squares = sums(own.classes, divide(before.by_row**2, unshared.by_row) * own.receiver, size)
        noise = np.maximum(divide(squares, answered * mean**2) - 1, 0)[own.classes] * own.source

        def correction() -> Correction:
            """A class's mean share is a ratio of shared to unshared weights, and multiplies its unknown rows'
            total.
            """
            part = own.receiver * divide(1.0, answered)[own.classes]
            top, bottom = (
                Coded.indicators(own.classes, size, part * weight)
                for weight in (-before.by_row, mean[own.classes] * unshared.by_row)
            )
            totals = Coded.indicators(own.classes, size, own.source * divide(1.0, mean)[own.classes])
            return Correction(
                top.beside(bottom), totals.beside(totals).cross, lag=np.repeat([0.0, 1.0], size)
            )

        return Fitted(
            estimated=alpha,
            redo=lambda replicate: by_cell(means(replicate.ratio, replicate.unshared)[0]),
            correction=correction,
            summaries=[Shares(alpha, spread=cells.spread, noise=noise)],
        )
