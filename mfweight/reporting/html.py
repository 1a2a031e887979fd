"""One self-contained page: no scripts, and nothing to load."""

from collections.abc import Sequence
from html import escape

from mfweight.errors import printable
from mfweight.report import Charts, Report
from mfweight.reporting.document import Block, Code, Grid, Section
from mfweight.reporting.outline import sections, title_of

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 76rem;
  margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ccc; break-after: avoid; }
h3, figcaption { font-size: 1rem; font-weight: 600; margin: 1.4rem 0 0; break-after: avoid; }
p, h1, h3, li, figcaption { max-width: 52rem; overflow-wrap: break-word; }
p { margin: .4rem 0; }
a { color: #1f5fa8; }
nav ul { margin: .2rem 0; padding-left: 1.2rem; }
.base { color: #555; margin: 0; font-size: .9rem; break-after: avoid; }
.table { overflow-x: auto; margin: .5rem 0 .8rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; line-height: 1.3; }
th, td { padding: .2em 1ch; text-align: right; border-bottom: 1px solid #e6e6e6; vertical-align: bottom; }
thead th { border-bottom-color: #888; }
td { white-space: nowrap; }
td i { font-style: normal; font-size: .85em; color: #1f5fa8; display: inline-block; text-align: left;
  margin-left: .4ch; }
.span { text-align: center; border-left: 6px solid white; }
thead .blank { border: 0; }
.sum { font-weight: 600; }
tfoot { color: #555; border-top: 2px solid #888; display: table-row-group; }
.label { text-align: left; white-space: normal; }
td.label:first-child { position: sticky; left: 0; background: white; }
tr, figure, .short { break-inside: avoid; }
figure { margin: 1rem 0; }
svg { max-width: 100%; height: auto; }
pre { background: #f5f5f5; padding: .6rem; white-space: pre-wrap; margin: .2rem 0;
  overflow-wrap: break-word; }
.warnings p { border-left: 4px solid #d55e00; padding-left: .6rem; }
@page { margin: 12mm; }
@media print {
  body { margin: 0; padding: 0; max-width: none; font-size: 10pt; }
  table { font-size: 8.5pt; }
  .table { overflow: visible; }
  td.label:first-child { position: static; }
}
@media print and (orientation: portrait) { .wide table { font-size: 6.5pt; } }
"""
_LANDSCAPE = "@page { size: landscape; }"
# In characters: what fits a printed page on its side, what fits it upright, and the room for a row's label.
_PANEL, _UPRIGHT, _LABEL = 124, 92, 26


def _text(text: str) -> str:
    return escape(printable(text))


def _widths(grid: Grid) -> list[int]:
    """Each column's least width in characters, with its padding, such that no word is broken."""
    widths, marks = [], grid.mark_widths
    for column, cells in enumerate(zip(grid.header, *grid.rows, strict=True)):
        headings = cells[0]
        longest_word = max(map(len, headings.split()), default=0)
        if column < grid.labels:
            words = (len(word) for cell in cells for word in cell.split())
            widths.append(max(min(max(map(len, cells)), _LABEL), longest_word, *words) + 2)
        else:
            number = max(map(len, cells[1:]), default=0) + (marks[column] + 1 if column in marks else 0)
            widths.append(max(number, longest_word) + 2)
    return widths


def _panel(grid: Grid, columns: Sequence[int], widths: Sequence[int]) -> str:
    """A table of some of the grid's columns."""
    marks = grid.mark_widths

    def cell(index: int, column: int) -> str:
        if column < grid.labels:
            return f'<td class="label">{_text(grid.rows[index][column])}</td>'
        letters = ""
        if column in marks:
            letters = f'<i style="width:{1.2 * marks[column]:g}ch">{grid.marks.get((index, column), "")}</i>'
        return f"<td>{_text(grid.rows[index][column])}{letters}</td>"

    def row(index: int) -> str:
        start = '<tr class="sum">' if index in grid.summing else "<tr>"
        return start + "".join(cell(index, column) for column in columns) + "</tr>\n"

    def heading(column: int) -> str:
        kind = (
            f' class="label" style="min-width:{min(widths[column] - 2, 16)}ch"'
            if column < grid.labels
            else ""
        )
        return f"<th{kind}>{_text(grid.header[column])}</th>"

    spans = "".join(
        f'<th colspan="{len(run)}" class="{"span" if name else "blank"}">{_text(name)}</th>'
        for name, run in (grid.spans(columns) if grid.spanners else ())
    )
    head = f"<thead>{spans and f'<tr>{spans}</tr>'}<tr>{''.join(map(heading, columns))}</tr></thead>"
    body = len(grid.rows) - grid.footer
    foot = f"<tfoot>{''.join(map(row, range(body, len(grid.rows))))}</tfoot>" if grid.footer else ""
    kinds = [
        "table",
        *(["wide"] if sum(widths) > _UPRIGHT else []),
        *(["short"] if len(grid.rows) < 25 else []),
    ]
    rows = "".join(map(row, range(body)))
    return f'<div class="{" ".join(kinds)}"><table>{head}<tbody>{rows}</tbody>{foot}</table></div>'


def _block(block: Block, anchor: str = "") -> str:
    if isinstance(block, str):
        return f"<p>{_text(block)}</p>"
    if isinstance(block, Code):
        text = "\n".join(map(_text, block.text.split("\n")))
        return f"<figure><figcaption>{_text(block.caption)}</figcaption><pre>{text}</pre></figure>"
    named = f' id="{anchor}"' if anchor else ""
    parts = [f"<h3{named}>{_text(block.caption)}</h3>"] if block.caption else []
    if block.base:
        parts.append(f'<p class="base">{_text(block.base)}</p>')
    widths = _widths(block)
    return "\n".join([*parts, *(_panel(block, columns, widths) for columns in block.panels(widths, _PANEL))])


def html_fragment(outline: Sequence[Section]) -> str:
    """The tables alone, for a notebook."""
    return "\n".join(
        f"<h4>{_text(section.title)}</h4>" + "".join(map(_block, section.blocks)) for section in outline
    )


def _contents(outline: Sequence[Section]) -> str:
    """A link to each section, and to each table of results."""
    entries = []
    for number, section in enumerate(outline):
        tables = "".join(
            f'<li><a href="#t{number}-{place}">{_text(block.caption)}</a></li>'
            for place, block in enumerate(section.blocks)
            if section.results and isinstance(block, Grid) and block.caption
        )
        entries.append(
            f'<li><a href="#s{number}">{_text(section.title)}</a>{tables and f"<ul>{tables}</ul>"}</li>'
        )
    return f"<nav><h2>Contents</h2><ul>{''.join(entries)}</ul></nav>"


def html_text(report: Report, figures_wanted: Charts) -> str:
    """The title, any warnings, the contents, the tables, and then how they were made."""
    from mfweight.reporting.charts import styled_charts

    charts, whole, title = styled_charts(report, figures_wanted), sections(report), _text(title_of(report))
    outline = [section for section in whole if section.title != "Warnings"]
    body = []
    for number, section in enumerate(outline):
        body.append(f'<section><h2 id="s{number}">{_text(section.title)}</h2>')
        body += [_block(block, f"t{number}-{place}") for place, block in enumerate(section.blocks)]
        body += [
            f"<figure><figcaption>{_text(chart.caption)}</figcaption>{chart.svg}</figure>"
            for chart in charts.get(section.title, [])
        ]
        body.append("</section>")
    warnings = [
        f'<section class="warnings"><h2>Warnings</h2>{"".join(map(_block, section.blocks))}</section>'
        for section in whole
        if section.title == "Warnings"
    ]
    style = _STYLE + (_LANDSCAPE if any('<div class="table wide' in part for part in body) else "")
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{style}</style>\n</head>\n<body>\n<h1>{title}</h1>",
    ]
    return "\n".join([*head, *warnings, _contents(outline), *body, "</body>\n</html>\n"])
