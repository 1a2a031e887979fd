"""The step that combines the frames: each row keeps its share α of its unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.variance.replicates import resampling_units
from mfweight.variance.step_sources import Phase, StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.estimators.domains import Domains, DomainTotals, Fit, Objective
from mfweight.weighting.estimators.shares import (
    Shares,
    answer_noise,
    by_reported_domain,
    share_table,
    with_corrections,
)
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.steps.step import KnownStep, Redo, Step, Weights


def answer_phase(noise: Floats | None, fraction: Floats, weight: Floats) -> list[StepSource]:
    """Chance in the answers about the frames adds Σ f·noise·z², with noise = Var(α)/α² for each row."""
    return [] if noise is None else [Phase(slack=np.where(weight != 0, fraction * noise, 0.0), has_df=False)]


@dataclass(eq=False)
class KnownShares(KnownStep):
    """Shares that each row's own information, or the user, fixes."""

    shares: Shares
    name = "shares"

    def fit(self, before: Weights) -> Weights:
        return replace(before.times_known(self.shares.alpha), first=self.shares.first)

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return answer_phase(self.shares.noise, fraction, self.before.weight)

    def describe(self, final: Floats) -> Sequence[object]:
        return [self.shares]


@dataclass(eq=False)
class EstimatedShares(Step):
    """Shares that the estimator fits to the sample, and to each replicate."""

    overlaps: Overlaps
    estimator: Estimator
    objective: Objective
    targets: Targets
    name = "shares"

    def keys(self) -> Sequence[Ints | None]:
        survey = self.overlaps.survey
        if self.estimator.uses_variances:
            return [resampling_units(survey, self.overlaps.form.terms), survey.domain]
        return [survey.frame, survey.domain]

    def _domains(self, cells: Cells, base: Floats) -> Domains:
        return Domains(self.overlaps, cells, base, self.before.weight, self.objective, self.targets)

    def _estimate(self, totals: DomainTotals) -> tuple[Fit, Floats]:
        """The estimator's fit, and each cell's factor under it."""
        assert self.estimator.fit is not None
        fit, domains = self.estimator.fit(totals), totals.domains
        by_fold = np.array(
            [
                by_reported_domain(domains.survey, table)[domains.domain, domains.frame]
                for table in fit.tables_of(domains)
            ]
        )
        factor = by_fold[0].take(domains.of_cell) if fit.fold is None else by_fold[fit.fold, domains.of_cell]
        return fit, factor if fit.multiplier is None else factor * fit.multiplier

    def fit(self, before: Weights) -> Weights:
        survey = self.overlaps.survey
        cells = Cells.of(self.keys(), survey.size)
        domains = self._domains(cells, before.weight)
        self._fit, factor = self._estimate(DomainTotals(domains))
        table = self._fit.tables_of(domains).mean(axis=0)
        parameters = replace(self._fit.parameters, shares=share_table(survey, table))
        parameters = with_corrections(survey, parameters, by_reported_domain(survey, table))
        if "optimize_for" in self.estimator.options:
            parameters = replace(
                parameters,
                optimize_for=[variable.name for variable in self.objective()],
                optimized=parameters.optimized or ("before calibration" if self.targets.targets else None),
            )
        self._shares = Shares(cells.spread(factor), parameters, noise=answer_noise(survey, table))
        return before.times_estimated(self._shares.alpha)

    def redo(self, cells: Cells) -> Redo:
        domains = self._domains(cells, self.before.base)
        return lambda replicate: self._estimate(DomainTotals(domains, replicate.factor, replicate.ratio))[1]

    def correction(self) -> Correction | None:
        """Most estimators' shares are held fixed, since every set of shares estimates the same total."""
        return self._fit.correction(self.before.weight) if self._fit.correction else None

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return answer_phase(self._shares.noise, fraction, self.before.weight)

    def describe(self, final: Floats) -> Sequence[object]:
        return [self._shares]
