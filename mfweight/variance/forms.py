"""A variance as a sum over its sources: the frames, and any estimates from outside the survey."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, apportion, sums
from mfweight.variance.freedom import Stage
from mfweight.variance.lonely import LonelyStrata
from mfweight.variance.scores import Scores
from mfweight.variance.terms import Term


@dataclass(frozen=True, kw_only=True)
class OutsideSource:
    """Estimates from outside the survey that some steps take as inputs, such as a benchmark's totals.

    The inputs of the step at position s err by `roots[s]` @ e, where e has the covariance I.
    """

    source: int
    roots: Mapping[int, Floats]

    @property
    def directions(self) -> int:
        """The length of e."""
        return int(next(iter(self.roots.values())).shape[1])


@dataclass(frozen=True, kw_only=True)
class VarianceForm:
    # Per source: its name and its degrees of freedom. The frames come first.
    sources: list[str]
    df: Floats
    terms: list[Term]
    # The units that an estimate's degrees of freedom count.
    stages: list[Stage]
    lonely: list[LonelyStrata]
    outside: Sequence[OutsideSource] = ()
    # Where these give the variance, `terms` only split it among the frames.
    exact: Sequence[Term] = ()
    # Where the frames share PSUs: the first stage of each frame alone, which splits the variance among them.
    apart: Sequence[Term] = ()
    # Fay's factor: the bootstrap multiplies its deviations by it, and divides their squares by its square.
    damping: float = 1.0

    @property
    def all_terms(self) -> list[Term]:
        return [*self.terms, *self.exact, *self.apart]

    @property
    def frames(self) -> int:
        return len(self.sources) - len(self.outside)

    def on(self, rows: Ints) -> "VarianceForm":
        """The same form over other entries, each lying in one of the survey's `rows`."""
        return replace(
            self,
            terms=[term.on(rows) for term in self.terms],
            exact=[term.on(rows) for term in self.exact],
            apart=[term.on(rows) for term in self.apart],
        )

    def by_source(self, by_term: Floats) -> Floats:
        """Sources × estimates, from the values of `all_terms`. The outside sources are left at 0."""
        of_terms, of_others = by_term[: len(self.terms)], by_term[len(self.terms) :]
        parts = np.zeros((len(self.sources), by_term.shape[1]))
        of_frames = parts[: self.frames]
        if self.apart:
            np.add.at(of_frames, [term.source for term in self.apart], np.abs(of_others))
            of_frames[:] = apportion(of_terms.sum(axis=0), of_frames)
            return parts
        np.add.at(of_frames, [term.source for term in self.terms], of_terms)
        if self.exact:
            of_frames[:] = apportion(of_others.sum(axis=0), of_frames)
        return parts

    def variances(self, values: Floats, group: Ints | None = None, groups: int = 1) -> Floats:
        """Sources × groups variances of weighted values' totals, with fixed weights and each frame alone."""
        form = self
        if self.apart:
            later = [term for term in self.terms if not term.is_first_stage]
            form = replace(self, terms=[*self.apart, *later], apart=())
        scores = Scores(values, np.zeros(len(values), dtype=np.int32) if group is None else group, groups)
        return form.by_source(GroupedForm(form, scores.group, groups).by_term(scores))


class GroupedForm:
    """A form made ready for many statistics over the same groups."""

    def __init__(self, form: VarianceForm, group: Ints, groups: int) -> None:
        self.parts = [term.by_stratum(group, groups) for term in form.all_terms]

    def by_term(self, scores: Scores) -> Floats:
        """Terms × the columns of the scores."""
        by_term = []
        for parts in self.parts:
            by_level = [sums(parts.group, values, scores.groups) for values in parts.values(scores)]
            by_term.append(np.column_stack(by_level).ravel())
        return np.array(by_term)
