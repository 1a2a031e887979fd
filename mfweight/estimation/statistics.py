"""The table of statistics."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mfweight.arrays import Floats
from mfweight.errors import DataError, UsageError, suggest
from mfweight.estimation.measures import Measure, logit_scale
from mfweight.estimation.quantiles import quantile_measures
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.survey.study import Study, Variable

Statistic = Callable[[Study, Variable, Options, Floats, Log], Iterator[Measure]]


def _total(study: Study, variable: Variable, *_: object) -> Iterator[Measure]:
    if (values := variable.values) is not None:
        yield Measure("total", variable.name, lambda: values, variable.valid)


def _mean(study: Study, variable: Variable, *_: object) -> Iterator[Measure]:
    if (values := variable.values) is not None:
        yield Measure("mean", variable.name, lambda: values, variable.valid, is_ratio=True)


def _proportion(study: Study, variable: Variable, *_: object) -> Iterator[Measure]:
    def indicator(code: int) -> Floats:
        return np.asarray(variable.categories == code, dtype=np.float64)

    for code, level in enumerate(variable.levels):
        yield Measure(
            "proportion",
            variable.name,
            partial(indicator, code),
            variable.valid,
            True,
            level=level,
            interval=logit_scale,
        )


def _ratio(study: Study, variable: Variable, *_: object) -> Iterator[Measure]:
    """Both totals cover the units that have both values."""
    assert study.over is not None and study.over.values is not None
    if (values := variable.values) is None:
        return
    masks = [mask for mask in (variable.valid, study.over.valid) if mask is not None]
    valid = np.logical_and.reduce(masks) if masks else None
    over = study.over.values if variable.valid is None else study.over.values * variable.valid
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


def check_statistics(options: Options) -> None:
    for name in options.stat:
        if name != SIZE and name not in STATISTICS:
            hint = "Use --stat quantile." if name == "median" else suggest(name, [SIZE, *STATISTICS])
            raise UsageError("bad_option", f"--stat: there is no statistic '{name}'.", hint)


def requested_statistics(options: Options, has_variable: bool) -> tuple[str, ...]:
    return options.stat or (("total",) if has_variable else (SIZE,))


def measures(study: Study, options: Options, weight: Floats, log: Log) -> list[Measure]:
    names = requested_statistics(options, bool(study.variables))
    found = [Measure(SIZE, None, lambda: np.ones(len(weight)))] if SIZE in names else []
    others = [name for name in names if name != SIZE]
    if others and not study.variables:
        raise DataError(
            "no_study_variable",
            f"--stat {others[0]} needs a study variable, and there is no column 'y'.",
            "Name one with -y COLUMN.",
        )
    for variable in study.variables:
        for name in others:
            found += STATISTICS[name](study, variable, options, weight, log)
    if unused := [name for name in others if all(measure.statistic != name for measure in found)]:
        raise DataError(
            "statistic_not_applicable",
            f"--stat {unused[0]} fits none of the study variables.",
            "Leave it out, or run it on its own.",
        )
    return found
