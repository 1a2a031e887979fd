"""The targets of a run, for its units or for a network's elements."""

from dataclasses import replace

import numpy as np

from mfweight.errors import UsageError
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.reading.inputs import Inputs
from mfweight.reading.rows import Rows
from mfweight.settings.run import Settings
from mfweight.survey.targets import Targets
from mfweight.targets.benchmark import Benchmark, BenchmarkSurvey, matching_step
from mfweight.targets.reader import TargetReader
from mfweight.weighting.adjusted import Adjusted
from mfweight.weighting.estimators.shares import Shares
from mfweight.weighting.steps.opt_in import Match


class UnitTargets:
    """Rows that an estimator leaves without weight need none of the targets' variables."""

    def __init__(
        self, inputs: Inputs, adjusted: Adjusted, settings: Settings, benchmark: Benchmark | None
    ) -> None:
        self._inputs, self._adjusted, self._settings, self._benchmark = inputs, adjusted, settings, benchmark
        # Most estimators keep every row, and share one reading.
        self._of_all_rows: dict[bool | None, Targets] = {}

    def read(self, shares: Shares | None, log: Log, of_frames: bool | None = None) -> Targets:
        """With `of_frames` True, the targets that count the members of frames, and with False the others."""
        rows, weight = self._inputs.rows, self._adjusted.weight
        if shares and shares.first is not None:
            return self._read(rows.take(shares.first), weight, log, of_frames)
        if shares and not shares.alpha.all():
            return self._read(rows, np.where(shares.alpha == 0, 0.0, weight), log, of_frames)
        if of_frames not in self._of_all_rows:
            self._of_all_rows[of_frames] = self._read(rows, weight, log, of_frames)
        return self._of_all_rows[of_frames]

    def _read(self, rows: Rows, weight: Floats, log: Log, of_frames: bool | None) -> Targets:
        settings, table, survey = self._settings.targets, self._inputs.targets, self._adjusted.survey
        if self._settings.network.calibrate_on == "elements":
            settings, table = replace(settings, population_size=None), None
        if of_frames:
            weight = np.where(survey.opted_in, 0.0, weight)
        reader = TargetReader(survey, rows, weight, settings, self._settings.variance.random_seed, log)
        return reader.read(table, self._benchmark, of_frames)


def element_targets(inputs: Inputs, settings: Settings, log: Log, first: Ints, weight: Floats) -> Targets:
    """For elements with these `first` rows in the links file, and these weights."""
    of_elements = replace(settings.targets, overlap_size={}, agree_on=())
    reader = TargetReader(
        None, inputs.described.take(first), weight, of_elements, settings.variance.random_seed, log
    )
    return reader.read(inputs.targets)


def read_benchmark(
    inputs: Inputs, adjusted: Adjusted, settings: Settings, log: Log
) -> tuple[Benchmark | None, Match | None]:
    """The benchmark's estimates, and for an opt-in sample alone the step that matches it to them."""
    is_alone = inputs.has_opt_in and len(inputs.rows.parts) == 1
    if inputs.benchmark is None:
        if is_alone:
            message = "an opt-in sample alone says nothing of the population that it is to stand for."
            raise UsageError(
                "missing_option", message, "Give a probability sample as another input, or as --benchmark."
            )
        return None, None
    if settings.network.calibrate_on == "elements":
        message = "the weights of a network's elements cannot allow for a benchmark's errors."
        raise UsageError("option_not_used", message, "Calibrate the units, or give fixed targets.")
    if inputs.has_opt_in and not is_alone and not settings.targets.margin:
        message = (
            "beside probability frames, an opt-in sample is matched to those, and --benchmark needs --margin."
        )
        raise UsageError("option_not_used", message, "Add --margin, or leave out --benchmark.")
    survey = BenchmarkSurvey(inputs, settings, log)
    if not is_alone:
        return survey.estimate(), None
    step, estimates = matching_step(survey, inputs.rows, adjusted.weight != 0, settings)
    return estimates, step
