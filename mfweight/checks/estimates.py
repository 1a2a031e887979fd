"""Can the estimates and their intervals be trusted?"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from mfweight.arrays import Bools, divide, sums
from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.estimation.engine import Estimates
from mfweight.variance.strata import FEW_DF
from mfweight.variance.student import t_quantile

_BIAS_LIMIT = 0.005


def _places(subject: Subject, found: Iterable[tuple[Estimates, Bools]]) -> str:
    """The first few estimates that a warning is about, or '' for none."""
    names: dict[str, None] = {}
    for result, flagged in found:
        assert subject.study is not None
        for group in np.flatnonzero(flagged)[:100]:
            labels = ", ".join(subject.study.group_labels[group].values())
            names[f"{result.measure.variable or 'size'}{f' ({labels})' if labels else ''}"] = None
    return listing(names)


def no_cases(subject: Subject) -> Iterator[str]:
    """A level that one group lacks is ordinary in a table, and has a sound interval."""
    varied = {v.name for v in subject.study.variables if len(v.levels) > 1} if subject.study else set()
    results = (
        own for own in subject.estimates if own.measure.level is None or own.measure.variable not in varied
    )
    if places := _places(subject, ((own, own.no_cases) for own in results)):
        yield (
            f"The sample has no case, or nothing but cases, of: {places}. A standard error of 0 says nothing "
            "there. Quote the interval, which a 0/1 variable has, or merge groups."
        )


def dominant_stratum(subject: Subject) -> Iterator[str]:
    """Among many estimates some stratum leads by chance, so its share must also be beyond chance."""
    count = sum(len(own.df) for own in subject.estimates)

    def flagged(result: Estimates) -> Bools:
        assert result.concentration is not None
        found = result.concentration
        suspect = found.df < np.minimum(FEW_DF, np.nan_to_num(result.df) / 3)
        if suspect.any():
            from scipy.special import betaincc

            own, df = found.own_df[suspect], result.df[suspect]
            chance = betaincc(own / 2, np.maximum(df - own, 1) / 2, np.minimum(found.share[suspect], 1))
            suspect[suspect] = chance * df / own * count < 0.01
        return suspect

    judged = (own for own in subject.estimates if own.concentration and not subject.context.options.df)
    if places := _places(subject, ((own, flagged(own)) for own in judged)):
        yield (
            f"A stratum of few units holds most of the variance of: {places}. The interval is too short for "
            "so uncertain a standard error. Pass --df strata, or merge that stratum with a like one."
        )


def coded_variable(subject: Subject) -> Iterator[str]:
    study = subject.study
    for variable in [*study.variables, *([study.over] if study.over else [])] if study else []:
        if not variable.codes or variable.values is None or study is None:
            continue
        inside = study.group < len(study.group_labels)
        seen = set(np.unique(variable.values[inside if variable.valid is None else inside & variable.valid]))
        # A label such as '80 or more' on 80, or 'none' on 0, leaves the number a number.
        coded = [
            f"{code:g} = {name}"
            for code, name in variable.codes.items()
            if code in seen and code and f"{code:g}" not in re.findall(r"-?\d+(?:\.\d+)?", name)
        ]
        if coded and not seen <= {0, 1}:
            yield (
                f"'{variable.name}' has labelled codes that are summed as numbers: {listing(coded)}. Pass "
                f"--na {variable.name}=CODE for those that mean missing, or use --stat proportion."
            )


def trimming_bias(subject: Subject) -> Iterator[str]:
    """The untrimmed estimate is unbiased, so a shift from it beyond chance is bias."""
    recipe, study = subject.recipe, subject.study
    if not (recipe and recipe.trims and study):
        return
    weight, before = (study.per_observation(own) for own in (recipe.weight, list(recipe.steps.values())[-2]))
    groups, change = len(study.group_labels), weight - before
    count = sum(len(own.df) for own in subject.estimates)
    limit = float(t_quantile(1 - 0.025 / count, np.array([np.inf]))[0])

    def flagged(result: Estimates) -> Bools:
        measure, values = result.measure, result.measure.values()
        bottom = np.ones(len(values)) if measure.denominator is None else measure.denominator
        total, size = (sums(study.group, weight * own, groups + 1) for own in (values, bottom))
        centre = divide(total, size)[study.group] * bottom if measure.is_ratio else total.sum() / weight.sum()
        moved = change * (values - centre)
        shift, noise = (sums(study.group, own, groups + 1) for own in (moved, moved**2))
        return np.asarray(np.abs(shift) > np.maximum(_BIAS_LIMIT * np.abs(total), limit * np.sqrt(noise)))[
            :groups
        ]

    if places := _places(subject, ((own, flagged(own)) for own in subject.estimates)):
        yield (
            f"Trimming shifts these estimates by over {_BIAS_LIMIT:.1%} and beyond chance: {places}. Their "
            "intervals do not allow for that bias. Loosen --trim or --trim-below."
        )
