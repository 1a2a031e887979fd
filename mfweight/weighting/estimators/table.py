"""The table of estimators, and what each needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from mfweight.errors import DataError, MfweightError, UsageError, listing, suggest
from mfweight.numerics.arrays import Floats
from mfweight.settings.option import flag
from mfweight.settings.stages import EstimatorSettings
from mfweight.survey.model import BASIC, FULL, LEVEL_NAMES, OPT_IN, PARTIAL, Survey
from mfweight.weighting.estimators import multiplicity, splits
from mfweight.weighting.estimators.clustering import divisors
from mfweight.weighting.estimators.crossfit import crossfit
from mfweight.weighting.estimators.domains import DomainTotals, Fit
from mfweight.weighting.estimators.fb import fb
from mfweight.weighting.estimators.hartley import ess, hartley
from mfweight.weighting.estimators.nm import nm
from mfweight.weighting.estimators.pml import pml
from mfweight.weighting.estimators.rate import rate
from mfweight.weighting.estimators.shares import Shares


@dataclass(frozen=True)
class Estimator:
    """Exactly one of `shares` and `fit` is set. `fit` runs again in every replicate."""

    name: str
    title: str
    information: int
    shares: Callable[[Survey, EstimatorSettings], Shares] | None = None
    fit: Callable[[DomainTotals], Fit] | None = None
    needs_id: bool = False
    needs_sizes: bool = False
    raked: bool = False
    uses_variances: bool = False
    # Whether its shares are fitted to the values that they weight.
    optimistic: bool = False
    # Whether its shares are one table of domains by frames, and so can be corrected for wrong answers.
    by_domain: bool = False
    # The options that only some estimators read.
    options: tuple[str, ...] = ()

    @property
    def can_see_clusters(self) -> bool:
        return "cluster_correlation" in self.options

    def seeing_clusters(self, survey: Survey, weight: Floats, correlation: float) -> "Estimator":
        """With each frame's divisor under this `weight` before sharing. It stays fixed in replicates."""
        if not (correlation and self.can_see_clusters):
            return self
        by_frame = dict(zip(survey.names, divisors(survey, weight, correlation).tolist(), strict=True))
        return replace(
            self,
            shares=partial(multiplicity.pm, divisors=by_frame) if self.shares else None,
            fit=partial(rate, divisors=by_frame) if self.fit else None,
        )


_SM, _PM = multiplicity.sm, multiplicity.pm
ESTIMATORS = {
    estimator.name: estimator
    for estimator in (
        Estimator("sm", "simple multiplicity", BASIC, _SM, by_domain=True),
        Estimator("pm", "proportional multiplicity", FULL, _PM, options=("cluster_correlation",)),
        Estimator("cm", "composite multiplicity", FULL, multiplicity.cm),
        Estimator("hm", "hybrid of sm and pm", BASIC, multiplicity.hm),
        Estimator("hm2", "hybrid of sm and cm", BASIC, multiplicity.hm2),
        Estimator("nm", "distinct units", FULL, nm, needs_id=True),
        Estimator(
            "hartley",
            "Hartley's optimal shares",
            PARTIAL,
            fit=hartley,
            by_domain=True,
            optimistic=True,
            uses_variances=True,
            options=("optimize_for",),
        ),
        Estimator(
            "rate",
            "shares by effective sampling rate",
            PARTIAL,
            fit=rate,
            by_domain=True,
            options=("cluster_correlation",),
        ),
        Estimator("ess", "effective sample size", PARTIAL, fit=ess, by_domain=True),
        Estimator(
            "crossfit",
            "cross-fitted optimal shares",
            PARTIAL,
            fit=crossfit,
            by_domain=True,
            uses_variances=True,
            options=("optimize_for",),
        ),
        Estimator(
            "screening",
            "first frame that lists the unit",
            PARTIAL,
            splits.screening,
            by_domain=True,
            options=("priority",),
        ),
        Estimator(
            "fb",
            "Fuller-Burmeister",
            PARTIAL,
            fit=fb,
            optimistic=True,
            uses_variances=True,
            options=("optimize_for",),
        ),
        Estimator(
            "pml", "pseudo maximum likelihood", PARTIAL, fit=pml, uses_variances=True, needs_sizes=True
        ),
        Estimator("sfrak", "pm raked to the frame sizes", FULL, _PM, needs_sizes=True, raked=True),
        Estimator("mrak", "sm raked to the frame sizes", PARTIAL, _SM, needs_sizes=True, raked=True),
    )
}
ALIASES = {"hm1": "hm"}
OWN_OPTIONS = ("theta", "optimize_for", "priority", "cluster_correlation")


def find_estimator(name: str, settings: EstimatorSettings) -> Estimator:
    if (estimator := ESTIMATORS.get(ALIASES.get(name, name))) is None:
        raise UsageError(
            "bad_option",
            f"--estimator: there is no estimator '{name}'.",
            suggest(name, ["auto", *ESTIMATORS]),
        )
    if estimator.name == "hartley" and settings.theta:
        return replace(
            estimator,
            title="Hartley's estimator with a fixed split",
            shares=splits.fixed_theta,
            fit=None,
            uses_variances=False,
            optimistic=False,
            options=("theta",),
        )
    return estimator


def check_options(estimator: Estimator, settings: EstimatorSettings) -> None:
    for name in OWN_OPTIONS:
        if getattr(settings, name) and name not in estimator.options:
            with_theta = " with --theta" if "theta" in estimator.options else ""
            raise UsageError(
                "option_not_used",
                f"{estimator.name}{with_theta} does not use {flag(name)}.",
                "Leave it out, or change --estimator.",
            )


def obstacle(estimator: Estimator, survey: Survey, distance: str = "raking") -> MfweightError | None:
    """Why the estimator does not apply to this survey; None if it does."""
    name, code = estimator.name, "estimator_not_applicable"
    if survey.is_misreported and not estimator.by_domain:
        return UsageError(
            code,
            f"{name} cannot be corrected for wrong answers, since its weights rest on more than the row's "
            "domain.",
        )
    if survey.unknown and (estimator.needs_id or estimator.needs_sizes or estimator.fit is fb):
        return survey.refusal(
            survey.unknown.rows, code, f"{name} needs every row to know its frames.", "", None
        )
    if survey.has_opt_in and estimator.needs_id:
        return UsageError(
            code, f"{name} needs every unit's probability in every frame, and an opt-in sample has none."
        )
    if survey.shared and estimator.needs_id:
        return UsageError(code, f"{name} needs independent samples, which --shared-psu denies.")
    if survey.is_misreported and (basic := survey.information == BASIC).any():
        return survey.refusal(
            basic, code, "--misclassification needs to know which frames each row reports.", "", None
        )
    if (lacking := survey.information < estimator.information).any():
        what = (
            "which frames list the unit"
            if estimator.information == PARTIAL
            else "the unit's probability in every frame that lists it"
        )
        message = f"{name} needs {LEVEL_NAMES[estimator.information]} information: {what}."
        return survey.refusal(lacking, code, message, "", None)
    if estimator.needs_id and survey.identity is None:
        return DataError(
            code, f"{name} needs an 'id' column in every frame.", "Name it with --col id=COLUMN."
        )
    if estimator.needs_id and survey.identity is not None and (survey.identity < 0).any():
        return survey.refusal(survey.identity < 0, code, f"{name} needs every row's id.", "", "id")
    unsized = [
        sample.name for sample in survey.frames if sample.known_size is None and sample.design.kind != OPT_IN
    ]
    if estimator.needs_sizes and unsized:
        return UsageError(
            code,
            f"{name} needs the size of every frame, and lacks {listing(unsized)}.",
            "Give --frame-size FRAME=N.",
        )
    if estimator.raked and distance != "raking":
        return UsageError(
            code,
            f"{name} is defined by the raking distance.",
            "Calibrate pm or sm instead, or pass --distance raking.",
        )
    return None
