"""The Rao-Wu bootstrap for several frames: Aidara, "Quasi random resampling designs", eq. 4 and 5."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations, starmap

import numpy as np

from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.draws import RandomDraws, Uniforms
from mfweight.variance.forms import VarianceForm
from mfweight.variance.replicates import (
    CHUNK_CELLS,
    Block,
    Chunk,
    Replicates,
    Tile,
    generator,
    resampling_units,
    varying_terms,
)
from mfweight.variance.terms import RESPONSE_PHASE, StratifiedTerm, Term

_Sources = list[tuple[Term, RandomDraws, Uniforms]]


def bootstrap(survey: Survey, form: VarianceForm, settings: VarianceSettings) -> Replicates:
    count, seed = settings.count, settings.random_seed
    scheme, draws = settings.scheme or "combined", settings.draws or "random"
    source: Callable[[Ints, np.random.Generator], RandomDraws] = RandomDraws
    step = count
    if draws != "random":
        from mfweight.variance.sobol import SobolDraws

        source = partial(SobolDraws, by_stratum=draws == "sobol-stratum")
        # Sobol points are shuffled within a chunk, whose size must so depend on the design alone.
        step = max(1, CHUNK_CELLS // (int(resampling_units(survey, form.terms).max()) + 1))
    terms = varying_terms(survey, form)

    def generate(
        frame: int | None, tiles: Callable[[_Sources, slice], Iterator[Tile]]
    ) -> Iterator[tuple[int, Chunk]]:
        sources = [
            (term, source(_sizes(term), generator(seed, index)))
            for index, term in enumerate(terms)
            if frame in (None, term.frame)
        ]
        for start in range(0, count, step):
            width = min(step, count - start)
            drawn = [(term, own, own.uniforms(width, term.centred)) for term, own in sources]
            yield width, partial(tiles, drawn)

    frames = [None] if scheme == "combined" else sorted({term.frame for term in terms})
    plain = all(term.centred for term in terms) and not any(starmap(_follows, permutations(terms, 2)))
    blocks = [
        Block(
            frame,
            np.full(count, 1 / count),
            partial(generate, frame, _resample),
            partial(generate, frame, _counts) if plain else None,
        )
        for frame in frames
    ]
    return Replicates(survey, form.terms, blocks, np.minimum(form.df, count), seed)


def _sizes(term: Term) -> Ints:
    return term.active_sizes if isinstance(term, StratifiedTerm) else np.array([term.units])


def _counts(sources: _Sources, part: slice) -> Iterator[Tile]:
    for term, draws, uniforms in sources:
        for units, times in draws.times_drawn(uniforms, part):
            yield Tile(term, units, np.subtract(times, 1, out=times))


def _resample(sources: _Sources, part: slice) -> Iterator[Tile]:
    # Stages that have later ones, and the root of each unit's factor.
    earlier: list[tuple[Term, Floats]] = []
    for index, (term, draws, uniforms) in enumerate(sources):
        parents = [
            (roots, parent.row_unit[term.rows.start - parent.rows.start :][term.moved])
            for parent, roots in earlier
            if _follows(term, parent)
        ]
        if leads := term.centred and any(_follows(later, term) for later, *_ in sources[index + 1 :]):
            earlier.append((term, np.ones((part.stop - part.start, term.units))))
        if term.centred:
            noises = draws.noise(uniforms, part)
        else:
            # Without a fixed sample size, each unit moves up or down on its own.
            signs = np.where(uniforms(part, slice(0, draws.units)) < 0.5, -1.0, 1.0)
            noises = iter([(slice(0, term.units), signs)])
        for run, (units, noise) in enumerate(noises):
            if leads:
                earlier[-1][1][:, term.active[units]] = draws.root_factors(noise, units)
            deviation = term.deviation(noise, run)
            # As in Rao and Wu's two-stage form, a unit that was not drawn has no later stage.
            for roots, parent_unit in parents:
                deviation *= roots.take(parent_unit[units], axis=1)
            yield Tile(term, units, deviation)


def _follows(term: Term, parent: Term) -> bool:
    return (
        term.stage > 1
        and (term.centred or term.stage == RESPONSE_PHASE)
        and parent.rows.start <= term.rows.start < parent.rows.stop
    )
