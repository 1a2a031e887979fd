"""A survey after the steps within each frame. Every estimator starts from here."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from mfweight.numerics.arrays import Floats
from mfweight.survey.model import Survey
from mfweight.variance.design import design_form
from mfweight.variance.forms import VarianceForm
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.recipe import Recipe
from mfweight.weighting.steps.step import Step
from mfweight.weighting.steps.transfer import Transfer


@dataclass(frozen=True)
class Adjusted:
    survey: Survey
    # The variance of the design alone.
    form: VarianceForm
    recipe: Recipe

    @property
    def weight(self) -> Floats:
        return self.recipe.weight

    @cached_property
    def overlaps(self) -> Overlaps:
        """The tests of the overlaps, in which the rows that know their frames stand for those that do not."""
        recipe = self.recipe
        if unknown := self.survey.unknown:
            recipe = recipe.then(
                [Transfer("unknown membership", unknown.rows, unknown.knowing, unknown.classes)]
            )
        return Overlaps(self.survey, self.form, recipe.weight)


def adjust(survey: Survey, steps: Iterable[Step], lonely_psu: str) -> Adjusted:
    recipe = Recipe.starting(survey.design_weight, dict(zip(survey.names, survey.spans, strict=True)))
    return Adjusted(survey, design_form(survey, lonely_psu), recipe.then(steps))
