"""Known rates of wrong answers about the frames, and the shares that allow for them: Lohr (2011).

In one frame, Φ holds the chance of each reported domain (columns) given the true one (rows). A row that
takes the share Φ⁻¹α of its reported domain has the share α of its true domain on average. Domains are
sets of frames as bits, and one that no row reports has the share 1/m.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from mfweight.numerics.arrays import Floats, Ints

_WORST_CONDITION = 1e6


class ErrorRates(Protocol):
    def corrected(self, domains: Ints, shares: Floats, frame: int, power: int) -> Floats:
        """From the frame's share of each of these true domains to its share of each reported one.

        With `power` 2, the same for the shares' squares.
        """


@dataclass(frozen=True)
class ListedErrors:
    """Other domains than these are reported rightly."""

    domains: Ints
    inverse: Floats

    @classmethod
    def of(cls, rates: Mapping[tuple[int, int], float]) -> Self | None:
        """From the chances of pairs of a true and another reported domain; None if Φ has no inverse."""
        domains = np.unique(list(rates))
        chances = np.zeros((len(domains), len(domains)))
        chances[tuple(np.searchsorted(domains, list(rates)).T)] = list(rates.values())
        chances += np.diag(1 - chances.sum(axis=1))
        values = np.linalg.svd(chances, compute_uv=False)
        return (
            cls(domains, np.linalg.inv(chances).astype(np.float64))
            if values[-1] * _WORST_CONDITION > values[0]
            else None
        )

    def corrected(self, domains: Ints, shares: Floats, frame: int, power: int) -> Floats:
        _, seen, listed = np.intersect1d(domains, self.domains, return_indices=True)
        true, out = np.bitwise_count(self.domains).astype(np.float64) ** -power, shares**power
        true[listed] = out[seen]
        out[seen] = (self.inverse @ true)[listed]
        return out


@dataclass(frozen=True)
class IndependentErrors:
    """A row misses each other frame that lists it at one rate, and invents each that does not at another."""

    missed: float = 0.0
    invented: float = 0.0

    def corrected(self, domains: Ints, shares: Floats, frame: int, power: int) -> Floats:
        """Φ is a Kronecker product over the frames, so Φ⁻¹ of 1/m is a sum over m, not over all sets."""
        inverse = np.linalg.inv([[1 - self.invented, self.invented], [self.missed, 1 - self.missed]])
        listed, frames = np.flatnonzero(domains >> frame & 1), int(domains.max()).bit_length()
        by_count, between = np.zeros((len(listed), frames)), np.ones((len(listed), len(listed)))
        by_count[:, 0] = 1
        for other in set(range(frames)) - {frame}:
            says = domains[listed] >> other & 1
            by_count = by_count * inverse[says, :1] + np.roll(by_count, 1, axis=1) * inverse[says, 1:]
            between *= inverse[np.ix_(says, says)]
        out, even = shares**power, np.arange(1.0, frames + 1) ** -power
        out[listed] = by_count @ even + between @ (out[listed] - even[np.bitwise_count(domains[listed]) - 1])
        return out
