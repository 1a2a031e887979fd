"""A report's main table, one flat row per entry."""

from collections.abc import Iterator
from typing import Any

from mfweight.report import (
    Comparison,
    Estimate,
    Inspection,
    PlanningReport,
    Report,
    Simulation,
    WeightedReport,
)
from mfweight.reporting.plain import fields_of, to_plain

Row = dict[str, Any]
_COMPARED = (
    "estimator",
    "automatic",
    "applicable",
    "reason",
    "kish_effect",
    "optimistic",
    "variance_by_frame",
)


def tidy_rows(report: Report, layout_only: bool = False) -> Iterator[Row]:
    """With `layout_only`, only enough rows to show every column."""
    if isinstance(report, Simulation):
        yield from map(to_plain, report.results)
    elif isinstance(report, PlanningReport):
        yield from map(to_plain, report.planning.parameters)
    elif isinstance(report, Inspection):
        for own in report.estimators:
            yield {
                "name": own.name,
                "applicable": own.applicable,
                "automatic": own.automatic,
                "reason": own.reason,
            }
    elif isinstance(report, Comparison):
        for entry in report.estimators:
            named = {
                "estimator": entry.name,
                "automatic": entry.automatic,
                "applicable": entry.applicable,
                "reason": entry.reason,
            }
            kish = (
                {"kish_effect": entry.weights.kish_effect, "optimistic": entry.optimistic}
                if entry.weights
                else {}
            )
            yield from [named | _flat(row) | kish for row in entry.estimates] or [named]
    elif isinstance(report, WeightedReport) and report.command == "weights":
        yield from ({"frame": name} | to_plain(own) for name, own in (report.weights.by_frame or {}).items())
    elif isinstance(report, WeightedReport):
        yield from map(
            _flat,
            {tuple(own.group): own for own in report.estimates}.values() if layout_only else report.estimates,
        )


def _flat(estimate: Estimate) -> Row:
    row = fields_of(estimate)
    group, by_frame = (
        row.pop("group"),
        {f"variance_{name}": own for name, own in row.pop("variance_by_frame").items()},
    )
    flat = {name: row.pop(name) for name in ("variable", "statistic", "level", "quantile")}
    for name, label in group.items():
        taken = name in flat or name in row or name in by_frame or name in _COMPARED
        flat[f"group_{name}" if taken else name] = label
    later = {name: row.pop(name) for name in list(row)[list(row).index("n") + 1 :]}
    return flat | row | by_frame | later
