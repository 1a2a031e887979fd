"""A report's main table, one flat row per entry."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import islice
from operator import attrgetter
from typing import Any

from mfweight.report import (
    Comparison,
    Difference,
    Estimate,
    Inspection,
    PlanningReport,
    Report,
    Simulation,
    Test,
    Unblended,
    WeightedReport,
)
from mfweight.reporting.document import group_name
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
        for candidate in report.estimators:
            yield {
                "name": candidate.name,
                "applicable": candidate.applicable,
                "automatic": candidate.automatic,
                "reason": candidate.reason,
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
            yield from [named | row | kish for row in _flat(entry.estimates)] or [named]
    elif isinstance(report, WeightedReport) and report.command == "weights":
        yield from (
            {"frame": name} | to_plain(summary) for name, summary in (report.weights.by_frame or {}).items()
        )
    elif isinstance(report, WeightedReport):
        tables = _tables(report)
        for name, rows in tables.items():
            named = {"table": name} if len(tables) > 1 else {}
            yield from (row | named for row in islice(rows, 1 if layout_only else None))


def _tables(report: WeightedReport) -> dict[str, Iterator[Row]]:
    if report.plans:
        return {
            "allocation": (
                fields_of(of_frame) | {"plan": plan.name}
                for plan in report.plans
                for of_frame in plan.allocation
            ),
            "precision": (
                {"plan": plan.name} | fields_of(precision) | {"group": group_name(precision)}
                for plan in report.plans
                for precision in plan.precision
            ),
        }
    beside = (
        ["table", *(each.name for kind in (Difference, Test, Unblended) for each in fields(kind))]
        if report.tests or report.differences or report.unblended
        else []
    )
    tests = (fields_of(test) | {"by": ", ".join(test.by)} for test in report.tests or ())
    unblended = (fields_of(row) | {"group": ", ".join(row.group.values())} for row in report.unblended or ())
    return (
        (
            {"coefficients": map(fields_of, report.coefficients)}
            if report.coefficients
            else {"estimates": _flat(report.estimates, beside)}
        )
        | ({"differences": _flat(report.differences, beside)} if report.differences else {})
        | ({"tests": tests} if report.tests else {})
        | ({"unblended": unblended} if report.unblended else {})
    )


def _flat(estimates: Sequence[Estimate], beside: Sequence[str] = ()) -> Iterator[Row]:
    """All with the same columns: what is estimated, the groups, the figures, and the variance by frame.

    A grouping column is renamed where one of these, or one `beside` them, has its name.
    """
    if not estimates:
        return
    first = estimates[0]
    names = [
        each.name
        for each in fields(first)
        if each.name not in ("group", "variance_by_frame")
        and ("optional" not in each.metadata or any(getattr(row, each.name) is not None for row in estimates))
    ]
    by_frame, split = [f"variance_{name}" for name in first.variance_by_frame], names.index("n") + 1
    taken = {*names, *by_frame, *_COMPARED, *beside}
    columns = list(
        dict.fromkeys(
            name for layout in dict.fromkeys(tuple(row.group) for row in estimates) for name in layout
        )
    )
    header = [
        *names[:4],
        *(f"group_{name}" if name in taken else name for name in columns),
        *names[4:split],
        *by_frame,
        *names[split:],
    ]
    read = attrgetter(*names)
    for row in estimates:
        values = read(row)
        cells = (
            *values[:4],
            *map(row.group.get, columns),
            *values[4:split],
            *row.variance_by_frame.values(),
            *values[split:],
        )
        flat = dict(zip(header, cells, strict=True))
        yield flat | {"against": ", ".join(row.against.values())} if isinstance(row, Difference) else flat
