"""The weighting steps in their fixed order: design, nonresponse, shares, calibration, trimming.

A recipe is made once and run on the full sample and on each replicate, so every step that was
estimated is redone without code of its own for that.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mfweight.arrays import Floats, Ints, cross, first_rows
from mfweight.survey.targets import Targets
from mfweight.variance.linearised import Correction
from mfweight.variance.replicates import carriers
from mfweight.weighting.calibration import Calibration, row_patterns, trimming_limits
from mfweight.weighting.cells import Cells, Fit, Parcels, Sample
from mfweight.weighting.context import Context, Shares, share_table
from mfweight.weighting.estimators import Estimator
from mfweight.weighting.nonresponse import ResponseClasses


@dataclass
class Outcome:
    """Per parcel, the ratio of the weight to its base after each step that ran."""

    ratios: dict[str, Floats] = field(default_factory=dict)
    fit: Fit | None = None

    @property
    def final(self) -> Floats:
        return next(reversed(self.ratios.values()))


class Recipe:
    """A row's weight is `base` × its parcel's ratio. `carrier` codes the rows that replicates treat alike."""

    def __init__(
        self,
        context: Context,
        estimator: Estimator,
        shares: Shares | None,
        classes: ResponseClasses | None,
        targets: Targets,
        carrier: Ints | None,
    ) -> None:
        survey, options = context.survey, context.options
        self.context, self.estimator, self.shares, self.classes = context, estimator, shares, classes
        self.base = survey.design_weight if shares is None else survey.design_weight * shares.alpha
        self.trims = bool(options.trim or options.trim_below)
        self.calibrates = bool(targets.targets)
        self.limits = (-np.inf, np.inf)
        self.is_fixed = not (estimator.fit or classes or self.calibrates or self.trims)
        self._carrier, self._targets = carrier, targets
        self._full: Outcome | None = None if self.is_fixed else self._run(None)

    @cached_property
    def _pattern(self) -> Ints:
        return row_patterns(self._targets, self.context.survey.size, self.trims)

    @cached_property
    def parcels(self) -> Parcels:
        survey = self.context.survey
        keys = [survey.frame] if self._carrier is None else [self._carrier]
        if self.estimator.fit:
            keys += [carriers(survey, self.context.form.terms), survey.domain]
        if self.classes:
            keys += [self.classes.of_row, survey.responded.astype(np.int8)]
        if self.calibrates or self.trims:
            keys.append(self._pattern)
        codes, size = cross(*keys)
        return Parcels(codes, first_rows(codes, size))

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.context, self.parcels)

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self._targets, self.context.options, self.parcels, self._pattern)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        return self.parcels.total(self.context.survey.design_weight), self.parcels.total(self.base)

    def replicate(self, factor: Floats) -> Floats:
        """Each parcel's ratio in the replicate with these factors per parcel.

        A failed step raises DataError.
        """
        return factor if self.is_fixed else self._run(factor).final

    def _run(self, factor: Floats | None) -> Outcome:
        (design, base), row = self._totals, self.parcels.row
        outcome = Outcome()
        adjustment = np.ones(len(row))
        ratio = adjustment if factor is None else factor
        if self.classes:
            adjustment = self.classes.adjustment(
                self.classes.of_row[row], self.context.survey.responded[row], design * ratio
            )
            ratio = outcome.ratios["nonresponse"] = ratio * adjustment
        own_weight = design * ratio
        if self.estimator.fit:
            fit = outcome.fit = self.estimator.fit(Sample(self._cells, factor, adjustment))
            ratio = (
                ratio
                * fit.shares[self._cells.of_parcel]
                * (1.0 if fit.multiplier is None else fit.multiplier)
            )
        outcome.ratios["shares"] = ratio
        if self.calibrates and (factor is None or not self.trims):
            outcome.ratios["calibration"] = ratio * self.calibration.calibrate(base * ratio, own_weight)
        if self.trims:
            if factor is None:
                self.limits = trimming_limits(self.context.options, base * outcome.final)
            outcome.ratios["trimming"] = ratio * self.calibration.trim(
                base * ratio, own_weight, factor, self.limits
            )
        return outcome

    @property
    def full_ratio(self) -> Floats:
        return np.ones(len(self.parcels.row)) if self._full is None else self._full.final

    @cached_property
    def steps(self) -> dict[str, Floats]:
        """The rows' weights after each step."""
        design = self.context.survey.design_weight
        if self._full is None:
            return {"design": design, "shares": self.base}
        after = {
            step: (design if step == "nonresponse" else self.base) * ratio[self.parcels.of_row]
            for step, ratio in self._full.ratios.items()
        }
        if self.trims:
            # Multiplying out can leave a weight one rounding error past its limit.
            after["trimming"] = np.clip(after["trimming"], *self.limits) * (after["trimming"] != 0)
        return {"design": design} | after

    @property
    def weight(self) -> Floats:
        return next(reversed(self.steps.values()))

    @property
    def first(self) -> Ints | None:
        return self.shares.first if self.shares else None

    @property
    def unit_weight(self) -> Floats:
        """The weight that linearisation gives each row: under NM, a repeat has its unit's."""
        return self.weight if self.first is None else self.weight[self.first]

    @cached_property
    def alpha(self) -> Floats:
        responded = self.context.survey.responded
        if self.shares:
            return self.shares.alpha if responded.all() else self.shares.alpha * responded
        assert self._full and self._full.fit
        fit = self._full.fit
        return fit.shares[self._cells.of_row] * (
            1.0 if fit.multiplier is None else fit.multiplier[self.parcels.of_row]
        )

    @property
    def parameters(self) -> dict[str, Any]:
        if self.shares:
            return self.shares.parameters
        assert self._full and self._full.fit
        parameters = self._full.fit.parameters | {
            "shares": share_table(
                self.context.survey,
                self._cells.table(self._full.fit.shares)
                if self._full.fit.table is None
                else self._full.fit.table,
            )
        }
        if "optimize_for" in self.estimator.options:
            parameters["optimize_for"] = [variable.name for variable in self.context.objective()[1]]
        return parameters

    def corrections(self) -> list[Correction]:
        """What the estimated steps do to the analytic variance, last step first."""
        found, steps = [], self.steps
        own_weight = steps.get("nonresponse", steps["design"])
        if self.calibrates or self.trims:
            before, final = steps["shares"], self.unit_weight
            free = (final != 0) & ~np.isclose(final[:, None], self.limits, rtol=1e-12, atol=0).any(axis=1)
            if self.first is not None:
                before, free = before[self.first], free & (self.weight != 0)
            found.append(self.calibration.correction(before, final, free))
        if self._full and self._full.fit and self._full.fit.correction:
            found.append(self._full.fit.correction(own_weight))
        if self.classes:
            found.append(self.classes.correction(own_weight))
        return found
