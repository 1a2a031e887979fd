"""The Rao-Wu bootstrap for several frames: Aidara, "Quasi random resampling designs", eq. 4 and 5."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mfweight.numerics.arrays import Floats, Ints
from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import Survey
from mfweight.variance.draws import RandomDraws, Uniforms
from mfweight.variance.forms import OutsideSource, VarianceForm
from mfweight.variance.replicates import (
    Chunk,
    Deviations,
    Replicates,
    ReplicateSet,
    generator,
    outside_set,
    resampling_units,
    varying_terms,
)
from mfweight.variance.stratified import StratifiedTerm
from mfweight.variance.terms import DESIGN, Term, Units

# Sobol points that are shuffled together.
_SOBOL_CELLS = 4_000_000


class _TermDraws(NamedTuple):
    term: Term
    draws: RandomDraws
    uniforms: Uniforms


def bootstrap(survey: Survey, form: VarianceForm, settings: VarianceSettings) -> Replicates:
    """Replicates that resample every source at once (`combined`), or one source after another."""
    count, seed = settings.count, settings.random_seed
    make_draws: Callable[[Ints, np.random.Generator], RandomDraws] = RandomDraws
    chunk_size = count
    if settings.draws not in (None, "random"):
        from mfweight.variance.sobol import SobolDraws

        make_draws = partial(SobolDraws, by_stratum=settings.draws == "sobol-stratum")
        # The size of a chunk changes its shuffle, and so must depend on the design alone.
        chunk_size = max(1, _SOBOL_CELLS // (int(resampling_units(survey, form.terms).max()) + 1))
    terms = varying_terms(survey, form)

    def chunks(source: int | None) -> Iterator[Chunk]:
        streams = [
            (term, make_draws(_stratum_sizes(term), generator(seed, index)))
            for index, term in enumerate(terms)
            if source in (None, term.source)
        ]
        outside = [
            (each, generator(seed, len(terms), each.source)) for each in form.outside if source is None
        ]
        for start in range(0, count, chunk_size):
            size = min(chunk_size, count - start)
            drawn = [_TermDraws(term, draws, draws.uniforms(size, term.centred)) for term, draws in streams]
            errors = [(each, _signs(rng.random((size, each.directions)))) for each, rng in outside]
            yield Chunk(size, partial(_deviations, drawn, errors, form.damping))

    def resampled(source: int | None) -> ReplicateSet:
        return ReplicateSet(source, np.full(count, 1 / (count * form.damping**2)), partial(chunks, source))

    if settings.scheme == "separate":
        sets = [*map(resampled, sorted({term.source for term in terms})), *map(outside_set, form.outside)]
    else:
        sets = [resampled(None)]
    return Replicates(
        survey=survey,
        terms=form.terms,
        sets=sets,
        df=np.minimum(form.df, count),
        seed=seed,
        damping=form.damping,
    )


def _stratum_sizes(term: Term) -> Ints:
    return term.active_sizes if isinstance(term, StratifiedTerm) else np.array([term.units])


def _signs(uniforms: Floats) -> Floats:
    return np.where(uniforms < 0.5, -1.0, 1.0)


def _deviations(
    drawn: Sequence[_TermDraws], errors: Sequence[tuple[OutsideSource, Floats]], damping: float, part: slice
) -> Deviations:
    return Deviations(
        of_units=_resample(drawn, damping, part),
        of_inputs=[(source, damping * signs[part]) for source, signs in errors],
    )


def _resample(drawn: Sequence[_TermDraws], damping: float, part: slice) -> Iterator[tuple[Units, Floats]]:
    """Each term's deviations in this part of the replicates.

    A unit drawn k times has Rao and Wu's factor kn/(n − 1). Less 1 and scaled to the variance 1 − 1/n, that
    is the term's noise. As in their two-stage form, the deviations of later stages within the unit are
    multiplied by the root of that factor, so that a unit that was not drawn has no later stage.
    """
    root_factors: list[tuple[Term, Floats]] = []
    for index, (term, draws, uniforms) in enumerate(drawn):
        parents = [(parent, roots) for parent, roots in root_factors if _lies_within(term, parent)]
        if term.centred:
            noise = draws.times_drawn(uniforms(part))
            if any(_lies_within(later.term, term) for later in drawn[index + 1 :]):
                roots = np.ones((len(noise), term.units))
                roots[:, term.active] = np.sqrt(noise) * draws.inflation
                root_factors.append((term, roots))
            noise *= draws.inflation
            noise -= 1 / draws.inflation
        else:
            # Without a fixed sample size, each unit moves up or down on its own.
            noise = _signs(uniforms(part))
        noise *= damping
        deviation = term.deviation(noise)
        for parent, roots in parents:
            parent_unit = parent.row_unit[term.rows.start - parent.rows.start :][term.moved]
            deviation *= roots.take(parent_unit, axis=1)
        yield term, deviation


def _lies_within(term: Term, parent: Term) -> bool:
    """Whether the term is a later stage or phase on the parent's rows."""
    is_later = term.step != DESIGN or (term.stage > 1 and term.centred)
    return is_later and parent.rows.start <= term.rows.start < parent.rows.stop
