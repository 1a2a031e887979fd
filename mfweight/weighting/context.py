"""What an estimator may look at, and what it gives back."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mfweight.arrays import Bools, Floats, Ints
from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.survey.model import Survey
from mfweight.survey.roles import per_frame
from mfweight.survey.study import Study, Variable
from mfweight.variance.forms import VarianceForm, design_form
from mfweight.weighting.overlap import Agreement, full_information_agreement, size_agreement, wrong_share_sums

# An error that points at the rows where its first argument holds: code, message, hint, role.
Refusal = Callable[[Bools, str, str, str, str | None], DataError]


def plain_refusal(bad: Bools, code: str, message: str, hint: str, role: str | None) -> DataError:
    return DataError(code, message, hint, count=int(bad.sum()))


@dataclass(frozen=True)
class Context:
    survey: Survey
    options: Options
    log: Log
    # The variables whose variance estimated shares minimise; read only if asked for.
    objective: Callable[[], tuple[Study, list[Variable]]]
    has_objective: bool
    refusal: Refusal = plain_refusal

    def variant(self, options: Options, log: Log) -> "Context":
        """For another estimator on the same survey, keeping what has been worked out."""
        other = copy(self)
        vars(other).update(options=options, log=log)
        return other

    @cached_property
    def form(self) -> VarianceForm:
        return design_form(self.survey, self.options.lonely_psu)

    @property
    def frame_sizes(self) -> list[float | None]:
        return per_frame(self.options.frame_size, self.survey.names, "--frame-size")

    @cached_property
    def sizes_agree(self) -> Agreement:
        return size_agreement(self.survey, self.form)

    @cached_property
    def share_sums(self) -> dict[int, float]:
        return wrong_share_sums(self.survey, self.form)

    @cached_property
    def information_agrees(self) -> Agreement:
        return full_information_agreement(self.survey, self.form)


@dataclass(frozen=True)
class Shares:
    """Shares that the sample's values play no part in."""

    alpha: Floats
    parameters: dict[str, Any] = field(default_factory=dict)
    # For an estimator that counts a unit once: each row's first row of the same unit.
    first: Ints | None = None


def share_table(survey: Survey, table: Floats) -> list[dict[str, Any]]:
    """Domains × frames shares as the report lists them."""
    return [
        {
            "domain": survey.domain_members(domain),
            "shares": {
                name: float(table[domain, q])
                for q, name in enumerate(survey.names)
                if survey.domain_frames[domain, q]
            },
        }
        for domain in survey.overlaps
    ]
