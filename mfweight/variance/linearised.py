"""The analytic variance of weighted totals by group, allowing for weights that were fitted to the sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.arrays import Floats, Ints, Matrix, scale_rows, sparse, sums
from mfweight.variance.forms import VarianceForm

# Below this share of its parts, a difference of squares has lost too many digits.
_CANCELLATION = 1e-5


@dataclass(frozen=True)
class Correction:
    """One weighting step's effect on the linearised values: z becomes rescale·z − columns @ coefficients(z).

    `coefficients` is linear, and takes a sparse matrix with one z per column.
    """

    columns: Matrix
    coefficients: Callable[[Matrix], Floats]
    rescale: Floats | None = None


class Linearised:
    """`corrections` run from the last weighting step back to the first.

    A group's residuals are nonzero on every row, so they are never formed: the variance expands into
    the group's own form, its covariance with the corrections' columns, and theirs with each other.
    """

    def __init__(
        self,
        form: VarianceForm,
        corrections: Sequence[Correction],
        rows: int,
        unit: Ints | None,
        group: Ints,
        groups: int,
    ) -> None:
        self.form, self.corrections, self.rows, self.group, self.groups = (
            form,
            corrections,
            rows,
            group,
            groups,
        )
        self.unit = unit
        self._plain = (form if unit is None else form.on(unit)).by_group(group, groups)
        self._carried: list[Floats | None] = []
        self._columns: Matrix = None
        for correction in corrections:
            from scipy.sparse import hstack

            earlier: Matrix = self._columns
            self._carried.append(None if earlier is None else correction.coefficients(earlier))
            if earlier is not None and correction.rescale is not None:
                earlier = scale_rows(earlier, correction.rescale)
            self._columns = (
                correction.columns if earlier is None else hstack([earlier, correction.columns], format="csr")
            )

    def _regress(self, values: Floats) -> tuple[Ints, Floats, Matrix, Floats]:
        unit = np.arange(self.rows) if self.unit is None else self.unit
        own = sparse(values, unit, self.group, (self.rows, self.groups))
        slopes = np.zeros((0, self.groups))
        for correction, carried in zip(self.corrections, self._carried, strict=True):
            new = correction.coefficients(own)
            slopes = np.vstack([slopes, new if carried is None else new - carried @ slopes])
            if correction.rescale is not None:
                own, values = scale_rows(own, correction.rescale), values * correction.rescale[unit]
        return unit, values, own, slopes

    def residuals(self, values: Floats, groups: Iterable[int]) -> Iterator[Floats]:
        """Each of these groups' linearised values on every row."""
        unit, values, _, slopes = self._regress(values)
        for group in groups:
            own = sums(unit, values * (self.group == group), self.rows)
            yield own - self._columns @ slopes[:, group] if self.corrections else own

    def by_term(self, values: Floats) -> Floats:
        """`form.all_terms` × groups, from each observation's weight × linearised value."""
        if not self.corrections:
            return self._plain(values)
        unit, values, own, slopes = self._regress(values)
        result = self._plain(values)
        size = np.abs(result).sum(axis=0)
        redo = np.flatnonzero(size >= 0)
        if self.groups > 2:
            for index, (term, (totals, covariance)) in enumerate(
                zip(self.form.all_terms, self._column_totals, strict=True)
            ):
                explained = (slopes * (covariance @ slopes)).sum(axis=0)
                result[index] += explained - 2 * (slopes * term.covariance(totals, term.totals(own))).sum(
                    axis=0
                )
                size += np.abs(explained)
            redo = np.flatnonzero(result.sum(axis=0) < _CANCELLATION * size)
        for group in redo:
            residuals = (
                sums(unit, values * (self.group == group), self.rows) - self._columns @ slopes[:, group]
            )
            direct = self._whole(residuals)[:, 0]
            result[:, group] = direct * (np.abs(direct).sum() > 1e-24 * size[group])
        return result

    @cached_property
    def _column_totals(self) -> list[tuple[Matrix, Floats]]:
        totals = [term.totals(self._columns) for term in self.form.all_terms]
        return [
            (own, term.covariance(own, own)) for term, own in zip(self.form.all_terms, totals, strict=True)
        ]

    @cached_property
    def _whole(self) -> Callable[[Floats], Floats]:
        return self.form.by_group(np.zeros(self.rows, dtype=np.int32), 1)
