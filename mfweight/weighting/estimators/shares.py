"""What an estimator gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, divide
from mfweight.report import DomainShares, Parameters
from mfweight.survey.model import Survey


@dataclass(frozen=True)
class Shares:
    # Per row.
    alpha: Floats
    parameters: Parameters = field(default_factory=Parameters)
    # For an estimator that counts a unit once: each row's first row of the same unit.
    first: Ints | None = None
    # Per row, where chance decides its answer about the frames: the variance of its share over its square.
    noise: Floats | None = None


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
    for frame, (sample, of_frame) in enumerate(zip(survey.frames, table.T, strict=True)):
        of_frame[:] = (
            sample.errors.corrected(survey.domain_masks, of_frame, frame, power)
            if sample.errors
            else of_frame**power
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
