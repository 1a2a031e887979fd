"""Bootstrap draws from shuffled Sobol points: Aidara, "Quasi random resampling designs", section 4."""

import warnings

import numpy as np
from scipy.stats import binom, qmc

from mfweight.numerics.arrays import Floats, Ints
from mfweight.variance.draws import RandomDraws, Uniforms

# A longer stratum is first halved by binomial draws, which leaves the multinomial distribution as it is.
_LONGEST_RUN = 256


class SobolDraws(RandomDraws):
    """One Sobol dimension per stratum (the first algorithm) or for the whole frame (the second)."""

    def __init__(self, sizes: Ints, rng: np.random.Generator, by_stratum: bool) -> None:
        super().__init__(sizes, rng)
        lengths = sizes if by_stratum else np.array([self.units])
        starts = np.cumsum(lengths) - lengths
        # Strata of one size share a sequence, which has at most MAXDIM dimensions.
        self._sequences = []
        for length in np.unique(lengths):
            alike = starts[lengths == length]
            for part in np.array_split(alike, -(-len(alike) // qmc.Sobol.MAXDIM)):
                engine = qmc.Sobol(len(part), scramble=False, bits=52)
                # A random shift makes every point uniform, the first one (0) too.
                self._sequences.append((engine, rng.random(len(part)), part[:, None] + np.arange(length)))

    def uniforms(self, replicates: int, centred: bool) -> Uniforms:
        out = np.empty((replicates, self.units))
        for engine, shift, columns in self._sequences:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")
                points = np.ascontiguousarray(engine.random(replicates * columns.shape[1]).T)
            points += shift[:, None]
            points -= points >= 1
            self.rng.permuted(points, axis=1, out=points)
            out[:, columns] = points.reshape(len(columns), replicates, -1).transpose(1, 0, 2)
        return lambda part: out[part]

    def times_drawn(self, uniforms: Floats) -> Floats:
        return multinomial_from_uniforms(uniforms.T, self.sizes).T.astype(np.float64, order="C")


def multinomial_from_uniforms(uniforms: Floats, sizes: Ints) -> Ints:
    """Units × replicates counts of n − 1 draws per stratum, by sequential binomial quantiles."""
    start, length = np.cumsum(sizes) - sizes, sizes.copy()
    left = np.repeat((sizes - 1)[:, None], uniforms.shape[1], axis=1)
    while len(long := np.flatnonzero(length > _LONGEST_RUN)):
        half = length[long] // 2
        # A run's last unit takes what is left, so its point is free to decide the split.
        chance = (half / length[long])[:, None]
        taken = np.maximum(binom.ppf(uniforms[start[long] + half - 1], left[long], chance), 0).astype(
            np.int64
        )
        start, length = np.append(start, start[long] + half), np.append(length, length[long] - half)
        left = np.vstack([left, left[long] - taken])
        length[long], left[long] = half, taken
    out = np.empty(uniforms.shape, dtype=np.int32)
    for position in range(int(length.max()) - 1):
        runs = np.flatnonzero(length > position + 1)
        units = start[runs] + position
        out[units] = drawn = binomial_quantile(
            uniforms[units], left[runs], 1 / (length[runs] - position)[:, None]
        )
        left[runs] -= drawn
    out[start + length - 1] = left
    return out


def binomial_quantile(uniforms: Floats, trials: Ints, chance: Floats) -> Ints:
    """The smallest x with P(X ≤ x) ≥ u. The mean is near 1 here, so counting up beats a general search."""
    mass = np.exp(trials * np.log1p(-chance)).ravel()
    out = np.zeros(mass.shape, dtype=np.int64)
    index, excess = np.arange(len(mass)), uniforms.ravel() - mass
    count, odds = trials.ravel(), np.broadcast_to(chance / (1 - chance), uniforms.shape).ravel()
    value = 0
    while len(more := np.flatnonzero((excess > 0) & (count > value))):
        index, count, odds = index[more], count[more], odds[more]
        mass = mass[more] * odds * (count - value) / (value + 1)
        excess = excess[more] - mass
        value += 1
        out[index] = value
    return out.reshape(uniforms.shape)
