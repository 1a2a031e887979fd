"""The table of report formats."""

import csv
import io
import json
import os
import re
from collections.abc import Callable
from typing import Any

from mfweight.errors import UsageError
from mfweight.estimation.result import Result, tidy_rows
from mfweight.extras import require
from mfweight.reporting.document import printable
from mfweight.reporting.markdown import markdown_text
from mfweight.reporting.outline import sections
from mfweight.reporting.terminal import plain_text

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def json_text(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
    return "'" * formula + printable(value)


def csv_text(result: Result) -> str:
    rows = list(tidy_rows(result.report))
    header = list(dict.fromkeys(name for row in rows for name in row))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(row.get(name)) for name in header] for row in rows)
    return out.getvalue()


def _html(result: Result) -> str:
    from mfweight.reporting.html import html_text

    return html_text(result)


RENDERERS: dict[str, Callable[[Result], str]] = {
    "table": lambda result: plain_text(sections(result.report)),
    "json": lambda result: json_text(result.report),
    "csv": csv_text,
    "markdown": lambda result: markdown_text(f"mfweight {result.report['command']}", sections(result.report)),
    "html": _html,
}
_EXTENSIONS = {
    ".txt": "table",
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".html": "html",
    ".htm": "html",
}


def renderer_for(path: str) -> Callable[[Result], str]:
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
