"""The outcome of a command."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import polars as pl

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Result:
    """`to_dict` is the JSON report and `to_polars` its main table."""

    report: Mapping[str, Any]
    # Figures that only the HTML report's charts need.
    charts: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return deepcopy(dict(self.report))

    def to_polars(self) -> pl.DataFrame:
        rows = list(tidy_rows(self.report))
        table = pl.DataFrame(rows, infer_schema_length=None)
        words = ("variable", "level", "reason")
        blank = [index for index, kind in enumerate(table.dtypes) if kind == pl.Null]
        return table.with_columns(
            table.to_series(i).cast(pl.String if table.columns[i] in words else pl.Float64) for i in blank
        )

    @property
    def warnings(self) -> list[dict[str, str]]:
        return deepcopy(list(self.report["warnings"]))


def tidy_rows(report: Mapping[str, Any]) -> Iterable[dict[str, Any]]:
    """The report's main table, one flat row per entry."""
    if "results" in report:
        return report["results"]  # type: ignore[no-any-return]
    if "planning" in report:
        return report["planning"]["parameters"]  # type: ignore[no-any-return]
    if report["command"] == "inspect":
        return (
            {key: entry[key] for key in ("name", "applicable", "automatic", "reason")}
            for entry in report["estimators"]
        )
    if report["command"] == "compare":
        return (
            {
                "estimator": entry["name"],
                "automatic": entry["automatic"],
                "applicable": entry["applicable"],
                "reason": entry["reason"],
            }
            | (_flat(row) | {"kish_effect": entry["weights"]["kish_effect"]} if row else {})
            for entry in report["estimators"]
            for row in entry["estimates"] or [None]
        )
    if report["command"] == "weights":
        return ({"frame": name} | summary for name, summary in report["weights"]["by_frame"].items())
    return map(_flat, report["estimates"])


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    by_frame = {f"variance_{frame}": value for frame, value in row["variance_by_frame"].items()}
    taken = {*row, *by_frame, "estimator", "automatic", "applicable", "reason", "kish_effect"} - {"group"}
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if key == "group":
            flat |= {f"group_{name}" if name in taken else name: label for name, label in value.items()}
        else:
            flat |= by_frame if key == "variance_by_frame" else {key: value}
    return flat
