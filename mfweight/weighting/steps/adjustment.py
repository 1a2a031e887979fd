"""What the steps within each frame have in common."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from mfweight.numerics.arrays import Bools
from mfweight.report import AdjustmentSummary
from mfweight.weighting.steps.step import Step


class Adjustment(Step):
    """A step within each frame, before the frames are combined."""

    within_frames = True
    # The names of the frames that it is for, if it is not for all.
    only_frames: Sequence[str] | None = None

    @abstractmethod
    def emptied(self, live: Bools) -> Bools:
        """Those of the `live` rows that it leaves without weight. This is known before it is fitted."""

    def summaries(
        self, source: Bools | None = None, receiver: Bools | None = None
    ) -> Iterator[AdjustmentSummary]:
        """A line for each frame, with a response rate if the `receiver` rows stand for the `source` rows."""
        for frame, span in self.before.frames.items():
            if self.only_frames is not None and frame not in self.only_frames:
                continue
            before, after, rate = self.before.weight[span], self.after.weight[span], None
            if (
                source is not None
                and receiver is not None
                and (concerned := before @ (source | receiver)[span])
            ):
                rate = float(before @ receiver[span] / concerned)
            factors = after[after > 0] / before[after > 0]
            yield AdjustmentSummary(
                step=self.name,
                frame=frame,
                rows_before=int(np.count_nonzero(before)),
                rows_after=len(factors),
                weight_before=float(before.sum()),
                weight_after=float(after.sum()),
                response_rate=rate,
                factor_min=float(factors.min()),
                factor_max=float(factors.max()),
            )
