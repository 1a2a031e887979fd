"""Can the weighting steps be trusted?"""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from statistics import NormalDist
from typing import cast

import numpy as np
import polars as pl

from mfweight.checks.note import Note
from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.numerics.arrays import counts, cross, divide, first_rows, sums
from mfweight.report import CalibrationSummary, ResponseClass
from mfweight.survey.model import FULL, Survey
from mfweight.weighting.overlap import FALSE_ALARMS
from mfweight.weighting.steps.limits import BEFORE_NORMALIZE, absolute_limit
from mfweight.weighting.steps.transfer import Response

EXTREME_RATIO = 10
SMALL_PROBABILITY = 0.01
STRAY_RATIO = 20
_MOST_STRAYS = 3
LARGE_ADJUSTMENT = 5
ABOVE_ITS_FRAME = 3
FEW_RESPONDENTS = 10
# Past either of these, optimised shares miss the goals of docs/validation.md.
MOST_SHARES_PER_DF = 0.02
MOST_SHARE_BIAS = 0.003


def response_differs_by_stratum(subject: Subject) -> Iterator[str]:
    """Pearson's test of equal response rates among the strata of each class."""
    survey = subject.survey
    transfers = subject.adjusted.recipe.summaries(Response)
    for transfer, (sample, span) in product(transfers, zip(survey.frames, survey.spans, strict=True)):
        inside = (transfer.source | transfer.receiver)[span]
        code, responded = transfer.code[span][inside], transfer.receiver[span][inside]
        if responded.all():
            continue
        cell, cells = cross(code, sample.design.stratum[inside])
        owner, rows, answered = (
            code[first_rows(cell, cells)],
            counts(cell, cells),
            sums(cell, responded, cells),
        )
        rate = divide(sums(owner, answered, owner.max() + 1), sums(owner, rows, owner.max() + 1))[owner]
        if (df := cells - len(np.unique(owner))) == 0:
            continue
        pearson = divide((answered - rows * rate) ** 2, rows * rate * (1 - rate)).sum()
        # Wilson and Hilferty's approximation to the chi-squared quantile.
        z = NormalDist().inv_cdf(1 - FALSE_ALARMS / len(subject.survey.frames))
        limit = df * (1 - 2 / (9 * df) + z * (2 / (9 * df)) ** 0.5) ** 3
        mean = responded.mean()
        if pearson > limit and (pearson - df) * (1 - mean) / (mean * len(code)) > 0.1**2:
            yield (
                f"In frame {sample.name}, strata that share a response class respond at different rates, so "
                "the adjustment moves weight between them. Add the stratum to the classes."
            )


def shares_overfitted(subject: Subject) -> Iterator[str]:
    """Shares fitted to the totals that they weight lean to the frame whose estimate fell low."""
    if not (subject.weighting and subject.weighting.estimator.optimistic):
        return
    survey, df = subject.survey, subject.overlaps.form.df
    seen = survey.domain_rows[survey.overlaps] > 0
    free = (seen * (1 - 1 / seen.sum(axis=1))[:, None]).sum(axis=0)
    if (free / df).sum() > MOST_SHARES_PER_DF:
        cause = f"on few sampling units (down to {df[free > 0].min():.0f} degrees of freedom in a frame)"
    elif _share_bias(subject) > MOST_SHARE_BIAS:
        cause = "for a rare or skewed variable"
    else:
        return
    yield (
        f"{free.sum():.0f} shares are optimised {cause}. Totals then tend to be low and analytic intervals "
        "too short. --estimator rate is unbiased."
    )


def _share_bias(subject: Subject) -> float:
    """The relative bias to first order: in each overlap, the third moment of its estimates over the
    second.
    """
    survey, variables = subject.survey, subject.objective()
    domains, weight = len(survey.domain_frames), survey.per_observation(subject.adjusted.weight)
    multiplicity, biases = survey.domain_frames.sum(axis=1), [0.0]
    unit, units = cross(
        survey.frame, np.concatenate([sample.design.unit for sample in survey.frames]), survey.domain
    )
    first = first_rows(unit, units)
    domain, frame = survey.domain[first], survey.frame[first]
    psus = np.array([len(sample.design.unit_stratum) for sample in survey.frames])
    cell, cells = cross(frame, domain)
    for values in (column for variable in variables for column in variable.indicators()):
        totals = sums(
            unit if survey.observed_row is None else unit[survey.observed_row], weight * values, units
        )
        centred = totals - sums(cell, totals / psus[frame], cells)[cell]
        skew = divide(sums(domain, centred**3, domains), sums(domain, centred**2, domains))
        bias = (skew * (1 - 1 / np.maximum(multiplicity, 1))).sum()
        biases.append(float(divide(abs(bias), divide(np.abs(totals), multiplicity[domain]).sum())))
    return float(np.mean(biases[1:] or biases))


def thin_response_class(subject: Subject) -> Iterator[str]:
    """A factor that a frame's classes share adds no variance, so each is judged against the frame's."""
    classes = subject.weighting.recipe.summaries(ResponseClass) if subject.weighting else []
    rows, respondents = Counter[tuple[str | None, str]](), Counter[tuple[str | None, str]]()
    for entry in classes:
        rows[entry.step, entry.frame] += entry.rows
        respondents[entry.step, entry.frame] += entry.respondents

    def is_thin(entry: ResponseClass) -> bool:
        of_frame = rows[entry.step, entry.frame] / respondents[entry.step, entry.frame]
        large = entry.factor > max(LARGE_ADJUSTMENT, ABOVE_ITS_FRAME * of_frame)
        return entry.respondents < entry.rows and (entry.respondents < FEW_RESPONDENTS or large)

    def named(entry: ResponseClass) -> str:
        levels = (f"{column} = {level}" for column, level in entry.levels.items())
        return f"({', '.join([f'frame {entry.frame}', *levels])})"

    if names := listing(map(named, filter(is_thin, classes))):
        yield (
            f"Under {FEW_RESPONDENTS} respondents, or a factor far above the frame's, in: {names}. Merge "
            "classes."
        )


def household_weights_differ(subject: Subject) -> Iterator[str]:
    household = subject.survey.household
    if household is None or not subject.weighting:
        return
    weight = subject.weighting.recipe.weight
    household, weight = household[weight != 0], weight[weight != 0]
    first = weight[first_rows(household, int(household.max()) + 1)[household]]
    if count := len(np.unique(household[np.abs(weight - first) > 1e-9 * np.abs(first)])):
        yield (
            f"In {count} of the households, the rows differ in their share or their adjustment, so their "
            "weights differ too; making them equal would bias the estimates. For one weight, use "
            "memberships and classes that describe the household."
        )


def limit_before_normalize(subject: Subject) -> Iterator[str]:
    """A limit near 1 beside --normalize was probably meant for the normalised weights."""
    settings = subject.normalized_trimming
    if not (settings and subject.weighting):
        return
    weight = subject.weighting.last.weight
    written = weight[weight != 0] / weight[weight != 0].mean()
    low, high = (absolute_limit(text) for text in (settings.trim_below, settings.trim))
    plausible = (low is not None and low < 1) or (high is not None and 1 < high <= max(20, written.max()))
    if plausible and abs(weight[weight != 0].mean() - 1) > 0.01:
        yield f"{BEFORE_NORMALIZE} The written weights range from {written.min():.3g} to {written.max():.3g}."


def negative_weights(subject: Subject) -> Iterator[str]:
    if subject.weighting and (weight := subject.weighting.last.weight).min() < 0:
        calibrated = subject.weighting.last.summary(CalibrationSummary)
        yield (
            f"{np.count_nonzero(weight < 0)} weights are negative, down to {weight.min():.4g}. Some "
            "programs refuse them, and SAS leaves their rows out"
            + ("; --distance raking or --bounds avoids them." if calibrated else ".")
        )


def extreme_weights(subject: Subject) -> Iterator[str]:
    """Widely spread weights are often the design. A few that stand alone are more likely an error."""
    if not subject.weighting:
        return
    weight = subject.weighting.last.weight
    positive = weight if weight.min() > 0 else weight[weight > 0]
    # polars finds a median several times as fast as numpy.
    if not len(positive) or weight.max() <= EXTREME_RATIO * (
        median := cast(float, pl.Series(positive).median())
    ):
        return
    if stray := _stray_weights(subject.survey):
        yield (
            f"The largest design weights, down to {stray:.4g}, are over {STRAY_RATIO} times all others, also "
            "in their own stratum. A few rows may drive the estimates. Check them, or trim the weights."
        )
    else:
        yield Note(
            f"The weights reach {weight.max():.4g}, and the median is {median:.4g}. Rows over "
            f"{EXTREME_RATIO} times the median: {np.count_nonzero(weight > EXTREME_RATIO * median)}."
        )


def _stray_weights(survey: Survey) -> float | None:
    """The least of a frame's few largest weights, if a wide gap sets them apart from all of its others."""
    for sample, span in zip(survey.frames, survey.spans, strict=True):
        weight = sample.weight * survey.responded[span]
        top = pl.Series(weight).top_k(_MOST_STRAYS + 1).sort(descending=True).to_numpy()
        for least in top[:-1][(top[:-1] > STRAY_RATIO * top[1:]) & (top[1:] > 0)]:
            stratum = sample.design.stratum
            if (np.isin(stratum, stratum[weight >= least]) & (weight < least) & (weight > 0)).any():
                return float(least)
    return None


def tiny_probabilities(subject: Subject) -> Iterator[str]:
    if not subject.uses("sm", "mrak", "hm", "hm2"):
        return
    survey = subject.survey
    simple = (survey.multiplicity > 1) & ((survey.information < FULL) | subject.uses("sm", "mrak"))
    limit = min(SMALL_PROBABILITY, sum(float(sample.pi.sum()) for sample in survey.frames) / survey.size / 5)
    if tiny := np.count_nonzero(simple & (survey.design_weight > 1 / limit)):
        yield Note(
            f"{tiny} overlap rows with the share 1/m have a probability under {limit:.2g}, far below the "
            "others. pm or rate is more precise, where it applies."
        )


def large_calibration(subject: Subject) -> Iterator[str]:
    for summary in subject.weighting.last.summaries(CalibrationSummary) if subject.weighting else ():
        common = summary.sum_ratio or 1
        # Each wave may stand for the whole population.
        if summary.ratio_max > LARGE_ADJUSTMENT * max(common, 1) or not 0.5 < common < 2 * (
            summary.groups or 1
        ):
            yield (
                f"Calibration multiplies weights by {summary.ratio_min:.3g} to {summary.ratio_max:.3g}. "
                "Check the targets and their units."
            )


def replicates_failed(subject: Subject) -> Iterator[str]:
    if (failures := subject.estimation.failures) and subject.weighting and subject.weighting.replicates:
        yield (
            f"{len(failures)} of {len(subject.weighting.replicates.scale)} replicates fail and the "
            f"others stand for them, so standard errors may be too small. The first: {failures[0]}"
        )


def negative_replicate_weights(subject: Subject) -> Iterator[str]:
    if subject.exported and subject.exported.negative:
        yield (
            f"{subject.exported.negative} replicates have negative weights, which R and svy accept and "
            "Stata and SAS may not."
        )


def relative_weights(subject: Subject) -> Iterator[str]:
    totals = any(result.statistic.is_total for result in subject.estimates)
    if totals and subject.weighting and subject.weighting.is_unscaled and subject.survey.frames[0].relative:
        yield (
            "The weights are scaled to a mean of about 1 or less, so totals and sizes describe the sample "
            "and not the population. Give --population-size, or ask for means and proportions."
        )
