"""Nonresponse adjustment within classes, frame by frame."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mfweight.arrays import (
    Bools,
    Floats,
    Ints,
    Matrix,
    counts,
    cross,
    dense,
    divide,
    first_rows,
    spread,
    sums,
)
from mfweight.errors import DataError, listing
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.survey.model import Survey
from mfweight.survey.rows import Rows
from mfweight.variance.forms import VarianceForm, sampling_fractions, with_response
from mfweight.variance.linearised import Correction


@dataclass(frozen=True)
class ResponseClasses:
    survey: Survey
    of_row: Ints
    # Each class's frame and its levels by column.
    labels: list[tuple[str, dict[str, str]]]

    def name(self, code: int) -> str:
        frame, levels = self.labels[code]
        return ", ".join([f"frame {frame}", *(f"{column} = {level}" for column, level in levels.items())])

    def adjustment(self, code: Ints, responded: Bools, weight: Floats) -> Floats:
        """Respondents take over their class's whole design weight."""
        whole, answered = (
            sums(code, weight, len(self.labels)),
            sums(code, weight * responded, len(self.labels)),
        )
        if len(lost := np.flatnonzero((answered <= 0) & (whole > 0))):
            raise DataError(
                "no_respondents",
                f"nobody responded in {self.name(lost[0])}.",
                "Merge that class with another.",
            )
        return divide(whole, answered)[code] * responded

    @cached_property
    def _factors(self) -> Floats:
        survey = self.survey
        weight, classes = survey.design_weight, len(self.labels)
        return divide(
            sums(self.of_row, weight, classes), sums(self.of_row, weight * survey.responded, classes)
        )

    def report(self, log: Log) -> list[dict[str, Any]]:
        rows, answered = counts(self.of_row, 1), counts(self.of_row[self.survey.responded], len(self.labels))
        if len(weak := np.flatnonzero((answered < rows) & ((answered < 10) | (self._factors > 5)))):
            log.warn(
                "thin_response_class",
                "Under 10 respondents, or a factor above 5, in: "
                f"{listing(f'({self.name(int(c))})' for c in weak)}.",
            )
        return [
            {
                "frame": frame,
                "class": levels,
                "rows": int(rows[code]),
                "respondents": int(answered[code]),
                "factor": float(self._factors[code]),
            }
            for code, (frame, levels) in enumerate(self.labels)
        ]

    def response_phase(self, form: VarianceForm) -> VarianceForm:
        """A finite population correction must not shrink the variance that response adds."""
        survey = self.survey
        slack = sampling_fractions(survey) * (1 - 1 / self._factors[self.of_row]) * survey.responded
        return with_response(form, survey, self.of_row, survey.design_weight, slack)

    def correction(self, adjusted: Floats) -> Correction:
        """The adjustment is a ratio estimator within each class, and is linearised as one."""
        classes, weight = len(self.labels), self.survey.design_weight
        in_class, size = spread(self.of_row, classes).T, sums(self.of_row, weight, classes)

        def coefficients(values: Matrix) -> Floats:
            return dense(in_class @ values) / size[:, None]

        return Correction(spread(self.of_row, classes, adjusted - weight), coefficients)


def response_classes(survey: Survey, rows: Rows, options: Options) -> ResponseClasses:
    columns = [(column, column.labels()) for column in map(rows.column, options.nonresponse_class)]
    for column, labels in columns:
        hint = "Classes must be known for nonrespondents too. Give the unknown a level of their own."
        column.check(labels.codes < 0, "missing_value", "a nonresponse class is missing.", hint)
    code, size = cross(survey.frame, *(labels.codes for _, labels in columns))
    shown = [(column.name, labels.shown(), labels.codes) for column, labels in columns]
    names = [
        (survey.names[survey.frame[row]], {name: levels[codes[row]] for name, levels, codes in shown})
        for row in first_rows(code, size)
    ]
    classes = ResponseClasses(survey, code, names)
    silent = counts(code[survey.responded], size) == 0
    if silent.any():
        message = f"nobody responded in {classes.name(int(silent.argmax()))}."
        columns[0][0].check(silent[code], "no_respondents", message, "Merge that class with another.")
    return classes
