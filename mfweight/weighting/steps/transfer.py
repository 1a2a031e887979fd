"""Move weight between the rows of a class, as from nonrespondents to respondents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, counts, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.report import ResponseClass
from mfweight.survey.model import Classes
from mfweight.variance.linearised import Correction
from mfweight.variance.step_sources import Phase, StepSource
from mfweight.weighting.cells import Cells
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.step import Redo, Weights


@dataclass(frozen=True, kw_only=True)
class Response:
    """Who passes weight to whom, in which of `size` classes. The entries are rows, or cells."""

    source: Bools
    receiver: Bools
    code: Ints
    size: int

    def take(self, rows: Ints | slice) -> "Response":
        return Response(
            source=self.source[rows], receiver=self.receiver[rows], code=self.code[rows], size=self.size
        )

    def totals(self, weight: Floats) -> tuple[Floats, Floats]:
        """By class: the weight of the sources, and that of the receivers."""
        return sums(self.code, weight * self.source, self.size), sums(
            self.code, weight * self.receiver, self.size
        )


@dataclass(eq=False)
class Transfer(Adjustment):
    """Within each class, the `receiver` rows take over the weight of the `source` rows."""

    name: str
    source: Bools
    receiver: Bools
    classes: Classes

    @property
    def _response(self) -> Response:
        return Response(
            source=self.source, receiver=self.receiver, code=self.classes.code, size=self.classes.size
        )

    def _factors(self, response: Response, weight: Floats) -> Floats:
        """0 for a source, 1 + moved/kept for a receiver, and 1 for any other entry."""
        moved, kept = response.totals(weight)
        if len(lost := np.flatnonzero((kept <= 0) & (moved > 0))):
            message = f"nobody responded in {self.classes.name(lost[0])} ({self.name})."
            raise DataError("no_respondents", message, "Merge that class with another.")
        return np.asarray(divide(moved, kept).take(response.code) * response.receiver + ~response.source)

    def emptied(self, live: Bools) -> Bools:
        return self.source

    def fit(self, before: Weights) -> Weights:
        self._factor = self._factors(self._response, before.weight)
        return before.times_estimated(self._factor)

    def keys(self) -> Sequence[Ints | None]:
        return [self.classes.code, self.source + 2 * self.receiver.astype(np.int8)]

    def redo(self, cells: Cells) -> Redo:
        response, base = self._response.take(cells.first), cells.total(self.before.base)
        return lambda replicate: self._factors(response, base * replicate.ratio)

    def correction(self) -> Correction:
        """z becomes z − (w − d)·z̄, where z̄ is the receivers' Σz over the class's weight."""
        code, size, before = self.classes.code, self.classes.size, self.before.weight
        moved, kept = self._response.totals(before)
        means = Coded.indicators(code, size, self.receiver * divide(1.0, moved + kept)[code])
        return Correction(
            columns=Coded.indicators(code, size, before * (self._factor - 1)), slopes=means.cross
        )

    def sources(self, fraction: Floats) -> Sequence[StepSource]:
        return [self._phase(fraction)]

    def _phase(self, fraction: Floats) -> Phase:
        """Σ f(1 − 1/a)(w·e)² over the receivers, with the class's factor a and e centred within the class."""
        code, weight = self.classes.code, self.before.weight
        kept = divide(1.0, self._factor, 1.0)
        slack = np.where(weight > 0, fraction * (1 - kept), 0.0)
        # Units hold z/d, times the class's least d, so that deleting one takes no weight below 0.
        least = np.full(self.classes.size, np.inf)
        np.minimum.at(least, code[slack > 0], weight[slack > 0])
        scale = divide(np.where(slack > 0, least[code], 0), weight)
        return Phase(slack=slack, kept=kept, classes=code, scale=scale)

    def describe(self, final: Floats) -> Sequence[object]:
        return [*self.summaries(self.source, self.receiver), *self._classes(), self._response]

    def _classes(self) -> Iterator[ResponseClass]:
        code, size = self.classes.code, self.classes.size
        moved, kept = self._response.totals(self.before.weight)
        sources, receivers = counts(code[self.source], size), counts(code[self.receiver], size)
        for index in np.flatnonzero(receivers).tolist():
            frame, levels = self.classes.labels[index]
            yield ResponseClass(
                step=self.name,
                frame=frame,
                levels=levels,
                rows=int(sources[index] + receivers[index]),
                respondents=int(receivers[index]),
                factor=float(1 + moved[index] / kept[index]),
            )
