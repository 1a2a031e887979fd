"""Can the models of response and of opting in be trusted?"""

from collections.abc import Iterator

from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.report import OptInSample, PropensityModel
from mfweight.weighting.overlap import FALSE_ALARMS

# A respondent whose propensity is this small beside its frame's response rate makes intervals too short.
_FAR_BELOW = 0.2
_MOST_UNSUPPORTED = 0.05
_MOST_KISH_EFFECT = 3


def small_propensities(subject: Subject) -> Iterator[str]:
    models = subject.adjusted.recipe.summaries(PropensityModel)
    small = [
        model
        for model in models
        if not model.classes and model.respondent_min < _FAR_BELOW * model.response_rate
    ]
    if places := listing(
        f"{model.respondent_min:.3g} in {model.frame} against a rate of {model.response_rate:.0%}"
        for model in small
    ):
        yield (
            f"Some respondents have very small propensities: {places}. They get large weights, and "
            "intervals are then too short. Adjust in ten classes of the propensity, or use fewer "
            "covariates."
        )


def opt_in_support(subject: Subject) -> Iterator[str]:
    if not (sample := subject.weighting.recipe.summary(OptInSample) if subject.weighting else None):
        return
    if sample.unsupported_share > _MOST_UNSUPPORTED:
        yield (
            f"{sample.unsupported_share:.0%} of the probability frames' weight has covariates that no "
            "opt-in row has, and rests on those frames alone. Check the --match-on columns' codes and "
            "units."
        )
    if not sample.blended and sample.kish_effect > _MOST_KISH_EFFECT:
        yield (
            f"The opt-in rows differ so much from the benchmark that their weights have a Kish effect of "
            f"{sample.kish_effect:.1f}, and intervals are too short. Merge rare levels, or narrow the "
            "population."
        )


def opt_in_disagrees(subject: Subject) -> Iterator[str]:
    """With Bonferroni's adjustment for the number of estimates."""
    tested = [
        (row, row.p_value)
        for row in subject.estimation.unblended
        if row.p_value is not None and not row.suppressed
    ]
    differing = (
        row.term or row.variable or "size" for row, p_value in tested if p_value * len(tested) < FALSE_ALARMS
    )
    if names := listing(dict.fromkeys(differing)):
        yield (
            f"The blend differs beyond chance from the probability frames alone in: {names}. The opt-in "
            "rows are then biased, and so is the blend. Publish the estimates without them, or match on "
            "more columns."
        )
