"""The analytic variance of weighted totals, allowing for weights that were fitted to the sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, sums
from mfweight.numerics.matrices import Coded
from mfweight.variance.forms import GroupedForm, VarianceForm
from mfweight.variance.scores import Scores

# Below this share of its parts, a difference of squares has lost too many digits.
_CANCELLATION = 1e-5


@dataclass(frozen=True)
class Correction:
    """One weighting step's effect on the linearised values: z becomes rescale·z − columns @ slopes(z)."""

    columns: Coded
    # Linear, from a matrix with one z per column.
    slopes: Callable[[Coded], Floats]
    rescale: Floats | None = None
    # A trimmed row's weight does not move with the earlier steps, which so see only the `free` rows' z,
    # and these columns.
    free: Floats | None = None
    upstream: Coded | None = None
    step: int = 0
    # Per column: how many steps earlier the weights that it looks at were made.
    lag: Floats | float = 0.0


class Linearisation:
    """`corrections` run from the last weighting step back to the first.

    In a network sample, entries are links that belong to the rows `unit`, and the corrections `of_links`
    come before the rows' own. A group's residuals are nonzero on every row, so they are never formed: the
    variance expands into the group's own form, its covariance with the corrections' columns, and theirs.
    """

    def __init__(
        self,
        form: VarianceForm,
        corrections: Sequence[Correction],
        rows: int,
        unit: Ints | None = None,
        of_links: Sequence[Correction] = (),
    ) -> None:
        self.form, self._rows, self._unit = form, rows, unit
        self._of_links, self._of_rows = of_links, corrections
        self._carried: list[Floats] = []
        self._rescale: Floats | None = None
        columns = Coded([], rows if unit is None else len(unit), 0)
        columns = self._fold(self._gather(columns, of_links)[0])
        self._columns, self._rescale = self._gather(columns, corrections)
        steps = [np.full(own.columns.width, np.inf) for own in of_links]
        self._step = np.concatenate(
            [np.zeros(0), *steps, *(np.full(c.columns.width, c.step) - c.lag for c in corrections)]
        )

    @property
    def corrects(self) -> bool:
        return bool(self._columns.width)

    def _gather(self, columns: Coded, corrections: Sequence[Correction]) -> tuple[Coded, Floats | None]:
        seen, rescale = columns, None
        for own in corrections:
            self._carried.append(own.slopes(seen) if seen.width else np.zeros((own.columns.width, 0)))
            columns = columns.scaled(own.rescale).beside(own.columns)
            seen = seen.scaled(own.rescale).scaled(own.free).beside(own.upstream or own.columns)
            if own.rescale is not None:
                rescale = own.rescale if rescale is None else rescale * own.rescale
        return columns, rescale

    def _fold(self, entries: Coded) -> Coded:
        if self._unit is None or not entries.width:
            return replace(entries, rows=self._rows)
        return Coded.of(entries.grouped(self._unit, self._rows))

    def _regress(self, values: Coded) -> tuple[Coded, Floats]:
        """The values on the rows, and the slopes of all corrections."""
        slopes, carried = np.zeros((0, values.width)), iter(self._carried)
        for corrections in (self._of_links, self._of_rows):
            seen = values = self._fold(values) if corrections is self._of_rows else values
            for own in corrections:
                slopes = np.vstack([slopes, own.slopes(seen) - next(carried) @ slopes])
                seen = seen.scaled(own.rescale).scaled(own.free)
        return values.scaled(self._rescale), slopes

    def _own_slopes(self, slopes: Floats) -> Iterator[Floats]:
        """A response phase sees only the steps after its own."""
        return (slopes * (self._step > term.step)[:, None] for term in self.form.all_terms)

    @cached_property
    def _pulled(self) -> list[tuple[Coded, Floats]]:
        pulled = [term.pull(self._columns) for term in self.form.all_terms]
        return [
            (own, own.cross(self._columns.take(term.rows)))
            for term, own in zip(self.form.all_terms, pulled, strict=True)
        ]

    @cached_property
    def whole(self) -> GroupedForm:
        return GroupedForm(self.form, np.zeros(self._rows, dtype=np.int32), 1)

    def grouped(self, group: Ints, groups: int) -> GroupedForm:
        return GroupedForm(self.form if self._unit is None else self.form.on(self._unit), group, groups)

    def _rescaled(self, scores: Scores) -> Scores:
        if self._rescale is None:
            return scores
        return replace(
            scores,
            values=scores.values * (self._rescale if self._unit is None else self._rescale[self._unit]),
        )

    def residuals(
        self, scores: Scores, columns: Iterable[int], slopes: Floats | None = None
    ) -> Iterator[list[Scores]]:
        """For each of these columns, its linearised values on every row, as each term sees them."""
        slopes = scores.reduce(self._regress(scores.coded)[1]) if slopes is None else slopes
        scores, group = self._rescaled(scores), np.zeros(self._rows, dtype=np.int32)
        for column in columns:
            own = scores.column(column)
            own = own if self._unit is None else sums(self._unit, own, self._rows)
            by_step = {
                step: Scores(own - self._columns @ (slopes[:, column] * (self._step > step)), group, 1)
                for step in {term.step for term in self.form.all_terms}
            }
            yield [by_step[term.step] for term in self.form.all_terms]

    def covariance(self, left: Coded, right: Coded) -> Floats:
        """Frames × left's columns × right's columns."""
        first, first_slopes = self._regress(left)
        second, second_slopes = (first, first_slopes) if right is left else self._regress(right)
        out = np.zeros((len(self.form.all_terms), left.width, right.width))
        slopes = zip(
            self.form.all_terms, self._own_slopes(first_slopes), self._own_slopes(second_slopes), strict=True
        )
        for index, (term, of_first, of_second) in enumerate(slopes):
            own = first.take(term.rows)
            out[index] = own.cross(term.pull(second))
            if self.corrects:
                pulled, between = self._pulled[index]
                out[index] += (of_first.T @ between - own.cross(pulled)) @ of_second
                out[index] -= of_first.T @ pulled.cross(second.take(term.rows))
        return self.form.by_frame(out.reshape(len(out), -1)).reshape(-1, left.width, right.width)

    def variances(self, scores: Scores, grouped: GroupedForm) -> Floats:
        """Frames × the columns of the scores."""
        result = grouped.by_term(self._rescaled(scores))
        if not self.corrects:
            return self.form.by_frame(result)
        values, slopes = self._regress(scores.coded)
        slopes, size = scores.reduce(slopes), np.abs(result).sum(axis=0)
        redo = np.arange(len(size))
        if len(redo) > 2:
            terms = zip(self.form.all_terms, self._pulled, self._own_slopes(slopes), strict=True)
            for index, (term, (pulled, covariance), own) in enumerate(terms):
                explained = (own * (covariance @ own)).sum(axis=0)
                result[index] += explained - 2 * (
                    own * scores.reduce(pulled.cross(values.take(term.rows)))
                ).sum(axis=0)
                size += np.abs(explained)
            redo = np.flatnonzero(result.sum(axis=0) < _CANCELLATION * size)
        for column, residuals in zip(redo, self.residuals(scores, redo.tolist(), slopes), strict=True):
            direct = np.array(
                [next(own.parts(z)).sum() for own, z in zip(self.whole.strata, residuals, strict=True)]
            )
            result[:, column] = direct * (np.abs(direct).sum() > 1e-24 * size[column])
        return self.form.by_frame(result)
