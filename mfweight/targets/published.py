"""The standard errors in a targets file, as errors of sizes, shares and totals."""

import numpy as np

from mfweight.numerics.arrays import Floats
from mfweight.survey.targets import Errors, EstimatedSize, Scope, Targets
from mfweight.targets.lines import Lines


class PublishedErrors:
    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        # By the lines' first row, so that they are one object in every group of --calibrate-within.
        self._errors: dict[int, Errors] = {}

    def _shared(self, lines: Lines, se: Floats) -> Errors:
        return self._errors.setdefault(lines.rows[0], Errors(se=se))

    def add_size(self, lines: Lines) -> None:
        if lines.se is not None:
            size = EstimatedSize(float(lines.totals[0]), self._shared(lines, lines.se))
            self._targets.estimated_sizes[lines.scope] = size

    def add_total(self, lines: Lines, position: int) -> None:
        """For the target at this position. Its scope's size must have been added."""
        if lines.se is not None:
            se = self._beyond_size(lines.scope, lines.totals, lines.se)
            self._targets.errors.append((slice(position, position + 1), self._shared(lines, se)))

    def of_shares(self, lines: Lines, are_shares: bool, had_size: bool) -> Errors | None:
        """The errors of a margin's shares, from a benchmark or from published standard errors."""
        if lines.se is None:
            return lines.errors
        if not (are_shares or had_size):
            message = (
                f"the counts of '{lines.variable}' have standard errors, and that of their sum is not known."
            )
            raise lines.refusal(
                "bad_target", message, "Add a line for the size with its se, which may be 0.", "se"
            )
        se = (
            lines.se if are_shares else self._beyond_size(lines.scope, lines.totals, lines.se)
        ) / lines.totals.sum()
        if se.max() > 0.5:
            message = "a standard error is too large for a share."
            raise lines.refusal(
                "bad_target", message, "Give it in the units of the totals.", "se", (se > 0.5).tolist()
            )
        return self._shared(lines, se)

    def _beyond_size(self, scope: Scope, totals: Floats, se: Floats) -> Floats:
        """What is left of the totals' standard errors without that of their scope's size."""
        size = self._targets.estimated_sizes.get(scope)
        of_size = 0.0 if size is None or size.errors.se is None else totals / size.size * size.errors.se[0]
        return np.sqrt(np.maximum(se**2 - of_size**2, 0))
