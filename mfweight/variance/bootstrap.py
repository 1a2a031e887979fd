"""The Rao-Wu bootstrap for several frames: Aidara, "Quasi random resampling designs", eq. 4 and 5."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from mfweight.arrays import Floats, Ints
from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.draws import RandomDraws, Uniforms
from mfweight.variance.forms import VarianceForm
from mfweight.variance.replicates import Block, Chunk, Deviations, Replicates, generator, varying_terms
from mfweight.variance.terms import RESPONSE_PHASE, StratifiedTerm, Term


def bootstrap(survey: Survey, form: VarianceForm, settings: VarianceSettings) -> Replicates:
    count, seed = settings.count, settings.random_seed
    scheme, draws = settings.scheme or "combined", settings.draws or "random"
    source: Callable[[Ints, np.random.Generator], RandomDraws] = RandomDraws
    if draws != "random":
        from mfweight.variance.sobol import SobolDraws

        source = partial(SobolDraws, by_stratum=draws == "sobol-stratum")
    terms = varying_terms(survey, form)

    def generate(frame: int | None, widths: Sequence[int]) -> Iterator[Chunk]:
        sources = [
            (term, source(_sizes(term), generator(seed, index)))
            for index, term in enumerate(terms)
            if frame in (None, term.frame)
        ]
        for width in widths:
            yield partial(
                _resample, [(term, own, own.uniforms(width, term.centred)) for term, own in sources]
            )

    frames = [None] if scheme == "combined" else sorted({term.frame for term in terms})
    blocks = [Block(frame, np.full(count, 1 / count), partial(generate, frame)) for frame in frames]

    return Replicates(survey, form.terms, blocks, np.minimum(form.df, count), seed)


def _sizes(term: Term) -> Ints:
    return term.active_sizes if isinstance(term, StratifiedTerm) else np.array([term.units])


def _resample(sources: list[tuple[Term, RandomDraws, Uniforms]], part: slice) -> Deviations:
    deviations: Deviations = []
    # Stages that have later ones, and the root of each unit's factor.
    earlier: list[tuple[Term, Floats]] = []
    for index, (term, draws, uniforms) in enumerate(sources):
        parents = [own for own in earlier if _follows(term, own[0])]
        if term.centred:
            noise = draws.noise(uniforms, part)
        else:
            # Without a fixed sample size, each unit moves up or down on its own.
            noise = np.where(uniforms(part, slice(0, draws.units)) < 0.5, -1.0, 1.0)
        if term.centred and any(_follows(later, term) for later, *_ in sources[index + 1 :]):
            earlier.append((term, np.ones((len(noise), term.units))))
            earlier[-1][1][:, term.active] = draws.root_factors(noise)
        deviation = term.deviation(noise)
        # As in Rao and Wu's two-stage form, a unit that was not drawn has no later stage.
        for parent, roots in parents:
            deviation *= roots[:, parent.row_unit[term.rows.start - parent.rows.start :][: term.units]]
        deviations.append((term, deviation))
    return deviations


def _follows(term: Term, parent: Term) -> bool:
    return (
        term.stage > 1
        and (term.centred or term.stage == RESPONSE_PHASE)
        and parent.rows.start <= term.rows.start < parent.rows.stop
    )
