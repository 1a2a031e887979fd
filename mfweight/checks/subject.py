"""What a check may look at."""

from collections.abc import Sequence
from dataclasses import dataclass

from mfweight.estimation.engine import Estimates
from mfweight.survey.model import Survey
from mfweight.survey.rows import Rows
from mfweight.survey.study import Study
from mfweight.weighting.context import Context
from mfweight.weighting.recipe import Recipe


@dataclass(frozen=True)
class Subject:
    context: Context
    rows: Rows | None = None
    recipe: Recipe | None = None
    study: Study | None = None
    estimates: Sequence[Estimates] = ()

    @property
    def survey(self) -> Survey:
        return self.context.survey
