"""Simulated opt-in samples and benchmark surveys, and the steps that model them."""

import numpy as np

from mfweight.numerics.arrays import Floats, Ints
from mfweight.numerics.inverse import covariance_root
from mfweight.reading.membership import infer
from mfweight.settings.run import BENCHMARK
from mfweight.simulation.population import Generator, Population, need, standardised
from mfweight.simulation.scenario import OptInSpec
from mfweight.survey.model import OPT_IN, Design, FrameSample, Survey
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.predictors import Predictor
from mfweight.variance.step_sources import EstimatedInputs
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.steps.opt_in import Blend, Covariates, Match, covariate_moments

_NAME = "opt-in"


def covariate(population: Population) -> Floats:
    """What opt-in rows are matched on: log x, standardised."""
    return standardised(np.log(need(population.x, "x", "an opt-in sample")))


def opt_in_chances(population: Population, spec: OptInSpec) -> Floats:
    """Log-linear in the covariate, and in what a line in it leaves of y."""
    x = covariate(population)
    left = standardised(population.y - np.polyval(np.polyfit(x, population.y, 1), x))
    chance = np.exp(spec.on_x * x + spec.on_y * left)
    return np.asarray(np.minimum(spec.n * chance / chance.sum(), 1))


def with_opt_in(survey: Survey, units: Ints, opted: Ints, alone: bool) -> tuple[Survey, Ints]:
    """The units that `opted` in, as the last frame or the only one."""
    sampled = () if alone else survey.frames
    frame, ones = len(sampled), np.ones(len(opted))
    member = np.full(len(opted), 1 << frame, dtype=np.uint32)
    told = infer(member, 0 * member, ones.astype(np.int8), {frame: ones}, frame + 1, lambda *_: None)
    sample = FrameSample(_NAME, ones, told, Design(OPT_IN, np.zeros(len(opted), dtype=np.int32), [""]))
    return Survey((*sampled, sample)), opted if alone else np.append(units, opted)


def benchmark_means(values: Floats, rows: int, rng: Generator) -> tuple[Floats, Floats]:
    """From a simple random sample of units × columns: the columns' means, and a root of their covariance."""
    drawn = values[rng.choice(len(values), rows)]
    return drawn.mean(axis=0), covariance_root(np.atleast_2d(np.cov(drawn.T)) / rows)


def _covariates(survey: Survey, x: Floats, weight: Floats) -> Covariates:
    opted, predictors = x[survey.opted_in], [Predictor("x", x)]
    supported = (weight != 0) & (x >= opted.min()) & (x <= opted.max())
    return Covariates(
        frame=_NAME,
        opted_in=survey.opted_in,
        predictors=predictors,
        supported=supported,
        matrix=ModelMatrix(predictors, supported),
    )


def blend(adjusted: Adjusted, x: Floats) -> Blend:
    return Blend(_covariates(adjusted.survey, x, adjusted.weight), is_unscaled=False)


def match(adjusted: Adjusted, x: Floats, units: Ints, rows: int, rng: Generator) -> Match:
    """To the population's size, and to the mean of its `x` in a benchmark of so many `rows`."""
    covariates = _covariates(adjusted.survey, x[units], adjusted.weight)
    # The model's column is x, centred and scaled over the opt-in rows.
    mean, root = benchmark_means(((x - x[units].mean()) / x[units].std())[:, None], rows, rng)
    return Match(
        covariates=covariates,
        totals=len(x) * np.append(1, mean),
        errors=EstimatedInputs(name=BENCHMARK, df=rows - 1, root=len(x) * np.vstack([0 * root, root])),
        reference=covariate_moments([Predictor("x", x)], np.ones(len(x))),
        with_leverage=True,
    )
