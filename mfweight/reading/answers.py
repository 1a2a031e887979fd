"""The answers of a survey, read once for each set of rows that needs them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Ints
from mfweight.reading.inputs import Inputs
from mfweight.reading.observations import read_observations, read_variable
from mfweight.reading.rows import Rows
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Observations, Variable
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.weighted import Weighting


class Answers:
    def __init__(
        self,
        inputs: Inputs,
        adjusted: Adjusted,
        names: list[str],
        settings: StatisticSettings,
        optimize_for: Sequence[str],
    ) -> None:
        self._inputs, self._adjusted, self._settings, self._optimize_for = (
            inputs,
            adjusted,
            settings,
            optimize_for,
        )
        # Those of the study variables.
        self.names = names
        self._readings: dict[tuple[bytes, bool], tuple[Observations, Log]] = {}

    def rows(self, first: Ints | None = None) -> Rows:
        """The rows that estimates are made from.

        Under NM a unit's `first` row speaks for it, so that its repeats may be blank.
        """
        units = self._inputs.rows if first is None else self._inputs.rows.take(first)
        links = self._adjusted.survey.links
        return Rows(self._inputs.described.parts, links.row, units.take(links.unit)) if links else units

    def observations(self, weighting: Weighting, log: Log) -> Observations:
        """The answers of the rows that have weight. Most estimators agree on those, and share one reading."""
        first, answering = weighting.recipe.first, weighting.answering
        key = np.packbits(answering).tobytes(), first is None
        if key not in self._readings:
            notices = Log()
            self._readings[key] = (
                read_observations(self.rows(first), self._settings, answering, notices),
                notices,
            )
        observations, notices = self._readings[key]
        log.absorb(notices)
        return observations

    def objective(self) -> Sequence[Variable]:
        """What optimal shares are optimal for."""
        return self._objective

    @cached_property
    def _objective(self) -> Sequence[Variable]:
        """Whole-population totals, with missing values as 0: the weights do not depend on --by or --where."""
        rows, counted = self.rows(), self._adjusted.survey.per_observation(self._adjusted.weight) != 0
        answered, blank = [], []
        for column in map(rows.column, self._optimize_for or self.names):
            try:
                variable = read_variable(column, True, False)
            except DataError as error:
                if error.code != "not_numeric":
                    raise
                variable = read_variable(column, False, True)
            if variable.valid is None or variable.valid[counted].any():
                answered.append(variable)
            else:
                blank.append(column)
        # A question that nobody was asked has no variance to minimise.
        if blank and (self._optimize_for or not answered):
            blank[0].check(counted, "missing_value", "every value is missing.", "Check the column.")
        return answered
