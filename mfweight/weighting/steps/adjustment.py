"""Adjustments within each frame: moving weight between rows, and known factors."""

from dataclasses import dataclass

import numpy as np

from mfweight.numerics.arrays import Ints, counts, divide, sums
from mfweight.numerics.matrices import Coded
from mfweight.report import ResponseClass
from mfweight.survey.model import Adjustment, Multiplier, Rescaling, Transfer
from mfweight.variance.linearised import Correction
from mfweight.weighting.steps.step import Fitted, Step, Weights


@dataclass
class Multiplying(Step):
    multiplier: Multiplier
    within_frames = True

    def __post_init__(self) -> None:
        self.name = self.multiplier.name

    def fit(self, before: Weights) -> Fitted:
        return Fitted(known=self.multiplier.values)


@dataclass
class Transferring(Step):
    transfer: Transfer
    within_frames = True
    powers = (1,)

    def __post_init__(self) -> None:
        self.name = self.transfer.name

    def keys(self) -> list[Ints | None]:
        return [self.transfer.classes, self.transfer.source + 2 * self.transfer.receiver.astype(np.int8)]

    def fit(self, before: Weights) -> Fitted:
        transfer, cells, size = self.transfer, before.cells, len(self.transfer.labels)
        classes, weight = transfer.classes, before.by_row
        factor = transfer.factors(before.by_cell(before.ratio), cells.first)
        whole, kept = (
            sums(classes, weight * own, size)
            for own in (transfer.source | transfer.receiver, transfer.receiver)
        )

        def correction() -> Correction:
            """The step is a ratio estimator within each class, and is linearised as one."""
            receivers = Coded.indicators(classes, size, transfer.receiver * divide(1.0, whole)[classes])
            return Correction(
                Coded.indicators(classes, size, weight * (cells.spread(factor) - 1)), receivers.cross
            )

        sources, receivers = (
            counts(classes[own], size).tolist() for own in (transfer.source, transfer.receiver)
        )
        summaries = [
            ResponseClass(
                step=self.name,
                frame=frame,
                levels=levels,
                rows=lost + answered,
                respondents=answered,
                factor=ratio,
            )
            for (frame, levels), lost, answered, ratio in zip(
                transfer.labels, sources, receivers, divide(whole, kept).tolist(), strict=True
            )
            if answered
        ]
        return Fitted(
            estimated=factor,
            redo=lambda replicate: transfer.factors(before.by_cell(replicate.ratio), cells.first),
            correction=correction,
            summaries=summaries,
        )


@dataclass
class Scaling(Step):
    rescaling: Rescaling
    name = Rescaling.name
    powers = (1,)
    within_frames = True

    def fit(self, before: Weights) -> Fitted:
        own, cells = self.rescaling, before.cells
        factor = own.factors(before.by_cell(before.ratio), cells.first)

        def correction() -> Correction:
            columns = Coded.indicators(own.frame, len(own.sizes), before.by_row * cells.spread(factor))
            return Correction(
                columns, Coded.indicators(own.frame, len(own.sizes), 1 / own.sizes[own.frame]).cross
            )

        return Fitted(
            estimated=factor,
            redo=lambda replicate: own.factors(before.by_cell(replicate.ratio), cells.first),
            correction=correction,
        )


def adjustment_step(adjustment: Adjustment) -> Step:
    if isinstance(adjustment, Transfer):
        return Transferring(adjustment)
    return Multiplying(adjustment) if isinstance(adjustment, Multiplier) else Scaling(adjustment)
