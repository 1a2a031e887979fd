"""Can the weighting steps be trusted?"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from mfweight.arrays import counts, cross, divide, first_rows, sums
from mfweight.checks.subject import Subject
from mfweight.weighting.overlap import FALSE_ALARMS

# Past either of these, optimised shares miss the goals of docs/validation.md.
MOST_SHARES_PER_DF = 0.02
MOST_SHARE_BIAS = 0.003


def response_differs_by_stratum(subject: Subject) -> Iterator[str]:
    """Pearson's test of equal response rates among the strata of each class."""
    if not (subject.recipe and (classes := subject.recipe.classes)):
        return
    for sample, span in zip(subject.survey.frames, subject.survey.spans, strict=True):
        own, responded = classes.of_row[span], subject.survey.responded[span]
        cell, cells = cross(own, sample.design.stratum)
        owner, rows, answered = (
            own[first_rows(cell, cells)],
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
        if pearson > limit and (pearson - df) * (1 - mean) / (mean * len(own)) > 0.1**2:
            yield (
                f"In frame {sample.name}, strata that share a response class respond at different rates, so "
                "the adjustment moves weight between them. Add the stratum to the classes "
                "(--nonresponse-class)."
            )


def shares_overfitted(subject: Subject) -> Iterator[str]:
    """Shares fitted to the totals that they weight lean to the frame whose estimate fell low."""
    if not (subject.recipe and "optimize_for" in subject.recipe.estimator.options):
        return
    survey, df = subject.survey, subject.context.form.df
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
    survey, (study, variables) = subject.survey, subject.context.objective()
    domains, weight = len(survey.domain_frames), study.per_observation(survey.design_weight)
    multiplicity, biases = survey.domain_frames.sum(axis=1), [0.0]
    unit, units = cross(
        survey.frame, np.concatenate([sample.design.unit for sample in survey.frames]), survey.domain
    )
    first = first_rows(unit, units)
    domain, frame = survey.domain[first], survey.frame[first]
    psus = np.array([len(sample.design.unit_stratum) for sample in survey.frames])
    cell, cells = cross(frame, domain)
    for values in (column for variable in variables for column in variable.indicators()):
        totals = sums(unit if study.unit is None else unit[study.unit], weight * values, units)
        centred = totals - sums(cell, totals / psus[frame], cells)[cell]
        skew = divide(sums(domain, centred**3, domains), sums(domain, centred**2, domains))
        bias = (skew * (1 - 1 / np.maximum(multiplicity, 1))).sum()
        biases.append(float(divide(abs(bias), divide(np.abs(totals), multiplicity[domain]).sum())))
    return float(np.mean(biases[1:] or biases))
