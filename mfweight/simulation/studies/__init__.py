"""The shipped studies. docs/validation.md says what each had to assume."""

from collections.abc import Callable

from mfweight.simulation.scenario import Study
from mfweight.simulation.studies.aidara import aidara
from mfweight.simulation.studies.checks import automatic_choice, crossfit, fb_pml, nm_variance
from mfweight.simulation.studies.coverage import coverage
from mfweight.simulation.studies.mecatti import mecatti
from mfweight.simulation.studies.opt_in import opt_in
from mfweight.simulation.studies.singh_mecatti import singh_mecatti
from mfweight.simulation.studies.skewed import coverage_skewed

STUDIES: dict[str, Callable[[], Study]] = {
    "coverage": coverage,
    "coverage-skewed": coverage_skewed,
    "opt-in": opt_in,
    "singh-mecatti-2011": singh_mecatti,
    "mecatti-2007": mecatti,
    "aidara": aidara,
    "automatic-choice": automatic_choice,
    "nm-variance": nm_variance,
    "fb-pml": fb_pml,
    "crossfit": crossfit,
}
