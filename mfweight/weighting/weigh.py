"""One set of weights, together with the means to get variances under them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfweight.arrays import Bools, Floats, Output, in_order
from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.report import Parameters
from mfweight.settings.stages import CalibrationSettings, VarianceSettings
from mfweight.survey.model import Survey, Transfer
from mfweight.survey.supplied import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.variance.distinct import exact_terms, projected_form
from mfweight.variance.forms import VarianceForm, with_response
from mfweight.variance.linearised import Linearisation
from mfweight.variance.methods import RESAMPLERS
from mfweight.variance.replicates import CHUNK_CELLS, Piece, Replicates
from mfweight.variance.supplied import supplied
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.estimators.table import Estimator
from mfweight.weighting.overlap import SURPRISING_ROWS, Overlaps
from mfweight.weighting.recipe import Recipe
from mfweight.weighting.steps.adjustment import Multiplying, Transferring
from mfweight.weighting.steps.calibration import calibration_steps
from mfweight.weighting.steps.sharing import EstimatedShares, KnownShares, Objective
from mfweight.weighting.steps.step import Step

# Replicates in a thread's task, where each is much work.
_PIECE_REPLICATES = 10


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

    @property
    def survey(self) -> Survey:
        return self.overlaps.survey

    @property
    def shares(self) -> Shares:
        return self.recipe.summaries(Shares)[-1]

    @cached_property
    def observed(self) -> Floats:
        """Each observation's weight."""
        return self.survey.per_observation(self.recipe.weight)

    @cached_property
    def linearised_weight(self) -> Floats:
        """The same for the linearisation, in which a unit's repeats have its weight too."""
        first = self.recipe.first
        return self.observed if first is None else self.survey.per_observation(self.recipe.weight[first])

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.form, self.recipe.corrections(), self.survey.size, self.survey.observed_row)

    @property
    def df(self) -> Floats:
        """Each frame's degrees of freedom."""
        return (self.replicates or self.form).df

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

        def run(piece: Piece) -> tuple[Piece, Output, list[str]]:
            factors, reasons = piece.factors(), []
            ratios = of_cells(factors.design)
            failed = np.zeros(len(ratios), dtype=np.bool_)
            for index in range(0 if recipe.is_fixed else len(ratios)):
                try:
                    response = {step: of_cells(own[index]) for step, own in factors.response.items()}
                    ratios[index] = recipe.redo(ratios[index], response)
                except DataError as error:
                    ratios[index], failed[index] = recipe.ratio, True
                    reasons.append(error.message)
            return piece, work(piece, ratios, failed), reasons

        failures: list[str] = []
        width = max(1, min(most, CHUNK_CELLS // len(unit), _PIECE_REPLICATES if len(unit) > 2000 else 500))
        for piece, result, reasons in in_order(run, replicates.pieces(width), 4 * len(unit)):
            failures += reasons
            if 2 * len(failures) > len(replicates.scale):
                hint = "Merge sparse levels or classes, widen the bounds, or use --variance analytic."
                raise DataError(
                    "replicates_failed", f"over half of the replicates fail. The first: {failures[0]}", hint
                )
            log.progress("Replicates", piece.replicates.stop, len(replicates.scale))
            yield result, reasons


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
    if shares:
        _check_screening(overlaps, shares.parameters)
    first = shares.first if shares and len(survey.overlaps) else None
    if first is not None:
        is_first = first == np.arange(survey.size)
        form = projected_form(survey, form, is_first)
        exact = exact_terms(survey, is_first) if variance.method == "analytic" else "replicates follow it"
        form, approximate = (form, exact) if isinstance(exact, str) else (replace(form, exact=exact), "")
    replicates = supplied(survey, given) if given else None
    if not given:
        form = with_response(form, survey)
    if variance.method in RESAMPLERS:
        replicates = replace(RESAMPLERS[variance.method](survey, form, variance), first=first)
    steps: list[Step] = [
        Transferring(own) if isinstance(own, Transfer) else Multiplying(own) for own in survey.adjustments
    ]
    steps.append(KnownShares(shares) if shares else EstimatedShares(overlaps, estimator, objective))
    steps += calibration_steps(targets, calibration)
    recipe = Recipe(survey.design_weight, steps, replicates.unit if replicates else survey.frame)
    return Weighting(overlaps, estimator, recipe, form, replicates, approximate)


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
