"""One set of weights together with the means to get variances under them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfweight.arrays import Bools, Floats
from mfweight.errors import DataError
from mfweight.survey.supplied import SuppliedReplicates
from mfweight.survey.targets import Targets
from mfweight.variance.distinct import exact_terms, projected_form
from mfweight.variance.forms import VarianceForm, check_lonely, lonely_message
from mfweight.variance.methods import RESAMPLERS
from mfweight.variance.replicates import CHUNK_CELLS, Replicates
from mfweight.variance.supplied import supplied
from mfweight.weighting.context import Context, Shares
from mfweight.weighting.estimators import Estimator
from mfweight.weighting.nonresponse import ResponseClasses
from mfweight.weighting.recipe import Recipe


@dataclass(frozen=True)
class Weighted:
    recipe: Recipe
    form: VarianceForm
    replicates: Replicates | None
    # The report's "variance" entry.
    description: dict[str, Any]

    @property
    def df(self) -> Floats:
        """Each frame's degrees of freedom."""
        return (self.replicates or self.form).df

    def capped(self, df: Floats) -> Floats:
        """Frames that are resampled together have no more degrees of freedom than replicates."""
        return np.minimum(df, max(len(self.replicates.scale), 1)) if self.replicates else df

    def replicate_ratios(self) -> Iterator[tuple[Floats, Bools]]:
        """Chunks of parcels × replicates ratios of weight to base, and which replicates failed.

        A failed replicate has the full sample's ratios.
        """
        recipe, replicates, log = self.recipe, self.replicates, self.recipe.context.log
        assert replicates is not None
        carrier = replicates.carrier[recipe.parcels.row]
        done, failures, first_failure = 0, 0, ""
        # Calibration can tell apart many more parcels than the design has PSUs.
        step = max(1, CHUNK_CELLS // len(carrier))
        chunks = (own[:, i : i + step] for own in replicates.chunks() for i in range(0, own.shape[1], step))
        for factors in chunks:
            failed = np.zeros(factors.shape[1], dtype=np.bool_)
            if not recipe.is_fixed:
                ratios = np.empty((len(failed), len(carrier)))
                for index in range(len(failed)):
                    try:
                        ratios[index] = recipe.replicate(factors[:, index].take(carrier))
                    except DataError as error:
                        ratios[index], failed[index] = recipe.full_ratio, True
                        first_failure = first_failure or error.message
                    log.progress("Replicates", done + index, len(replicates.scale))
                factors = np.ascontiguousarray(ratios.T)
            done, failures = done + len(failed), failures + int(failed.sum())
            if 2 * failures > len(replicates.scale):
                message = f"over half of the replicates fail. The first: {first_failure}"
                raise DataError(
                    "replicates_failed",
                    message,
                    "Merge sparse levels or classes, widen the bounds, or use --variance analytic.",
                )
            log.progress("Replicates", done, len(replicates.scale))
            yield factors, failed
        self.description["failed_replicates"] = failures
        if failures:
            log.warn(
                "replicates_failed",
                f"{failures} of {done} replicates fail and the others stand for them, so standard errors "
                "may be too small. "
                f"The first: {first_failure}",
            )


def weigh(
    context: Context,
    estimator: Estimator,
    shares: Shares | None,
    targets: Targets,
    classes: ResponseClasses | None = None,
    given: Sequence[SuppliedReplicates] = (),
    for_estimates: bool = True,
) -> Weighted:
    survey, options, log = context.survey, context.options, context.log
    method, form = options.variance_method, context.form
    if method in RESAMPLERS or (method == "analytic" and (for_estimates or estimator.uses_variances)):
        check_lonely(survey, form, options.lonely_psu, context.refusal)
        for lonely in form.lonely:
            log.note(
                "lonely_psu", f"--lonely-psu {options.lonely_psu} applies: {lonely_message(survey, lonely)}."
            )
    description: dict[str, Any] = {
        "method": method,
        "confidence": options.confidence,
        "interval": options.interval,
    }
    first = shares.first if shares and len(survey.overlaps) else None
    if first is not None:
        form = _distinct_unit_form(context, first == np.arange(survey.size), description)
    if classes and method != "supplied":
        form = classes.response_phase(form)
    replicates = None
    if method != "analytic":
        replicates = (
            RESAMPLERS[method](survey, form, options).of_units(first)
            if method in RESAMPLERS
            else supplied(survey, given)
        )
        description |= {"replicates": len(replicates.scale), "failed_replicates": 0} | replicates.description
    recipe = Recipe(context, estimator, shares, classes, targets, replicates.carrier if replicates else None)
    if method == "analytic":
        description["held_fixed"] = ["the estimated shares"] * bool(estimator.fit)
    return Weighted(recipe, form, replicates, description)


def _distinct_unit_form(context: Context, is_first: Bools, description: dict[str, Any]) -> VarianceForm:
    survey = context.survey
    form = projected_form(survey, context.form, is_first)
    exact = exact_terms(survey, is_first) if description["method"] == "analytic" else "replicates follow it"
    description["nm_formula"] = "projection" if isinstance(exact, str) else "exact"
    if not isinstance(exact, str):
        return replace(form, exact=exact)
    context.log.note(
        "nm_variance_approximate", f"The variance of nm is the projection approximation, because {exact}."
    )
    return form
