"""The table of report formats."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from mfweight.errors import UsageError, printable
from mfweight.extras import require
from mfweight.report import Charts, Report
from mfweight.reporting.html import html_text
from mfweight.reporting.markdown import markdown_text
from mfweight.reporting.outline import sections, title_of
from mfweight.reporting.plain import fields_of
from mfweight.reporting.terminal import plain_text
from mfweight.reporting.tidy import tidy_rows
from mfweight.reporting.workbook import workbook

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def json_text(value: Any) -> Iterator[str]:
    pieces = json.JSONEncoder(indent=1, allow_nan=False, default=fields_of).iterencode(value)
    while batch := "".join(islice(pieces, 10_000)):
        yield batch
    yield "\n"


def _text_cell(value: str | bool) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, bool):
        return str(value).lower()

    formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
    return "'" * formula + printable(value)


def csv_text(report: Report) -> Iterator[str]:
    header = list(dict.fromkeys(name for row in tidy_rows(report, layout_only=True) for name in row))
    return csv_lines(chain([header], (map(row.get, header) for row in tidy_rows(report))))


def csv_lines(rows: Iterator[Iterable[Any]]) -> Iterator[str]:
    cell = lru_cache(maxsize=4096)(_text_cell)
    while batch := list(islice(rows, 10_000)):
        csv.writer(out := io.StringIO(), lineterminator="\n").writerows(
            [cell(value) if isinstance(value, str | bool) else value for value in row] for row in batch
        )
        yield out.getvalue()


Renderer = Callable[[Report, Charts], Iterable[str | bytes]]
RENDERERS: dict[str, Renderer] = {
    "table": lambda report, _: [
        plain_text(sections(report), report.title if report.command != "simulate" else None)
    ],
    "json": lambda report, _: json_text(report),
    "csv": lambda report, _: csv_text(report),
    "markdown": lambda report, _: [markdown_text(title_of(report), sections(report))],
    "html": lambda report, charts: [html_text(report, charts)],
    "xlsx": lambda report, _: [workbook(report)],
}
_EXTENSIONS = {
    ".txt": "table",
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".html": "html",
    ".htm": "html",
    ".xlsx": "xlsx",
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
