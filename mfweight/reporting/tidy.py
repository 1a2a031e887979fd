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
from mfweight.reporting.plain import to_plain

Row = dict[str, Any]


def tidy_rows(report: Report) -> Iterator[Row]:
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
        yield from map(_flat, report.estimates)


def _flat(estimate: Estimate) -> Row:
    row = to_plain(estimate)
    by_frame = {f"variance_{frame}": value for frame, value in estimate.variance_by_frame.items()}
    taken = {*row, *by_frame, "estimator", "automatic", "applicable", "reason", "kish_effect"} - {"group"}
    flat: Row = {}
    for key, value in row.items():
        if key == "group":
            flat |= {f"group_{name}" if name in taken else name: label for name, label in value.items()}
        elif key == "variance_by_frame":
            flat |= by_frame
        else:
            flat[key] = value
    return flat
