"""What an estimator gives back."""

from dataclasses import dataclass, field

from mfweight.arrays import Floats, Ints
from mfweight.report import DomainShares, Parameters
from mfweight.survey.model import Survey


@dataclass(frozen=True)
class Shares:
    alpha: Floats
    parameters: Parameters = field(default_factory=Parameters)
    # For an estimator that counts a unit once: each row's first row of the same unit.
    first: Ints | None = None


def share_table(survey: Survey, table: Floats) -> list[DomainShares]:
    """Domains × frames shares as the report lists them."""
    return [
        DomainShares(
            domain=survey.domain_members(domain),
            shares={
                name: float(table[domain, q])
                for q, name in enumerate(survey.names)
                if survey.domain_frames[domain, q]
            },
        )
        for domain in survey.overlaps
    ]
