"""One set of weights, together with the means to get variances under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, apportion
from mfweight.survey.model import Survey
from mfweight.variance.forms import VarianceForm
from mfweight.variance.linearised import Linearisation
from mfweight.variance.replicates import Replicates
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.elements import Elements
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.recipe import Recipe
from mfweight.weighting.resampling import Resampling


@dataclass(frozen=True, kw_only=True)
class Weighting:
    adjusted: Adjusted
    estimator: Estimator
    recipe: Recipe
    # The design's form, with the steps' sources and, for NM, the repeats.
    form: VarianceForm
    replicates: Replicates | None
    # For NM with overlaps: why its exact variance does not apply, or ''.
    approximate: str | None = None
    # Whether the weights say nothing of the population's size.
    is_unscaled: bool = False
    elements: Elements | None = None

    @property
    def survey(self) -> Survey:
        return self.adjusted.survey

    @property
    def last(self) -> Recipe:
        """The recipe that ends in the weights of what is estimated."""
        return self.elements.recipe if self.elements else self.recipe

    @cached_property
    def shares(self) -> Shares:
        """The estimator's shares, with the averages of the rows that do not know their frames."""
        shares, *averaged = self.recipe.summaries(Shares)
        return Shares(shares.alpha * averaged[0].alpha, shares.parameters) if averaged else shares

    def _per_observation(self, weight: Floats) -> Floats:
        observed = self.survey.per_observation(weight)
        return observed * self.elements.factor if self.elements else observed

    @cached_property
    def observed(self) -> Floats:
        """Each observation's weight."""
        return self._per_observation(self.recipe.weight)

    @cached_property
    def linearised_weight(self) -> Floats:
        """The same for the linearisation, in which a unit's repeats have its weight too."""
        first = self.recipe.first
        return self.observed if first is None else self._per_observation(self.recipe.weight[first])

    def trimmed(self) -> Floats:
        """What trimming adds to each observation's weight."""
        change = self.last.change("trimming")
        return self.elements.per_observation(change) if self.elements else self.survey.per_observation(change)

    @cached_property
    def answering(self) -> Bools:
        """The observations that need answers: those with weight, and those that shares are estimated from."""
        answering = self.linearised_weight != 0
        if self.estimator.fit:
            # A share that is estimated as 0 need not be 0 in a replicate.
            unshared = np.where(self.shares.alpha == 0, self.adjusted.weight, 0.0)
            answering |= self.survey.per_observation(unshared) != 0
        return np.asarray(answering)

    @cached_property
    def linearisation(self) -> Linearisation:
        of_links = self.elements.corrections() if self.elements else ()
        return Linearisation(
            self.form, self.recipe.corrections(), self.survey.size, self.survey.observed_row, of_links
        )

    @cached_property
    def resampling(self) -> Resampling:
        assert self.replicates is not None
        return Resampling(self.recipe, self.replicates, self.elements)

    @property
    def df(self) -> Floats:
        """Each source's degrees of freedom."""
        return (self.replicates or self.form).df

    def capped(self, df: Floats) -> Floats:
        """Sources that are resampled together have no more degrees of freedom than replicates."""
        return np.minimum(df, max(len(self.replicates.scale), 1)) if self.replicates else df

    @property
    def splits_by_source(self) -> bool:
        """Whether each replicate moves one source, so that the replicates tell each source's variance."""
        if not self.replicates or self.survey.shared:
            return False
        return all(each.source is not None for each in self.replicates.sets)

    def by_source(self, by_set: Floats, analytic: Floats) -> Floats:
        """Each source's part of the replicates' variances: its own, or else as in the `analytic` ones."""
        if not self.replicates or not self.splits_by_source:
            return apportion(by_set.sum(axis=0), analytic)
        by_source = np.zeros(analytic.shape)
        np.add.at(by_source, np.array([each.source for each in self.replicates.sets], np.int64), by_set)
        return by_source
