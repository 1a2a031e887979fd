"""The targets of a run, for its units or for a network's elements."""

from dataclasses import replace

import numpy as np

from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.reading.inputs import Inputs
from mfweight.reading.rows import Rows
from mfweight.settings.run import Settings
from mfweight.survey.targets import Targets
from mfweight.targets.reader import TargetReader
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.estimators.shares import Shares


class UnitTargets:
    """Rows that an estimator leaves without weight need none of the targets' variables."""

    def __init__(self, inputs: Inputs, adjusted: Adjusted, settings: Settings) -> None:
        self._inputs, self._adjusted, self._settings = inputs, adjusted, settings
        # Most estimators keep every row, and share one reading.
        self._of_all_rows: Targets | None = None

    def read(self, shares: Shares | None, log: Log) -> Targets:
        rows, weight = self._inputs.rows, self._adjusted.weight
        if shares and shares.first is not None:
            return self._read(rows.take(shares.first), weight, log)
        if shares and not shares.alpha.all():
            return self._read(rows, np.where(shares.alpha == 0, 0.0, weight), log)
        if self._of_all_rows is None:
            self._of_all_rows = self._read(rows, weight, log)
        return self._of_all_rows

    def _read(self, rows: Rows, weight: Floats, log: Log) -> Targets:
        settings, table = self._settings.targets, self._inputs.targets
        if self._settings.network.calibrate_on == "elements":
            settings, table = replace(settings, population_size=None), None
        seed = self._settings.variance.random_seed
        return TargetReader(self._adjusted.survey, rows, weight, settings, seed, log).read(table)


def element_targets(inputs: Inputs, settings: Settings, log: Log, first: Ints, weight: Floats) -> Targets:
    """For elements with these `first` rows in the links file, and these weights."""
    of_elements = replace(settings.targets, overlap_size={}, agree_on=())
    reader = TargetReader(
        None, inputs.described.take(first), weight, of_elements, settings.variance.random_seed, log
    )
    return reader.read(inputs.targets)
