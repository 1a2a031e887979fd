"""The analytic variance of weighted totals, allowing for weights that were fitted to the sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.forms import GroupedForm, OutsideSource, VarianceForm
from mfweight.variance.scores import Scores
from mfweight.variance.terms import Term

# Below this share of its parts, a difference of squares has lost too many digits.
_CANCELLATION = 1e-5


@dataclass(frozen=True, kw_only=True)
class Correction:
    """How estimating one step's parameters changes a total's linearised values z (Binder 1983).

    z_i is the derivative of the total by row i's log weight. The step solves Σ u_i(θ) = 0, and the total is
    Σ z_i(θ). To first order z_i becomes z_i − u_i'B, with B = (Σ ∂u/∂θ)⁻ᵀ Σ ∂z/∂θ. `columns` holds u, rows ×
    parameters. `slopes` maps z to B; it must be linear, since it gets many z as the columns of one matrix.

    For linear calibration to x, u_i = w_i x_i, and B regresses y on x.
    """

    columns: Coded
    slopes: Callable[[Coded], Floats]
    # Multiplies z first, where the step's factor is itself a part of the linearisation.
    rescale: Floats | None = None
    # A trimmed row's weight does not move with the earlier steps. These so see only the `free` rows' z, and
    # the columns `upstream`.
    free: Floats | None = None
    upstream: Coded | None = None
    # The step's position in the recipe, which sets it.
    step: int = 0
    # A phase's z includes the columns of later steps only. Per column, the lag says how many steps earlier it
    # counts: 1 if it holds the weights of one step back, and −1 if the step's own phase moves it.
    lag: Floats | float = 0.0


class _Pulled(NamedTuple):
    """One term's Ω, applied to the corrections' columns U: ΩU on the term's rows, and U'ΩU."""

    columns: Coded
    covariance: Floats


class Linearisation:
    """The variance of totals whose linearised values pass back through all steps, to become z − UB.

    U holds the columns of all `corrections`, which run from the last step to the first. A group's residuals
    are nonzero on every row, so they are never formed: each term is expanded as z'Ωz − 2B'U'Ωz + B'U'ΩUB.

    In a network sample z is given on links, each of which belongs to the row `link_row`. The corrections
    `of_links` then come before those of the rows.
    """

    def __init__(
        self,
        form: VarianceForm,
        corrections: Sequence[Correction],
        rows: int,
        link_row: Ints | None = None,
        of_links: Sequence[Correction] = (),
    ) -> None:
        self.form, self._rows, self._link_row = form, rows, link_row
        self._of_links, self._of_rows = of_links, corrections
        on_links, _, carried_on_links = _stacked(
            Coded([], rows if link_row is None else len(link_row), 0), of_links
        )
        self._columns, self._rescale, carried = _stacked(self._on_rows(on_links), corrections)
        self._carried = carried_on_links + carried
        positions = [np.full(correction.columns.width, np.inf) for correction in of_links]
        positions += [
            np.full(correction.columns.width, correction.step) - correction.lag for correction in corrections
        ]
        self._column_step = np.concatenate([np.zeros(0), *positions])

    @property
    def corrects(self) -> bool:
        return bool(self._columns.width)

    def _on_rows(self, entries: Coded) -> Coded:
        """Sum the links of each row."""
        if self._link_row is None or not entries.width:
            return replace(entries, rows=self._rows)
        return Coded.of(entries.grouped(self._link_row, self._rows))

    def _regress(self, values: Coded) -> tuple[Coded, Floats]:
        """The linearised values on the rows, and B.

        A step's slopes are those of what the later steps leave, z − UB. Being linear, they are the slopes of
        z less those of U, which were `carried` along, times the later steps' B.
        """
        slopes, carried = np.zeros((0, values.width)), iter(self._carried)

        def pass_back(seen: Coded, corrections: Sequence[Correction]) -> None:
            nonlocal slopes
            for correction in corrections:
                slopes = np.vstack([slopes, correction.slopes(seen) - next(carried) @ slopes])
                seen = seen.scaled(correction.rescale).scaled(correction.free)

        pass_back(values, self._of_links)
        on_rows = self._on_rows(values)
        pass_back(on_rows, self._of_rows)
        return on_rows.scaled(self._rescale), slopes

    def _seen_by(self, term: Term, slopes: Floats) -> Floats:
        """The slopes, with 0 for the steps that come before a phase."""
        return np.where((self._column_step > term.step)[:, None], slopes, 0.0)

    def _outside_errors(self, source: OutsideSource, slopes: Floats) -> Floats:
        """Directions × totals: how each total moves with the errors of the steps' inputs."""
        start = sum(correction.columns.width for correction in self._of_links)
        errors = np.zeros((source.directions, slopes.shape[1]))
        for correction in self._of_rows:
            stop = start + correction.columns.width
            if correction.step in source.roots:
                errors += source.roots[correction.step].T @ slopes[start:stop]
            start = stop
        return errors

    @cached_property
    def _pulled(self) -> list[_Pulled]:
        pulled = []
        for term in self.form.all_terms:
            columns = term.pull(self._columns)
            pulled.append(_Pulled(columns, columns.cross(self._columns.take(term.rows))))
        return pulled

    @cached_property
    def whole(self) -> GroupedForm:
        """The form for all rows as one group."""
        return GroupedForm(self.form, np.zeros(self._rows, dtype=np.int32), 1)

    def grouped(self, group: Ints, groups: int) -> GroupedForm:
        return GroupedForm(
            self.form if self._link_row is None else self.form.on(self._link_row), group, groups
        )

    def _rescaled(self, scores: Scores) -> Scores:
        if self._rescale is None:
            return scores
        rescale = self._rescale if self._link_row is None else self._rescale[self._link_row]
        return replace(scores, values=scores.values * rescale)

    def slopes(self, scores: Scores) -> Floats:
        """B, for each column of the scores."""
        return scores.reduce(self._regress(scores.coded)[1])

    def residuals(self, scores: Scores, columns: Iterable[int], slopes: Floats) -> Iterator[list[Scores]]:
        """For each of these columns, z − UB on every row, as each term sees it."""
        scores, everyone = self._rescaled(scores), np.zeros(self._rows, dtype=np.int32)
        for column in columns:
            z = scores.column(column)
            if self._link_row is not None:
                z = sums(self._link_row, z, self._rows)
            by_step = {}
            for term in self.form.all_terms:
                if term.step not in by_step:
                    fitted = self._columns @ self._seen_by(term, slopes[:, [column]])[:, 0]
                    by_step[term.step] = Scores(z - fitted, everyone, 1)
            yield [by_step[term.step] for term in self.form.all_terms]

    def covariance(self, left: Coded, right: Coded) -> Floats:
        """Sources × left's columns × right's columns."""
        left_rows, left_slopes = self._regress(left)
        right_rows, right_slopes = (left_rows, left_slopes) if right is left else self._regress(right)
        by_term = np.zeros((len(self.form.all_terms), left.width, right.width))
        for index, term in enumerate(self.form.all_terms):
            left_in_term = left_rows.take(term.rows)
            by_term[index] = left_in_term.cross(term.pull(right_rows))
            if self.corrects:
                pulled = self._pulled[index]
                of_left, of_right = self._seen_by(term, left_slopes), self._seen_by(term, right_slopes)
                by_term[index] += (
                    of_left.T @ pulled.covariance - left_in_term.cross(pulled.columns)
                ) @ of_right
                by_term[index] -= of_left.T @ pulled.columns.cross(right_rows.take(term.rows))
        by_source = self.form.by_source(by_term.reshape(len(by_term), -1)).reshape(
            -1, left.width, right.width
        )
        for outside in self.form.outside:
            by_source[outside.source] = self._outside_errors(outside, left_slopes).T @ self._outside_errors(
                outside, right_slopes
            )
        return by_source

    def variances(self, scores: Scores, grouped: GroupedForm) -> Floats:
        """Sources × the columns of the scores."""
        if not self.corrects:
            return self.form.by_source(grouped.by_term(self._rescaled(scores)))
        values, slopes = self._regress(scores.coded)
        slopes = scores.reduce(slopes)
        by_source = self._expanded(scores, values, slopes, grouped)
        for outside in self.form.outside:
            by_source[outside.source] = (self._outside_errors(outside, slopes) ** 2).sum(axis=0)
        return by_source

    def _expanded(self, scores: Scores, values: Coded, slopes: Floats, grouped: GroupedForm) -> Floats:
        """The frames' variances of z − UB, from the scores, their `values` on the rows, and B."""
        by_term = grouped.by_term(self._rescaled(scores))
        magnitude = np.abs(by_term).sum(axis=0)
        # One or two columns are quicker from their residuals, and so are those whose expansion cancels.
        direct = np.arange(len(magnitude))
        if len(direct) > 2:
            for index, (term, pulled) in enumerate(zip(self.form.all_terms, self._pulled, strict=True)):
                seen = self._seen_by(term, slopes)
                explained = (seen * (pulled.covariance @ seen)).sum(axis=0)
                shared = (seen * scores.reduce(pulled.columns.cross(values.take(term.rows)))).sum(axis=0)
                by_term[index] += explained - 2 * shared
                magnitude += np.abs(explained)
            direct = np.flatnonzero(by_term.sum(axis=0) < _CANCELLATION * magnitude)
        for column, residuals in zip(direct, self.residuals(scores, direct.tolist(), slopes), strict=True):
            exact = np.array(
                [next(parts.values(z)).sum() for parts, z in zip(self.whole.parts, residuals, strict=True)]
            )
            is_rounding = np.abs(exact).sum() <= 1e-24 * magnitude[column]
            by_term[:, column] = 0.0 if is_rounding else exact
        return self.form.by_source(by_term)


class BetweenWeightings(Linearisation):
    """The variance of a total under one set of weights less a total under another, on the same rows.

    The first one's form must hold every term of the second's.
    """

    def __init__(self, first: Linearisation, second: Linearisation) -> None:
        super().__init__(first.form, (), first._rows)
        self._first, self._second = first, second
        self._columns = first._columns.beside(second._columns)
        self._column_step = np.append(first._column_step, second._column_step)

    def of_difference(self, first: Scores, second: Scores, grouped: GroupedForm) -> Floats:
        """Sources × groups. The scores have one level, and the same groups."""
        first_slopes, second_slopes = self._first.slopes(first), self._second.slopes(second)
        z = replace(first, values=self._first._rescaled(first).values - self._second._rescaled(second).values)
        by_source = self._expanded(z, z.coded, np.vstack([first_slopes, -second_slopes]), grouped)
        for outside, same in zip(self.form.outside, self._second.form.outside, strict=True):
            errors = self._first._outside_errors(outside, first_slopes) - self._second._outside_errors(
                same, second_slopes
            )
            by_source[outside.source] = (errors**2).sum(axis=0)
        return by_source


def _stacked(columns: Coded, corrections: Sequence[Correction]) -> tuple[Coded, Floats | None, list[Floats]]:
    """Put each correction's columns beside those of the later steps.

    Also gives the product of the rescalings, and each correction's slopes of the later steps' columns.
    """
    seen, rescale, carried = columns, None, []
    for correction in corrections:
        carried.append(correction.slopes(seen) if seen.width else np.zeros((correction.columns.width, 0)))
        columns = columns.scaled(correction.rescale).beside(correction.columns)
        seen = seen.scaled(correction.rescale).scaled(correction.free)
        seen = seen.beside(correction.upstream or correction.columns)
        if correction.rescale is not None:
            rescale = correction.rescale if rescale is None else rescale * correction.rescale
    return columns, rescale, carried
