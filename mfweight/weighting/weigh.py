"""One set of weights, together with the means to get variances under them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints, apportion
from mfweight.numerics.threads import Output
from mfweight.report import Parameters
from mfweight.settings.stages import CalibrationSettings, VarianceSettings
from mfweight.survey.model import Survey
from mfweight.survey.replicate_weights import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.variance.distinct import exact_terms, projected_form
from mfweight.variance.forms import VarianceForm, has_correction, with_answers, with_response
from mfweight.variance.linearised import Linearisation
from mfweight.variance.methods import RESAMPLERS
from mfweight.variance.replicates import CHUNK_CELLS, Piece, Replicates, resampling_units
from mfweight.variance.supplied import supplied
from mfweight.weighting.elements import Elements
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.overlap import SURPRISING_ROWS, Overlaps
from mfweight.weighting.recipe import Recipe
from mfweight.weighting.steps.adjustment import adjustment_step
from mfweight.weighting.steps.calibration import calibration_steps
from mfweight.weighting.steps.sharing import AverageShares, EstimatedShares, KnownShares, Objective


@dataclass(frozen=True)
class Weighting:
    overlaps: Overlaps
    estimator: Estimator
    recipe: Recipe
    # The design's form, with the response phases and, for NM, the repeats.
    form: VarianceForm
    replicates: Replicates | None
    # For NM with overlaps: why its exact variance does not apply, or ''.
    approximate: str | None = None
    # Whether the weights say nothing of the population's size.
    is_unscaled: bool = False
    elements: Elements | None = None

    @property
    def last(self) -> Recipe:
        """The recipe that ends in the weights of what is estimated."""
        return self.elements.recipe if self.elements else self.recipe

    @cached_property
    def ratio(self) -> Floats:
        """The cells' ratios. Where elements have steps of their own, one per observation follows."""
        ratio = self.recipe.ratio
        return np.append(ratio, ratio[self._unit_cell] * self.elements.factor) if self.elements else ratio

    @cached_property
    def _unit_cell(self) -> Ints:
        row, cell = self.survey.observed_row, self.recipe.cells.of_row
        return cell if row is None else cell[row]

    @property
    def observed_cell(self) -> Ints:
        """Each observation's weight is `observed_base` times this entry of the ratios."""
        return self.recipe.cells.size + np.arange(len(self._unit_cell)) if self.elements else self._unit_cell

    @cached_property
    def observed_base(self) -> Floats:
        return self.survey.per_observation(self.recipe.base)

    def trimmed(self) -> Floats:
        """What trimming adds to each observation's weight."""
        change = self.last.change("trimming")
        return self.elements.per_observation(change) if self.elements else self.survey.per_observation(change)

    def _of_elements(self, weight: Floats) -> Floats:
        observed = self.survey.per_observation(weight)
        return observed * self.elements.factor if self.elements else observed

    @property
    def survey(self) -> Survey:
        return self.overlaps.survey

    @cached_property
    def shares(self) -> Shares:
        own, *averaged = self.recipe.summaries(Shares)
        return Shares(own.alpha * averaged[0].alpha, own.parameters) if averaged else own

    @cached_property
    def observed(self) -> Floats:
        """Each observation's weight."""
        return self._of_elements(self.recipe.weight)

    @cached_property
    def linearised_weight(self) -> Floats:
        """The same for the linearisation, in which a unit's repeats have its weight too."""
        first = self.recipe.first
        return self.observed if first is None else self._of_elements(self.recipe.weight[first])

    @cached_property
    def answering(self) -> Bools:
        """The observations that need answers: those with weight, and those that shares are estimated from."""
        answering = self.linearised_weight != 0
        if self.estimator.fit:
            # A share that is estimated as 0 need not be 0 in a replicate.
            unshared = self.survey.adjusted_weight * (self.shares.alpha == 0)
            answering |= self.survey.per_observation(unshared) != 0
        return np.asarray(answering)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(
            self.form,
            self.recipe.corrections(),
            self.survey.size,
            self.survey.observed_row,
            self.elements.corrections() if self.elements else (),
        )

    @property
    def df(self) -> Floats:
        """Each frame's degrees of freedom."""
        return (self.replicates or self.form).df

    @property
    def splits_by_frame(self) -> bool:
        """Whether each replicate moves one frame, so that the replicates tell each frame's variance."""
        if not self.replicates or self.survey.shared:
            return False
        return all(block.frame is not None for block in self.replicates.blocks)

    def by_frame(self, by_block: Floats, analytic: Floats) -> Floats:
        """Each frame's part of the replicates' variances: their own, or else as in the `analytic` ones."""
        if not self.replicates or not self.splits_by_frame:
            return apportion(by_block.sum(axis=0), analytic)
        by_frame = np.zeros(analytic.shape)
        np.add.at(by_frame, np.array([block.frame for block in self.replicates.blocks], np.int64), by_block)
        return by_frame

    def capped(self, df: Floats) -> Floats:
        """Frames that are resampled together have no more degrees of freedom than replicates."""
        return np.minimum(df, max(len(self.replicates.scale), 1)) if self.replicates else df

    def replicate(
        self, work: Callable[[Piece, Floats, Bools], Output], log: Log, most: int = CHUNK_CELLS
    ) -> Iterator[tuple[Output, list[str]]]:
        """Redo the steps, at `most` so many replicates at a time, and give `work`'s results in order.

        `work` gets the replicates × cells ratios and which replicates failed; those have the full sample's
        ratios. Each result comes with the reasons of its failures.
        """
        recipe, replicates = self.recipe, self.replicates
        assert replicates is not None
        unit = replicates.unit[recipe.cells.first]
        same = len(unit) == unit[-1] + 1 and bool((np.diff(unit) == 1).all())

        def of_cells(factors: Floats) -> Floats:
            return factors if same else factors.take(unit, axis=-1)

        def run(piece: Piece) -> tuple[Output, list[str]]:
            factors, reasons = replicates.factors(piece), []
            ratios = cell_factors = of_cells(factors.design)
            ratios = np.empty((len(ratios), len(self.ratio))) if self.elements else ratios
            failed = np.zeros(len(ratios), dtype=np.bool_)
            for index in range(
                0 if recipe.is_fixed and not (self.elements or factors.response) else len(ratios)
            ):
                try:
                    response = {step: of_cells(added[index]) for step, added in factors.response.items()}
                    own = ratios[index, : len(unit)] = recipe.redo(cell_factors[index], response)
                    if self.elements:
                        own = own[self._unit_cell]
                        ratios[index, len(unit) :] = own * self.elements.redo(self.observed_base * own)
                except DataError as error:
                    ratios[index], failed[index] = self.ratio, True
                    reasons.append(error.message)
            return work(piece, ratios, failed), reasons

        return replicates.each(run, len(self.ratio), most, log)


def weigh(
    overlaps: Overlaps,
    estimator: Estimator,
    shares: Shares | None,
    objective: Objective,
    targets: Targets,
    calibration: CalibrationSettings,
    variance: VarianceSettings,
    given: Sequence[SuppliedReplicates] = (),
) -> Weighting:
    """`shares` are the estimator's, if it does not estimate them."""
    survey, form, approximate = overlaps.survey, overlaps.form, None
    if survey.is_misreported and overlaps.screened:
        message = (
            f"frame '{survey.names[min(overlaps.screened)]}' was screened, and the correction for wrong "
            "answers needs the rows that were screened out."
        )
        raise DataError("screened_sample", message, "Leave out --misclassification.")
    if shares:
        _check_screening(overlaps, shares.parameters)
    first = shares.first if shares and len(survey.overlaps) else None
    if first is not None:
        is_first = first == np.arange(survey.size)
        form = projected_form(survey, form, is_first)
        exact = exact_terms(survey, is_first) if variance.method == "analytic" else "replicates follow it"
        form, approximate = (form, exact) if isinstance(exact, str) else (replace(form, exact=exact), "")
    form = form if given else with_response(form, survey)
    steps = list(map(adjustment_step, survey.adjustments))
    steps.append(KnownShares(shares) if shares else EstimatedShares(overlaps, estimator, objective, targets))
    steps += [AverageShares(survey.unknown)] if survey.unknown else []
    steps += calibration_steps(targets, calibration, survey.is_unscaled, survey.household)
    noisy = not given and bool(survey.is_misreported or survey.unknown) and has_correction(survey)
    unit = (
        survey.frame
        if variance.method == "analytic"
        else None
        if given or noisy
        else resampling_units(survey, form.terms)
    )
    recipe = Recipe(survey.design_weight, steps, unit)
    if noisy:
        form = with_answers(
            form,
            survey,
            np.sum([own.noise for own in recipe.summaries(Shares) if own.noise is not None], axis=0),
        )
    replicates = supplied(survey, given) if given else None
    if variance.method in RESAMPLERS:
        replicates = replace(RESAMPLERS[variance.method](survey, form, variance), first=first)
    return Weighting(
        overlaps,
        estimator,
        recipe,
        form,
        replicates,
        approximate,
        survey.is_unscaled and not targets.fix_the_scale,
    )


def _check_screening(overlaps: Overlaps, parameters: Parameters) -> None:
    if not (parameters.order and parameters.shares):
        return
    survey = overlaps.survey
    table = np.array([[own.shares.get(name, 0) for name in survey.names] for own in parameters.shares])
    lost = (overlaps.sizes.expected_rows[survey.overlaps] * table).sum(axis=0)
    lost *= survey.domain_rows[survey.overlaps].sum(axis=0) == 0
    if lost.max() >= SURPRISING_ROWS:
        name = survey.names[int(lost.argmax())]
        message = (
            f"screening gives the overlap to frame '{name}', which has no overlap rows, so it would be lost."
        )
        hint = "List first the frame that kept its overlap rows, or name it with --priority."
        raise DataError("screened_sample", message, hint)
