"""One self-contained page: no scripts, and nothing to load."""

from collections.abc import Sequence
from html import escape

from mfweight.errors import printable
from mfweight.report import Charts, Comparison, Report, WeightedReport
from mfweight.reporting.document import Block, Code, Grid, Section
from mfweight.reporting.methods_text import methods_paragraph
from mfweight.reporting.outline import sections

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem; border-bottom: 1px solid #ccc; break-after: avoid; }
p { margin: .4rem 0; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums; font-size: .9rem; }
caption, figcaption { text-align: left; font-weight: 600; font-size: .9rem; }
caption { min-width: 18rem; }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #e6e6e6; }
th { border-bottom-color: #888; overflow-wrap: normal; }
td { white-space: nowrap; }
.span { text-align: center; border-left: 6px solid white; }
.blank { border: 0; }
tfoot { color: #555; border-top: 2px solid #888; display: table-row-group; }
.label { text-align: left; white-space: normal; min-width: 5rem; }
tr, figure { break-inside: avoid; }
figure { margin: 1rem 0; }
svg { max-width: 100%; height: auto; }
pre { background: #f5f5f5; padding: .6rem; white-space: pre-wrap; margin: .2rem 0; }
.warnings p { border-left: 4px solid #d55e00; padding-left: .6rem; }
@media print { body { margin: 0; max-width: none; font-size: 10pt; } .table { overflow: visible; } }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _table(grid: Grid) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = [' class="label"' if column < grid.labels else "" for column in range(len(cells))]
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    caption = f"<caption>{_text(grid.caption)}</caption>" if grid.caption else ""
    rows, split = [row("td", cells) for cells in grid.rows], len(grid.rows) - grid.footer
    body = "\n".join(
        ["<tbody>", *rows[:split], "</tbody>", *["<tfoot>", *rows[split:], "</tfoot>"] * bool(grid.footer)]
    )
    spans = "".join(
        f'<th colspan="{len(own)}" class="{"span" if name else "blank"}">{_text(name)}</th>'
        for name, own in grid.spans()
    )
    head = f"{caption}<thead>{spans and f'<tr>{spans}</tr>'}{row('th', grid.header)}</thead>"
    return f'<div class="table"><table>{head}{body}</table></div>'


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_text(block)}</p>"
    if isinstance(block, Code):
        text = "\n".join(map(_text, block.text.split("\n")))
        return f"<figure><figcaption>{_text(block.caption)}</figcaption><pre>{text}</pre></figure>"
    return _table(block)


def html_fragment(outline: Sequence[Section]) -> str:
    """The tables alone, for a notebook."""
    return "\n".join(f"<h4>{_text(own.title)}</h4>" + "".join(map(_block, own.blocks)) for own in outline)


def html_text(report: Report, figures_wanted: Charts) -> str:
    from mfweight.reporting.charts import styled_charts

    charts = styled_charts(report, figures_wanted)
    outline = sections(report)
    if isinstance(report, WeightedReport | Comparison):
        outline.insert(1, Section("For a methods note", [methods_paragraph(report)]))
    title = f"mfweight {report.command}"
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
    ]
    # Warnings come first, ahead of any long table.
    for section in sorted(outline, key=lambda section: section.title != "Warnings"):
        kind = ' class="warnings"' if section.title == "Warnings" else ""
        parts.append(f"<section{kind}><h2>{_text(section.title)}</h2>")
        figures = [
            f"<figure><figcaption>{_text(chart.caption)}</figcaption>{chart.svg}</figure>"
            for chart in charts.get(section.title, [])
        ]
        parts += [*map(_block, section.blocks), *figures, "</section>"]
    return "\n".join([*parts, "</body>\n</html>\n"])
