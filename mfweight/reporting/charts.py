"""The HTML report's charts, as inline SVG."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mfweight.errors import printable
from mfweight.report import (
    Balance,
    Charts,
    ComparedEstimator,
    Comparison,
    Estimate,
    Frame,
    Measured,
    Report,
    Sensitivity,
    SplitPoint,
    SurveyReport,
    WeightedReport,
)
from mfweight.reporting.banners import WHOLE_SAMPLE
from mfweight.reporting.document import by_measure, full_name, group_name, measure_name
from mfweight.reporting.modelled_sections import OPT_IN_SECTION
from mfweight.reporting.questions import about, base_line, by_question, caption
from mfweight.reporting.weight_sections import splits_in_use

Rows = Sequence[Estimate]

# The tables hold everything; charts show this much.
MOST_CHARTS = 12
MOST_BARS = 30
ROWS_PER_PAGE = 50
MOST_PAGES = 8
_INK = "#1f5fa8"
_PALETTE = ("#1f5fa8", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#b8a900")
_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.axisbelow": True,
}


@dataclass(frozen=True)
class Chart:
    caption: str
    svg: str


def _figures(report: SurveyReport, extra: Charts) -> Iterator[tuple[str, Iterator[tuple[str, Figure]]]]:
    """Captioned figures by the title of the section that they belong to."""
    if isinstance(report, Comparison):
        chosen = max(
            (entry for entry in report.estimators if entry.estimates), key=lambda entry: entry.automatic
        )
        yield "Comparison", _compared(report.estimators)
        made = (*_variance(chosen.estimates), *_weights(extra.weights or {}))
        yield "Comparison", ((f"{title} ({chosen.name})", figure) for title, figure in made)
        yield "The split of the overlap", _theta(report.theta_curve, report)
        yield "Wrong answers about membership", _sensitivity(report.sensitivity)
    if isinstance(report, WeightedReport):
        shown = [row for row in report.estimates if not row.suppressed]
        yield "Estimates", _estimates(report, shown)
        yield "Share of the variance by frame", _variance(shown)
        yield OPT_IN_SECTION, _balance(report.opt_in.balance if report.opt_in else ())
        yield "Weights", _weights(extra.weights or {})
        yield (
            "Overlaps",
            _theta(extra.theta_curve or [], report),
        )
    yield "Frames", _overlap(report.frames)


def _draw(report: Report, extra: Charts) -> dict[str, list[Chart]]:
    sections = _figures(report, extra) if isinstance(report, SurveyReport) else ()
    figures = [(section, *figure) for section, made in sections for figure in made]
    charts: dict[str, list[Chart]] = {}
    for index, (section, title, figure) in enumerate(figures):
        charts.setdefault(section, []).append(Chart(title, _svg(figure, index)))
    return charts


def styled_charts(report: Report, figures: Charts) -> dict[str, list[Chart]]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return _draw(report, figures)


def _svg(figure: Figure, index: int) -> str:
    out = io.StringIO()
    # A fixed salt gives the same ids on every run, and different ones in each chart of a page.
    with matplotlib.rc_context({"svg.hashsalt": f"chart{index}"}):
        figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = out.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    return re.sub(r'<g id="[^"]*"', "<g", svg)


def _label(text: str, longest: int = 32) -> str:
    text = printable(text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _figure(rows: int, extra: float = 0.6) -> Figure:
    return Figure(figsize=(7.5, extra + 0.17 * max(rows, 2) + 0.05 * min(rows, 10)), layout="constrained")


def _rows_axis(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [_label(label) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="#e3e3e3")


def _ticks(row: Measured) -> Callable[[float, float], str]:
    return lambda value, _: f"{100 * value:z.10g}%" if row.level is not None else f"{value:z,.12g}"


def _intervals(axes: Axes, labels: Sequence[str], rows: Rows) -> None:
    points = [(place, row) for place, row in enumerate(rows) if row.estimate is not None]
    spans = [(place, row) for place, row in points if row.ci_low is not None and row.ci_high is not None]
    axes.hlines(
        [place for place, _ in spans],
        [row.ci_low or 0 for _, row in spans],
        [row.ci_high or 0 for _, row in spans],
        color=_INK,
    )
    axes.plot(
        [row.estimate or 0 for _, row in points],
        [place for place, _ in points],
        "o",
        color=_INK,
        markersize=4,
    )
    axes.locator_params(axis="x", nbins=6)
    axes.xaxis.set_major_formatter(_ticks(rows[0]))
    _rows_axis(axes, labels)


def _first(shown: int, of: int, what: str) -> str:
    return f" (the first {shown} of {of} {what})" if shown < of else ""


def _estimates(report: WeightedReport, estimates: Rows) -> Iterator[tuple[str, Figure]]:
    """A chart of each question's answers in the whole sample, and of the other statistics by group."""
    by_groups = bool(report.run.options.get("by"))
    answers = [] if by_groups else [row for row in estimates if row.level is not None and not row.group]
    for rows in by_question(report, answers)[:MOST_CHARTS]:
        figure = _figure(len(rows[:MOST_BARS]))
        _intervals(figure.subplots(), [row.level or "" for row in rows[:MOST_BARS]], rows[:MOST_BARS])
        yield f"{caption(report, rows[0])}. {base_line(report, rows[0].variable)}", figure
    others = [
        row
        for row in estimates
        if by_groups or (row.level is None and not about(report, row.variable).scored)
    ]
    yield from _statistics(report, others)


def _statistics(report: WeightedReport, estimates: Rows) -> Iterator[tuple[str, Figure]]:
    """One chart of them all or, where there are groups, pages of groups for each."""
    if estimates and not any(row.group for row in estimates):
        # Statistics differ in scale, so each has its own axis. A variable's quantiles share one.
        shown = [rows[:MOST_BARS] for rows in by_question(report, estimates)[:MOST_CHARTS]]
        figure = _figure(sum(map(len, shown)), 0.35 * len(shown))
        for (axes,), rows in zip(
            figure.subplots(len(shown), squeeze=False, height_ratios=[len(rows) for rows in shown]),
            shown,
            strict=True,
        ):
            _intervals(axes, list(map(measure_name, rows)), rows)
        yield (
            "Estimates with their intervals" + _first(sum(map(len, shown)), len(estimates), "estimates"),
            figure,
        )
        return
    pages = [
        (name, rows, start)
        for name, rows in by_measure(estimates).items()
        for start in range(0, min(len(rows), ROWS_PER_PAGE * MOST_PAGES), ROWS_PER_PAGE)
    ]
    for index, (name, rows, start) in enumerate(pages[:MOST_CHARTS], 1):
        page = rows[start : start + ROWS_PER_PAGE]
        figure = _figure(len(page))
        axes = figure.subplots()
        _intervals(axes, [group_name(row) or WHOLE_SAMPLE for row in page], page)
        # Every page of a measure has the same scale.
        axes.update_datalim(
            [
                (value, 0)
                for row in rows
                for value in (row.estimate, row.ci_low, row.ci_high)
                if value is not None
            ]
        )
        axes.autoscale_view(scaley=False)
        part = f", groups {start + 1} to {start + len(page)} of {len(rows)}" if len(page) < len(rows) else ""
        more = ". The tables have the rest" if index == MOST_CHARTS < len(pages) else ""
        columns = dict.fromkeys(column for row in rows for column in row.group)
        text = (report.labels or {}).get(rows[0].variable or "")
        lead = f"{text} ({name})" if text else name
        yield f"{lead} by {', '.join(columns)}, with intervals{part}{more}", figure


def _compared(estimators: Sequence[ComparedEstimator]) -> Iterator[tuple[str, Figure]]:
    panels: dict[str, dict[str, Estimate]] = {}
    for entry in estimators:
        for row in entry.estimates:
            panels.setdefault(full_name(row), {})[entry.name + " *" * entry.automatic] = row
    for title, rows in list(panels.items())[:4]:
        figure = _figure(len(rows))
        _intervals(figure.subplots(), list(rows), list(rows.values()))
        yield f"{title}: each estimator with its interval", figure


def _stacked(axes: Axes, parts: Mapping[str, Sequence[float]], title: str) -> None:
    left = [0.0] * len(next(iter(parts.values())))
    bars: list[Any] = []
    for index, values in enumerate(parts.values()):
        hatch = ("", "//", "..", "xx")[index // len(_PALETTE)]
        bars.append(
            axes.barh(range(len(left)), values, 0.7, left, color=_PALETTE[index % len(_PALETTE)], hatch=hatch)
        )
        left = [start + value for start, value in zip(left, values, strict=True)]
    legend = axes.figure.legend(
        bars, ["x"] * len(bars), loc="outside upper right", ncols=min(len(bars), 4), frameon=False
    )
    # Set afterwards, since a legend skips names that start with an underscore.
    for text, name in zip(legend.get_texts(), parts, strict=True):
        text.set_text(_label(name, 18))
    axes.set_xlabel(title)


def _variance(estimates: Rows) -> Iterator[tuple[str, Figure]]:
    """Each source's share of the first estimates' variances."""
    defined = [row for row in estimates if row.variance and not row.is_fixed]
    rows, frames = defined[:MOST_BARS], list(estimates[0].variance_by_frame) if estimates else []
    if rows and len(frames) > 1:
        figure = _figure(len(rows), 0.8 + 0.05 * len(frames))
        axes = figure.subplots()
        _stacked(
            axes,
            {
                name: [100 * (row.variance_by_frame[name] or 0) / (row.variance or 1) for row in rows]
                for name in frames
            },
            "% of the variance",
        )
        _rows_axis(axes, [full_name(row) for row in rows])
        yield "Variance by frame" + _first(len(rows), len(defined), "estimates"), figure


def _balance(balance: Sequence[Balance]) -> Iterator[tuple[str, Figure]]:
    if rows := [entry for entry in balance if entry.sd][:MOST_BARS]:
        figure = _figure(len(rows), 0.9)
        axes = figure.subplots()
        for key, colour in (("before", _PALETTE[1]), ("after", _INK)):
            gaps = [(getattr(entry, key) - entry.reference) / entry.sd for entry in rows]
            axes.plot(gaps, range(len(rows)), "o", color=colour, markersize=4, label=f"{key} weighting")
        axes.axvline(0, color="#333333", linewidth=0.8)
        axes.set_xlabel("opt-in rows less the reference, in standard deviations")
        _rows_axis(axes, [" = ".join(filter(None, (entry.covariate, entry.level))) for entry in rows])
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
        yield "Balance of the covariates" + _first(len(rows), len(balance), "terms"), figure


def _overlap(frames: Sequence[Frame]) -> Iterator[tuple[str, Figure]]:
    """Rows per domain beside a grid that marks its frames. A Venn diagram would stop at three."""
    if len(frames) < 2:
        return
    every = sorted(
        {name for frame in frames for name in frame.domains},
        key=lambda name: (-sum(f.domains.get(name, 0) for f in frames), name),
    )
    domains = every[:MOST_BARS]
    figure = _figure(len(domains), 1.5 + 0.05 * len(frames))
    grid, axes = figure.subplots(1, 2, width_ratios=[min(len(frames), 16), 22])
    for place, domain in enumerate(domains):
        inside = [index for index, frame in enumerate(frames) if f"+{frame.name}+" in f"+{domain}+"]
        grid.plot(range(len(frames)), [place] * len(frames), "o", color="#e3e3e3", markersize=5)
        grid.plot(inside, [place] * len(inside), "o-", color="#333333", markersize=5)
    _rows_axis(grid, [name if name == "not known" else "" for name in domains])
    grid.set_xticks(range(len(frames)), [_label(frame.name, 14) for frame in frames], rotation=90)
    grid.set_xlim(-0.6, len(frames) - 0.4)
    grid.grid(False)
    grid.set_frame_on(False)
    _stacked(
        axes,
        {frame.name: [frame.domains.get(name, 0) for name in domains] for frame in frames},
        "rows, by the frame that drew them",
    )
    _rows_axis(axes, [""] * len(domains))
    yield (
        "The overlap of the frames: dots mark the frames that list the units"
        + _first(len(domains), len(every), "domains by size"),
        figure,
    )


def _weights(ranges: Mapping[str, Sequence[float]]) -> Iterator[tuple[str, Figure]]:
    if ranges:
        figure = _figure(len(ranges), 0.7)
        axes = figure.subplots()
        for place, (low, lower, median, upper, high) in enumerate(ranges.values()):
            axes.plot([low, high], [place] * 2, "|-", color=_INK, linewidth=1)
            axes.plot([lower, upper], [place] * 2, color=_INK, linewidth=7, solid_capstyle="butt")
            axes.plot([median], [place], "o", color="white", markeredgecolor=_INK, markersize=5)
        _rows_axis(axes, list(ranges))
        axes.set_xlabel("weight")
        yield "Nonzero weights by frame: range, quartiles and median", figure


def _theta(curve: Sequence[SplitPoint], report: WeightedReport | Comparison) -> Iterator[tuple[str, Figure]]:
    frame, marks = report.frames[0].name, splits_in_use(report) if curve else {}
    for name, rows in list(by_measure(curve).items())[:3]:
        figure = Figure(figsize=(7.5, 2.5), layout="constrained")
        for axes, key, title in zip(
            figure.subplots(1, 2), ("estimate", "se"), ("estimate", "standard error"), strict=True
        ):
            points = [row for row in rows if getattr(row, key) is not None]
            axes.plot([row.theta for row in points], [getattr(row, key) for row in points], color=_INK)
            for colour, (estimator, (share, _)) in zip(_PALETTE[1:], marks.items(), strict=False):
                axes.axvline(share, color=colour, linestyle="--", label=f"{estimator}: {share:.2f}")
            axes.set(xlabel=f"θ, the share of {_label(frame)}", ylabel=title)
            axes.yaxis.set_major_formatter(_ticks(rows[0]))
            axes.grid(color="#e3e3e3")
        if marks:
            figure.legend(
                *axes.get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False
            )
        yield " ".join([f"{name} across the split θ.", *(said for _, said in marks.values())]), figure


def _sensitivity(points: Sequence[Sensitivity]) -> Iterator[tuple[str, Figure]]:
    for name, rows in list(by_measure(points).items())[:4]:
        figure = Figure(figsize=(7.5, 2.5), layout="constrained")
        axes, first = figure.subplots(), rows[0]
        if first.estimate is not None and first.se is not None:
            axes.axhspan(
                first.estimate - first.se,
                first.estimate + first.se,
                color="#ececec",
                label="uncorrected ± SE",
            )
        for colour, error in zip(_PALETTE, ("missed", "invented"), strict=False):
            points_of_error = [
                (100 * row.rate, row.estimate)
                for row in rows
                if row.error == error and row.estimate is not None
            ]
            axes.plot(
                *zip(*points_of_error, strict=True),
                "o-",
                color=colour,
                markersize=4,
                label=f"other frames {error}",
            )
        axes.set(xlabel="% of wrong answers", ylabel="corrected estimate")
        axes.yaxis.set_major_formatter(_ticks(first))
        figure.legend(loc="outside upper right", ncols=3, frameon=False)
        yield f"{name} across rates of wrong answers", figure
