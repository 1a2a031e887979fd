"""The table of variance methods."""

from collections.abc import Callable

from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.bootstrap import bootstrap
from mfweight.variance.forms import VarianceForm
from mfweight.variance.jackknife import jackknife
from mfweight.variance.replicates import Replicates

# Methods that make their replicates from the design.
RESAMPLERS: dict[str, Callable[[Survey, VarianceForm, VarianceSettings], Replicates]] = {
    "bootstrap": bootstrap,
    "jackknife": jackknife,
}
