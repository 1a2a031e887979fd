"""What a check may look at. A part is absent where the command does not get that far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mfweight.estimation.results import Estimates, Estimation
from mfweight.export.replicate_weights import ReplicateWeights
from mfweight.reading.rows import Rows
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.model import Survey
from mfweight.survey.observations import Observations
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.estimators.domains import Objective
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.weighted import Weighting


@dataclass(frozen=True, kw_only=True)
class Subject:
    adjusted: Adjusted
    # The files behind the survey; a simulated one has none.
    rows: Rows | None = None
    weighting: Weighting | None = None
    objective: Objective = tuple
    observations: Observations | None = None
    estimation: Estimation = field(default_factory=Estimation)
    exported: ReplicateWeights | None = None
    # Whether the user set the degrees of freedom.
    df_given: bool = False
    # The trimming settings, if the exported weights are normalised afterwards.
    normalized_trimming: CalibrationSettings | None = None

    @property
    def survey(self) -> Survey:
        return self.adjusted.survey

    @property
    def overlaps(self) -> Overlaps:
        return self.adjusted.overlaps

    @property
    def estimates(self) -> Sequence[Estimates]:
        return self.estimation.estimates

    def uses(self, *estimators: str) -> bool:
        return self.weighting is not None and self.weighting.estimator.name in estimators
