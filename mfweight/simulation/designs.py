"""Sample designs on one frame of a population, each with its exact variance."""

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, divide, sums
from mfweight.simulation.population import Generator, Population, need
from mfweight.simulation.scenario import FrameSpec
from mfweight.survey.model import Design

# Sampford's exact variance takes a step per unit.
_MOST_SAMPFORD_UNITS = 2000


class FrameDesign:
    """`units` are the frame's members in the population, and `pi` their inclusion probabilities."""

    units: Ints
    pi: Floats

    def draw(self, rng: Generator) -> tuple[Ints, Design]:
        """Positions in `units`, and the design as a survey would declare it."""
        raise NotImplementedError

    def variance(self, values: Floats) -> float | None:
        """The exact variance of the Horvitz-Thompson total of these values per unit."""
        raise NotImplementedError


def _within(group: Ints, size: Ints, taken: Ints, values: Floats) -> Floats:
    """Each group's N²(1 − n/N) S²/n: Singh and Mecatti (2011) eq. 7."""
    squares = sums(group, (values - (sums(group, values, len(size)) / size)[group]) ** 2, len(size))
    return np.asarray(size * (size - taken) / taken * divide(squares, size - 1.0))


def _members(group: Ints) -> list[Ints]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(counts(group, 1))[:-1])


class Stratified(FrameDesign):
    """Simple random samples within strata, allocated in proportion, with two units or more in each."""

    def __init__(self, units: Ints, stratum: Ints, size: int, certain: Bools | None = None) -> None:
        """The `certain` units form a further stratum, taken whole, and count towards `size`."""
        whole = 0 if certain is None else int(certain.sum())
        stratum = stratum if certain is None else np.where(certain, stratum.max() + 1, stratum)
        self.units, self.stratum = units, compact(stratum, int(stratum.max()) + 1)[0]
        self.sizes, self.members = counts(self.stratum, 1), _members(self.stratum)
        proportional = np.diff(
            np.round(np.append(0, np.cumsum(self.sizes)) * (size - whole) / (len(units) - whole))
        ).astype(np.int64)
        self.taken = np.minimum(np.maximum(proportional, 2), self.sizes)
        if whole:
            self.taken[-1] = whole
        self.pi = (self.taken / self.sizes)[self.stratum]

    def draw(self, rng: Generator) -> tuple[Ints, Design]:
        drawn = np.concatenate(
            [
                rng.choice(members, n, replace=False)
                for members, n in zip(self.members, self.taken, strict=True)
            ]
        )
        return drawn, Design("wor", self.stratum[drawn], [str(code) for code in range(len(self.sizes))])

    def variance(self, values: Floats) -> float:
        return float(_within(self.stratum, self.sizes, self.taken, values).sum())


class TwoStage(FrameDesign):
    """Simple random samples of PSUs, and of equally many units in each."""

    def __init__(self, units: Ints, psu: Ints, size: int, psus: int) -> None:
        self.units, self.psu, self.psus = units, compact(psu, int(psu.max()) + 1)[0], psus
        self.sizes, self.members = counts(self.psu, 1), _members(self.psu)
        if psus > len(self.sizes):
            raise UsageError(
                "bad_scenario",
                f"a frame has {len(self.sizes)} PSUs, and {psus} are to be drawn.",
                "Lower 'psus'.",
            )
        self.taken = np.minimum(max(round(size / psus), 2), self.sizes)
        self.pi = (psus / len(self.sizes) * self.taken / self.sizes)[self.psu]

    def choose(self, rng: Generator) -> Ints:
        return rng.choice(len(self.sizes), self.psus, replace=False)

    def draw(self, rng: Generator, chosen: Ints | None = None) -> tuple[Ints, Design]:
        chosen = self.choose(rng) if chosen is None else chosen
        drawn = np.concatenate([rng.permutation(self.members[psu])[: self.taken[psu]] for psu in chosen])
        psu, one = np.repeat(np.arange(self.psus), self.taken[chosen]), np.zeros(len(drawn), dtype=np.int32)
        return drawn, Design(
            "fpc",
            one,
            [""],
            psu,
            one[: self.psus],
            np.array([float(len(self.sizes))]),
            self.sizes[chosen].astype(np.float64),
        )

    def variance(self, values: Floats) -> float:
        whole = len(self.sizes)
        between = whole * (whole - self.psus) / self.psus * sums(self.psu, values, whole).var(ddof=1)
        return float(between + whole / self.psus * _within(self.psu, self.sizes, self.taken, values).sum())


class RaoSampford(FrameDesign):
    """Probability proportional to size: p(s) ∝ Π_s π/(1 − π) · Σ_s (1 − π).

    Units too large for that are certain.
    """

    def __init__(self, units: Ints, measure: Floats, size: int) -> None:
        if (measure <= 0).any():
            raise UsageError(
                "bad_scenario",
                "a Rao-Sampford sample needs a positive size measure 'x'.",
                "Correct the population.",
            )
        certain = np.zeros(len(units), dtype=np.bool_)
        while True:
            pi = np.where(certain, 1.0, divide((size - certain.sum()) * measure, measure[~certain].sum()))
            if not (more := (pi > 1 - 1e-12) & ~certain).any():
                break
            certain |= more
        self.units, self.pi, self.certain, self.open = (
            units,
            pi,
            np.flatnonzero(certain),
            np.flatnonzero(~certain),
        )
        self.size = size - len(self.certain)

    def draw(self, rng: Generator) -> tuple[Ints, Design]:
        """One unit in proportion to π, and a Poisson sample that happens to hold n − 1 others."""
        pi, drawn = self.pi[self.open], self.certain
        tries = max(1, min(32, 10**6 // max(len(pi), 1)))
        while len(drawn) < len(self.certain) + self.size:
            first, others = rng.choice(len(pi), tries, p=pi / pi.sum()), rng.random((tries, len(pi))) < pi
            if len(
                good := np.flatnonzero(
                    (others.sum(axis=1) == self.size - 1) & ~others[np.arange(tries), first]
                )
            ):
                drawn = np.concatenate([self.certain, self.open[first[good[:1]]], self.open[others[good[0]]]])
        return drawn, Design("wor", np.zeros(len(drawn), dtype=np.int32), [""])

    def variance(self, values: Floats) -> float | None:
        """Moments of the total over all samples, built up one unit at a time."""
        if len(self.open) > _MOST_SAMPFORD_UNITS or not self.size:
            return None if self.size else 0.0
        pi = self.pi[self.open]
        centred = values[self.open] / pi - values[self.open].sum() / self.size
        # moments[k, a, b] = Σ over k-subsets of P(subset) · (Σ(1 − π))^a · (Σ centred)^b
        moments = np.zeros((self.size + 1, 2, 3))
        moments[0, 0, 0] = 1
        for p, z in zip(pi.tolist(), centred.tolist(), strict=True):
            added = (
                np.array([[1, 0], [1 - p, 1]])
                @ moments[:-1]
                @ np.array([[1, z, z * z], [0, 1, 2 * z], [0, 0, 1]])
            )
            moments *= 1 - p
            moments[1:] += p * added
        return float(moments[-1, 1, 2] / moments[-1, 1, 0])


def frame_design(population: Population, frame: int, name: str, spec: FrameSpec) -> FrameDesign:
    """The sampling design that a scenario describes for one frame."""
    units = np.flatnonzero(population.listed[frame])
    if (spec.n is None) == (spec.fraction is None) or (spec.psus is None) == (spec.design == "two-stage"):
        message = f"frame '{name}' needs 'n' or 'fraction', and 'psus' only in a two-stage design."
        raise UsageError("bad_scenario", message, "Give one of each that applies.")
    size = spec.n or max(2, round((spec.fraction or 0) * len(units)))
    if size > len(units):
        raise UsageError(
            "bad_scenario",
            f"frame '{name}' has {len(units)} units, and {size} are to be drawn.",
            "Draw fewer.",
        )
    certain = None
    if spec.take_all:
        if spec.design not in ("srs", "stratified") or spec.take_all * len(units) >= size:
            message = (
                f"in frame '{name}', 'take_all' needs a srs or stratified sample that is larger than it."
            )
            raise UsageError("bad_scenario", message, "Lower it, or change the design.")
        measure = need(population.x, "x", "a take-all stratum")[units]
        certain = measure > np.quantile(measure, 1 - spec.take_all)
    if spec.design == "srs":
        return Stratified(units, np.zeros(len(units), dtype=np.int32), size, certain)
    purpose = f"a {spec.design} sample"
    if spec.design == "stratified":
        return Stratified(units, need(population.stratum, "stratum", purpose)[units], size, certain)
    if spec.design == "rao-sampford":
        return RaoSampford(units, need(population.x, "x", purpose)[units], size)
    return TwoStage(units, need(population.psu, "psu", purpose)[units], size, spec.psus or 0)
