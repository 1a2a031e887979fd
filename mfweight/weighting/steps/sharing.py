"""The step that combines the frames: each row keeps its share α of its unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from mfweight.arrays import Floats, Ints
from mfweight.survey.observations import Variable
from mfweight.variance.replicates import resampling_units
from mfweight.weighting.estimators.domains import Domains, DomainTotals, Fit
from mfweight.weighting.estimators.shares import Shares, share_table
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
    name = "shares"

    def keys(self) -> list[Ints | None]:
        survey = self.overlaps.survey
        units = [resampling_units(survey, self.overlaps.form.terms)] if self.estimator.uses_variances else []
        return [*units, survey.domain]

    def fit(self, before: Weights) -> Fitted:
        domains, estimate = Domains(self.overlaps, before, self.objective), self.estimator.fit
        assert estimate is not None

        def by_cell(fit: Fit) -> Floats:
            shares = fit.shares.take(domains.of_cell)
            return shares if fit.multiplier is None else shares * fit.multiplier

        fit = estimate(DomainTotals(domains, None, before.ratio))
        table = domains.table(fit.shares) if fit.table is None else fit.table
        parameters = replace(fit.parameters, shares=share_table(domains.survey, table))
        if "optimize_for" in self.estimator.options:
            parameters = replace(parameters, optimize_for=[variable.name for variable in self.objective()])
        return Fitted(
            estimated=by_cell(fit),
            redo=lambda replicate: by_cell(
                estimate(DomainTotals(domains, replicate.factor, replicate.ratio))
            ),
            correction=partial(fit.correction, before.by_row) if fit.correction else None,
            summaries=[Shares(before.cells.spread(by_cell(fit)), parameters)],
        )
