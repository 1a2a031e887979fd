"""The table of statistics."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mfweight.errors import DataError, UsageError, suggest
from mfweight.estimation.measures import Measure, logit_scale
from mfweight.estimation.quantiles import quantile_measures
from mfweight.numerics.arrays import Floats
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Grouping, Observations, Variable

# From a variable, the denominator of ratios, the groups, the weights and the quantiles wanted.
Statistic = Callable[[Variable, Variable | None, Grouping, Floats, Sequence[float]], Iterator[Measure]]


def _total(variable: Variable, *_: object) -> Iterator[Measure]:
    if variable.read:
        yield Measure("total", variable.name, variable.read, variable.valid)


def _mean(variable: Variable, *_: object) -> Iterator[Measure]:
    if variable.read:
        yield Measure("mean", variable.name, variable.read, variable.valid, is_ratio=True)


def _proportion(variable: Variable, *_: object) -> Iterator[Measure]:
    if variable.levels:
        yield Measure(
            "proportion",
            variable.name,
            None,
            variable.valid,
            True,
            category=variable.categories,
            levels=variable.levels,
            interval=logit_scale,
        )


def _ratio(variable: Variable, denominator: Variable | None, *_: object) -> Iterator[Measure]:
    """Both totals cover the units that have both values."""
    assert denominator is not None and denominator.values is not None
    if (values := variable.values) is None:
        return
    masks = [mask for mask in (variable.valid, denominator.valid) if mask is not None]
    valid = np.logical_and.reduce(masks) if masks else None
    over = denominator.values if variable.valid is None else denominator.values * variable.valid
    yield Measure(
        "ratio", variable.name, lambda: values if valid is None else values * valid, valid, True, over
    )


STATISTICS: dict[str, Statistic] = {
    "total": _total,
    "mean": _mean,
    "proportion": _proportion,
    "ratio": _ratio,
    "quantile": quantile_measures,
}
# The one statistic without a study variable.
SIZE = "size"


def check_statistics(settings: StatisticSettings) -> None:
    for name in settings.stat:
        if name != SIZE and name not in STATISTICS:
            hint = "Use --stat quantile." if name == "median" else suggest(name, [SIZE, *STATISTICS])
            raise UsageError("bad_option", f"--stat: there is no statistic '{name}'.", hint)


def requested_statistics(settings: StatisticSettings, has_variable: bool) -> tuple[str, ...]:
    return settings.names if has_variable or settings.stat else (SIZE,)


def measures(
    observations: Observations, grouping: Grouping, settings: StatisticSettings, weight: Floats
) -> list[Measure]:
    names = requested_statistics(settings, bool(observations.variables))
    found = [Measure(SIZE, None, lambda: np.ones(len(weight)))] if SIZE in names else []
    others = [name for name in names if name != SIZE]
    if others and not observations.variables:
        raise DataError(
            "no_study_variable",
            f"--stat {others[0]} needs a study variable, and there is no column 'y'.",
            "Name one with -y COLUMN.",
        )
    for variable in observations.variables:
        for name in others:
            found += STATISTICS[name](variable, observations.over, grouping, weight, settings.quantile)
    if unused := [name for name in settings.stat if all(measure.statistic != name for measure in found)]:
        raise DataError(
            "statistic_not_applicable",
            f"--stat {unused[0]} fits none of the study variables.",
            "Leave it out, or run it on its own.",
        )
    return found
