"""The outcome of a command, as the Python API gives it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import polars as pl

from mfweight.report import Charts, Report
from mfweight.reporting.html import html_fragment
from mfweight.reporting.outline import terminal_sections
from mfweight.reporting.plain import read_report, to_plain
from mfweight.reporting.terminal import plain_text
from mfweight.reporting.tidy import tidy_rows


class Result:
    """It prints as the terminal would. `to_dict` is the JSON report, `to_polars` its main table, `typed` its
    records.
    """

    def __init__(
        self, report: Report | Mapping[str, Any], charts: Charts | Mapping[str, Any] | None = None
    ) -> None:
        """`report` may be a stored JSON report."""
        self.typed = read_report(report) if isinstance(report, Mapping) else report
        self._charts = charts or {}

    @cached_property
    def report(self) -> Mapping[str, Any]:
        return self.to_dict()

    @property
    def charts(self) -> Mapping[str, Any]:
        return dict(to_plain(self._charts))

    @property
    def warnings(self) -> list[dict[str, str]]:
        return list(to_plain(self.typed.warnings))

    def to_dict(self) -> dict[str, Any]:
        return dict(to_plain(self.typed))

    def to_polars(self) -> pl.DataFrame:
        table = pl.DataFrame(list(tidy_rows(self.typed)), infer_schema_length=None)
        words = ("variable", "level", "reason", "suppression_reason")
        blank = [index for index, kind in enumerate(table.dtypes) if kind == pl.Null]
        return table.with_columns(
            table.to_series(i).cast(pl.String if table.columns[i] in words else pl.Float64) for i in blank
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and (self.report, self.charts) == (other.report, other.charts)

    def __repr__(self) -> str:
        return plain_text(terminal_sections(self.typed, details=False), self.typed.title).rstrip()

    def _repr_html_(self) -> str:
        return html_fragment(terminal_sections(self.typed, details=False))
