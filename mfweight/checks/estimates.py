"""Can the estimates and their intervals be trusted?"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import special

from mfweight.checks.note import Note
from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.estimation.results import Estimates, Levels
from mfweight.estimation.trimmed import Shift, trimming_shifts
from mfweight.files.non_answers import no_amounts, spelt
from mfweight.numerics.arrays import Bools, divide
from mfweight.numerics.distributions import t_quantile
from mfweight.report import TrimmingSummary
from mfweight.variance.strata import FEW_DF

_BIAS_LIMIT = 0.005
# Below this many rows with a value, intervals rest on an approximation that cannot be relied on.
FEW_ROWS = 10
_MOST_SUSPECTS = 20
# Of an estimate, M/SE³.
_NOTABLE_SKEWNESS = 0.25


def _places(flags: Iterable[tuple[Estimates, Bools | None]]) -> str:
    """The first few estimates that a warning is about, or '' for none."""
    names: dict[str, None] = {}
    for result, flagged in flags:
        # A hidden cell puts no number in doubt.
        shown = True if result.suppressed is None else ~result.suppressed
        for index in np.flatnonzero(flagged & shown)[:100] if flagged is not None else ():
            labels = ", ".join(result.groups.grouping.labels[index // len(result.statistic.levels)].values())
            names[f"{result.statistic.variable_name or 'size'}{f' ({labels})' if labels else ''}"] = None
    return listing(names)


def _levels(subject: Subject, flagged: Callable[[Levels], Bools]) -> str:
    """The first few levels of a model's terms that a warning is about, or '' for none."""
    return listing(
        levels.names[index]
        for levels in subject.estimation.levels
        for index in np.flatnonzero(flagged(levels)).tolist()
    )


def _asked(result: Estimates) -> Bools:
    return np.asarray(result.rows > 0)


def not_asked(subject: Subject) -> Iterator[str]:
    if places := _places((result, ~_asked(result)) for result in subject.estimates):
        yield Note(f"No row has an answer for: {places}. These take no part in tests and differences.")


def difference_untested(subject: Subject) -> Iterator[str]:
    compared = {id(reference.grouping) for reference in subject.estimation.references}
    results = (result for result in subject.estimates if id(result.groups.grouping) in compared)
    if places := _places((result, result.no_cases) for result in results):
        yield Note(
            f"There is no case, or nothing but cases, of an answer to: {places}. Its differences have no "
            "p-value, and their intervals come from those of the two groups."
        )


def few_rows(subject: Subject) -> Iterator[str]:
    places = _places((result, _asked(result) & (result.rows < FEW_ROWS)) for result in subject.estimates)
    if places := places or _levels(subject, lambda levels: levels.rows < FEW_ROWS):
        yield f"Under {FEW_ROWS} rows stand behind: {places}. Merge groups."


def single_psu_group(subject: Subject) -> Iterator[str]:
    places = _places((result, result.single_psu) for result in subject.estimates)
    if places := places or _levels(subject, lambda levels: levels.single_psu):
        yield f"These lie within a single PSU, so they have no standard error: {places}. Merge groups."


def undefined_estimate(subject: Subject) -> Iterator[str]:
    if places := _places(
        (result, _asked(result) & np.isnan(result.statistic.basis.estimate)) for result in subject.estimates
    ):
        yield f"These are undefined, since their denominator is 0: {places}. Merge groups."


def negative_variance(subject: Subject) -> Iterator[str]:
    if places := _places((result, result.negative) for result in subject.estimates):
        yield (
            f"The unbiased variance estimate is negative, so these have no standard error: {places}. Leave "
            "out --joint, or use --estimator pm."
        )


def quantile_interval(subject: Subject) -> Iterator[str]:
    if places := _places((result, result.interval.doubtful) for result in subject.estimates):
        yield (
            f"A quantile's interval runs past the sample's range or lies within tied values: {places}. It "
            "is too short there, and so is the standard error. Give proportions instead."
        )


def group_vanishes(subject: Subject) -> Iterator[str]:
    if places := _places(
        (result, result.variances.replicated.undefined > 0)
        for result in subject.estimates
        if result.variances.replicated
    ):
        yield (
            f"These have no weight in some replicates: {places}. The other replicates stand for those, and "
            "the standard errors may be too small. Merge groups, or use --variance analytic."
        )


def no_cases(subject: Subject) -> Iterator[str]:
    """A level that one group lacks is ordinary in a table, and has a sound interval."""
    single = [
        result
        for result in subject.estimates
        if len(result.statistic.levels) == 1 and not result.statistic.item
    ]
    if places := _places((result, result.no_cases) for result in single):
        has_blanks = any(result.no_cases.all() and result.statistic.valid is not None for result in single)
        yield (
            f"The sample has no case, or nothing but cases, of: {places}. A standard error of 0 says nothing "
            "there. Quote the interval, which a 0/1 variable has, or merge groups."
            + (" If a blank means not ticked, declare the columns under [sets]." if has_blanks else "")
        )
    if places := _levels(subject, lambda levels: levels.no_cases):
        yield (
            f"The outcome has no case, or nothing but cases, where {places}. The standard error leaves "
            "such a level out, so its coefficient has no interval and no p-value. Merge it with another."
        )


def dominant_stratum(subject: Subject) -> Iterator[str]:
    """Among many estimates some stratum leads by chance, so its share must also be beyond chance."""
    count = sum(len(result.df) for result in subject.estimates)

    def flagged(result: Estimates) -> Bools:
        strata = result.variances.concentration
        assert strata is not None
        suspect = strata.pooled_df[: len(result.df)] < np.minimum(FEW_DF, np.nan_to_num(result.df) / 3)

        def beyond_chance(index: int, kurtosis: float) -> bool:
            stratum_df, df, share = strata.largest_df[index], result.df[index], strata.largest_share[index]
            # A variance from heavy-tailed rows is as uncertain as a normal one on this share of its df.
            worth = 1 / (1 + df * kurtosis / (2 * result.rows[index]))
            # A single case of a rare answer takes the share to 1, which no continuous law allows for.
            share = min(share, 0.9) if result.statistic.is_proportion else share
            chance = special.betaincc(worth * stratum_df / 2, worth * max(df - stratum_df, 1) / 2, share)
            return bool(chance * df / stratum_df * count < 0.01)

        suspects = [index for index in np.flatnonzero(suspect).tolist() if beyond_chance(index, 0)]
        confirmed = np.zeros(len(suspect), dtype=np.bool_)
        for index in sorted(suspects, key=lambda index: strata.pooled_df[index])[:_MOST_SUSPECTS]:
            confirmed[index] = beyond_chance(index, _kurtosis(result, index))
        return confirmed

    judged = (
        result for result in subject.estimates if result.variances.concentration and not subject.df_given
    )
    if places := _places((result, flagged(result)) for result in judged):
        yield (
            f"A stratum of few units holds most of the variance of: {places}. The interval is too short for "
            "so uncertain a standard error. Pass --df strata, or merge that stratum with a like one."
        )


def _kurtosis(result: Estimates, index: int) -> float:
    """The excess kurtosis of one estimate's linearised values, or 0 if it is negative.

    A rare answer or a lone outlier falls into some stratum by chance, and shows here. A stratum whose rows
    are all on a larger scale does not, since it is first brought to the scale of the others.
    """
    groups, statistic = result.groups, result.statistic
    rows = (groups.code == index // len(statistic.levels)) & (groups.weight != 0)
    rows = rows if statistic.valid is None else rows & statistic.valid
    values = statistic.influence().scores().column(index)[rows]
    survey = groups.weighting.survey
    stratum = (
        survey.design_codes[0] if survey.observed_row is None else survey.design_codes[0][survey.observed_row]
    )
    stratum, size = stratum[rows], np.abs(values)
    members, total = np.bincount(stratum), np.bincount(stratum, size)
    largest = np.zeros(len(members))
    np.maximum.at(largest, stratum, size)
    inside, outside = divide(total - largest, members - 1), divide(total.sum() - total, len(size) - members)
    values = values / np.maximum(divide(inside, outside, np.inf), 1)[stratum] if outside.all() else values
    squares = (values - values.mean()) ** 2
    return max(float(divide(len(values) * (squares @ squares), squares.sum() ** 2)) - 3, 0.0)


def skewed_estimate(subject: Subject) -> Iterator[str]:
    places = _places(
        (
            result,
            (np.abs(skewness) > _NOTABLE_SKEWNESS) & (result.rows >= 2 * FEW_ROWS) & (result.interval.se > 0),
        )
        for result in subject.estimates
        if (skewness := result.variances.rough_skewness) is not None
        and result.statistic.takes_skewed_interval
        and result.resampled is None
    )
    if places:
        yield Note(
            f"These are so skewed that their intervals miss too often, on one side: {places}. "
            "--interval skewed allows for that."
        )


def coded_variable(subject: Subject) -> Iterator[str]:
    observations = subject.observations
    for variable in (
        [*observations.variables, *([observations.over] if observations.over else [])] if observations else []
    ):
        if not variable.codes or variable.values is None or observations is None:
            continue
        inside = observations.groupings[0].inside
        seen = set(np.unique(variable.values[inside if variable.valid is None else inside & variable.valid]))
        if coded := no_amounts(variable.codes, seen):
            remedy = (
                f"--categorical {variable.name} for a term"
                if subject.estimation.levels
                else "--stat proportion"
            )
            yield (
                f"'{variable.name}' has labelled codes that are summed as numbers: {spelt(coded)}. Pass "
                f"--na {variable.name}=CODE for those that mean missing, or use {remedy}."
            )


def trimming_bias(subject: Subject) -> Iterator[str]:
    weighting, estimation = subject.weighting, subject.estimation
    if not (weighting and weighting.last.summary(TrimmingSummary)):
        return
    change, count = (
        weighting.trimmed(),
        sum(len(result.df) for result in estimation.estimates) + len(estimation.shifts),
    )
    limit = float(t_quantile(1 - 0.025 / max(count, 1), np.array([np.inf]))[0])

    def biased(trimming: Shift) -> Bools:
        return np.ravel(
            np.abs(trimming.shift)
            > np.maximum(_BIAS_LIMIT * np.abs(trimming.estimate), limit * np.sqrt(trimming.variance))
        )

    def flagged(result: Estimates) -> Bools:
        groups = result.groups
        shifts = trimming_shifts(result.statistic.basis, change)
        # The shift of another basis, such as a quantile's share, says nothing of a difference.
        compared = [
            biased(shifts.less(reference.group))
            & result.statistic.per_estimate(np.isin(range(groups.count), reference.others))
            for reference in estimation.references
            if reference.grouping is groups.grouping and result.statistic.basis is result.statistic
        ]
        return np.asarray(np.any([biased(shifts), *compared], axis=0))

    terms = listing(name for name, shift in estimation.shifts.items() if biased(shift).any())
    if places := _places((result, flagged(result)) for result in estimation.estimates) or terms:
        yield (
            f"Trimming shifts these estimates, or their differences, by over {_BIAS_LIMIT:.1%} and beyond "
            f"chance: {places}. Their intervals do not allow for that bias. Loosen --trim or --trim-below."
        )


def undefined_test(subject: Subject) -> Iterator[str]:
    names = (
        test.term or f"{test.variable or 'size'} by {', '.join(test.by)}"
        for test in subject.estimation.tests
        if test.p_value is None
    )
    if places := listing(names):
        yield (
            f"These have too few degrees of freedom, or no variance, for a test: {places}. Merge groups "
            "or levels."
        )
