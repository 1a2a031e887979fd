"""The table of report formats."""

import csv
import io
import json
import os
import re
from collections.abc import Callable
from typing import Any

from mfweight.errors import UsageError, printable
from mfweight.extras import require
from mfweight.report import Charts, Report
from mfweight.reporting.html import html_text
from mfweight.reporting.markdown import markdown_text
from mfweight.reporting.outline import sections
from mfweight.reporting.plain import to_plain
from mfweight.reporting.terminal import plain_text
from mfweight.reporting.tidy import tidy_rows

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def json_text(value: Any) -> str:
    return json.dumps(to_plain(value), indent=1, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
    return "'" * formula + printable(value)


def csv_text(report: Report) -> str:
    rows = list(tidy_rows(report))
    header = list(dict.fromkeys(name for row in rows for name in row))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(row.get(name)) for name in header] for row in rows)
    return out.getvalue()


Renderer = Callable[[Report, Charts], str]
RENDERERS: dict[str, Renderer] = {
    "table": lambda report, _: plain_text(sections(report)),
    "json": lambda report, _: json_text(report),
    "csv": lambda report, _: csv_text(report),
    "markdown": lambda report, _: markdown_text(f"mfweight {report.command}", sections(report)),
    "html": html_text,
}
_EXTENSIONS = {
    ".txt": "table",
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".html": "html",
    ".htm": "html",
}


def renderer_for(path: str) -> Renderer:
    if (kind := _EXTENSIONS.get(os.path.splitext(path)[1].lower())) is None:
        raise UsageError(
            "unknown_output_format",
            "a report's kind follows its extension.",
            f"End the name in one of {', '.join(_EXTENSIONS)}.",
            file=path,
        )
    if kind == "html":
        require("matplotlib", "html", "An HTML report")
    return RENDERERS[kind]
