"""The table of statistics."""

import numpy as np

from mfweight.errors import DataError, UsageError, suggest
from mfweight.estimation.groups import Groups
from mfweight.estimation.statistics.deviation import StandardDeviation
from mfweight.estimation.statistics.mean import Mean, Ratio
from mfweight.estimation.statistics.proportion import Proportion
from mfweight.estimation.statistics.quantile import Quantile
from mfweight.estimation.statistics.statistic import Statistic, StatisticOptions
from mfweight.estimation.statistics.total import Size, Total
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Observations, Variable

STATISTICS: dict[str, type[Statistic]] = {
    statistic.name: statistic
    for statistic in (
        Size,
        Total,
        Mean,
        Proportion,
        Ratio,
        Quantile,
        StandardDeviation,
    )
}


def check_statistics(settings: StatisticSettings) -> None:
    for name in settings.stat:
        if name not in STATISTICS:
            hint = "Use --stat quantile." if name == "median" else suggest(name, STATISTICS)
            raise UsageError("bad_option", f"--stat: there is no statistic '{name}'.", hint)


def needs_of(settings: StatisticSettings) -> set[str]:
    """What the statistics read of the study variables: numbers, categories, both or nothing."""
    return {reads for name in settings.names if (reads := STATISTICS[name].reads)}


def statistic_names(settings: StatisticSettings, has_variable: bool) -> tuple[str, ...]:
    return settings.names if has_variable or settings.stat else (Size.name,)


def requested_statistics(
    groups: Groups, observations: Observations, settings: StatisticSettings
) -> list[Statistic]:
    """The statistics of one grouping: those without a variable, then each variable's."""
    kinds = [STATISTICS[name] for name in statistic_names(settings, bool(observations.variables))]
    options = StatisticOptions(over=observations.over, quantiles=settings.quantile)
    ones = Variable("", lambda: np.ones(len(groups.weight)))
    statistics = [kind(groups, ones) for kind in kinds if not kind.reads]
    if not observations.variables and (lacking := [kind.name for kind in kinds if kind.reads]):
        message = f"--stat {lacking[0]} needs a study variable, and there is no column 'y'."
        raise DataError("no_study_variable", message, "Name one with -y COLUMN.")
    for variable in observations.variables:
        has = {"numbers": variable.read, "categories": variable.levels or variable.items}
        defaults = [] if settings.stat else [STATISTICS[name] for name in variable.defaults or ()]
        for kind in defaults or kinds:
            if kind.reads and has[kind.reads]:
                statistics += kind.requested(groups, variable, options)
    if unused := [name for name in settings.stat if all(statistic.name != name for statistic in statistics)]:
        message = f"--stat {unused[0]} fits none of the study variables."
        raise DataError("statistic_not_applicable", message, "Leave it out, or run it on its own.")
    return statistics
