"""What an estimator gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, divide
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

    # Per row, where chance decides its answer about the frames: the variance of its share over its square.
    noise: Floats | None = None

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


def by_reported_domain(survey: Survey, table: Floats, power: int = 1) -> Floats:
    """Domains × frames shares as rows take them. A domain that no frame has a share of is split evenly, and
    wrong answers are allowed for. Rows without a domain keep their weight, for a later step to share."""
    table = np.where(table.any(axis=1, keepdims=True), table, survey.even_shares)
    for frame, (sample, own) in enumerate(zip(survey.frames, table.T, strict=True)):
        own[:] = (
            sample.errors.corrected(survey.domain_masks, own, frame, power) if sample.errors else own**power
        )
    table[0] = 1
    return table


def answer_noise(survey: Survey, table: Floats) -> Floats | None:
    """(Φ⁻¹α)² − Φ⁻¹α² is unbiased for the variance of a row's share, given its true domain."""
    if not survey.is_misreported:
        return None
    squares = by_reported_domain(survey, table) ** 2
    return divide(np.maximum(squares - by_reported_domain(survey, table, 2), 0), squares)[
        survey.domain, survey.frame
    ]


def with_corrections(survey: Survey, parameters: Parameters, taken: Floats) -> Parameters:
    if not survey.is_misreported:
        return parameters
    return replace(parameters, corrected_shares=share_table(survey, taken, range(1, len(taken))))
