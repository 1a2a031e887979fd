"""What an estimator gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfweight.arrays import Floats, Ints
from mfweight.report import DomainShares, Parameters
from mfweight.survey.model import Survey


@dataclass(frozen=True)
class Shares:
    values: Floats
    parameters: Parameters = field(default_factory=Parameters)
    # For an estimator that counts a unit once: each row's first row of the same unit.
    first: Ints | None = None
    # From the values to the rows, where they go by weighting cell.
    spread: Callable[[Floats], Floats] | None = None

    @cached_property
    def alpha(self) -> Floats:
        return self.spread(self.values) if self.spread else self.values


def share_table(survey: Survey, table: Floats, domains: Iterable[int] | None = None) -> list[DomainShares]:
    """Domains × frames shares as the report lists them: by default, those of the overlaps."""
    return [
        DomainShares(
            domain=survey.domain_members(domain),
            shares={
                name: float(table[domain, q])
                for q, name in enumerate(survey.names)
                if survey.domain_frames[domain, q]
            },
        )
        for domain in (survey.overlaps if domains is None else domains)
    ]


def by_reported_domain(survey: Survey, table: Floats) -> Floats:
    """Domains × frames shares as rows take them. A domain that no frame has a share of is split evenly, and
    wrong answers are allowed for. Rows without a domain keep their weight, for a later step to share."""
    table = np.where(table.any(axis=1, keepdims=True), table, survey.even_shares)
    for frame, sample in enumerate(survey.frames):
        if sample.errors:
            table[:, frame] = sample.errors.corrected(survey.domain_masks, table[:, frame], frame)
    table[0] = 1
    return table


def with_corrections(survey: Survey, parameters: Parameters, taken: Floats) -> Parameters:
    if not survey.is_misreported:
        return parameters
    return replace(parameters, corrected_shares=share_table(survey, taken, range(1, len(taken))))
