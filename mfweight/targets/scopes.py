"""Which rows a target counts: those of a frame, a condition or a group."""

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError
from mfweight.numerics.arrays import Bools, Floats
from mfweight.reading.expressions import condition
from mfweight.reading.rows import Rows
from mfweight.survey.model import Survey
from mfweight.survey.targets import Scope


class Scopes:
    """`survey` is None for a network's elements, and `rows` where there are no files, and so only sizes."""

    def __init__(self, survey: Survey | None, rows: Rows | None, weight: Floats, within: str | None) -> None:
        self._survey, self._rows, self.weight, self.weighted = survey, rows, weight, weight != 0
        # The rows that keep a weight, and so need the targets' variables.
        self.live = self.weighted
        # Under --calibrate-within: each group's rows, by the condition that names it.
        self.groups = self._read_groups(within) if within else {}
        # Whether some target has needed to know which frames list each unit.
        self.count_members = False

    @property
    def rows(self) -> Rows:
        assert self._rows is not None
        return self._rows

    @property
    def survey(self) -> Survey:
        assert self._survey is not None
        return self._survey

    def _read_groups(self, within: str) -> dict[str, Bools]:
        column = self.rows.column(within)
        labels = column.labels()
        column.check(
            self.weighted & (labels.codes < 0),
            "missing_value",
            "the group to calibrate within is missing.",
            "Fill it in.",
        )
        codes, shown = np.unique(labels.codes[self.weighted]).tolist(), labels.shown()
        if len(codes) > limits.TARGETS // 2:
            raise DataError(
                "too_many_targets",
                f"{len(codes)} groups to calibrate within.",
                "Merge groups.",
                column=column.name,
            )
        return {f"{column.name} = '{shown[code]}'": self.weighted & (labels.codes == code) for code in codes}

    def need_known(self, known: Bools, purpose: str) -> None:
        """Refuse a target on the frames' members unless every row's frames are `known`."""
        if self.survey.is_misreported:
            message = (
                f"{purpose} counts units by their true frames, and under --misclassification the rows "
                "tell only reported ones."
            )
            raise UsageError("option_not_used", message, "Calibrate to other targets.")
        self.count_members = True
        if not known[self.live].all():
            message = f"{purpose} needs to know which frames list each unit."
            raise self.survey.refusal(
                ~known & self.live,
                "needs_information",
                message,
                "Add in_<frame> flags for these rows, or calibrate to other targets.",
                None,
            )

    def members(self, scope: Scope) -> Bools:
        """The rows with weight that lie in the scope."""
        inside = self.groups[scope.group] if scope.group else self.weighted
        if scope.frame is not None:
            frame = self.survey.names.index(scope.frame)
            self.need_known(self.survey.known_in(frame), f"a target for frame {scope.frame}")
            inside = inside & self.survey.listed_in(frame)
        if scope.where is not None:
            met, undecided = condition(
                self.rows, scope.where, f"the targets' condition {scope.where}", inside
            )
            message = f"missing values leave the targets' condition {scope.where} undecided."
            self.rows.check(
                undecided & inside & self.live,
                "missing_value",
                message,
                "Say what a blank means, with IS NULL or coalesce.",
            )
            inside = inside & met
        return inside
