"""Report sections on estimates, and on how groups differ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from mfweight.report import Difference, Estimate, Test, WeightedReport
from mfweight.reporting.banners import banner_tables
from mfweight.reporting.document import (
    HIDDEN,
    Grid,
    Section,
    count,
    figure,
    fixed,
    full_name,
    group_name,
    measure_name,
    number,
    p_value,
    percent,
    published,
    standard_error,
    with_footnotes,
)
from mfweight.reporting.questions import base_line, by_question, caption, footnotes

INTERVALS = {
    "skewed": "stretched for skewness for totals, means and ratios",
    "percentile": "percentiles of the replicates",
    "korn-graubard": "Korn and Graubard's for proportions",
    "wilson": "Wilson's for proportions",
    "wald": "Wald's for proportions",
}
VARIANCE_SHARES = "Share of the variance by frame"
_METHODS = {"rao-scott": "Rao-Scott", "wald": "Wald"}
# With more estimates than this, the terminal leaves each frame's share of the variance to --details.
_FEW_ESTIMATES = 12


class _Listing(NamedTuple):
    """A table with an estimate on each line."""

    caption: str
    # The headings of the label columns, and each row after its labels.
    headings: list[str]
    rows: list[tuple[list[str], Estimate]]

    def grid(
        self, report: WeightedReport, header: Sequence[str], cells: Callable[[Estimate], list[str]]
    ) -> Grid:
        estimates = [row for _, row in self.rows]
        return Grid(
            [*self.headings, *header],
            [[*labels, *cells(row)] for labels, row in self.rows],
            len(self.headings),
            self.caption,
            base=base_line(report, estimates[0].variable),
            summing=frozenset(index for index, row in enumerate(estimates) if row.net),
            footnotes=list(footnotes(report, estimates)),
            name=(estimates[0].variable or "") if self.caption else "",
        )


def _listings(report: WeightedReport, rows: Sequence[Estimate]) -> Iterator[_Listing]:
    """A table per question. Without groups, statistics that have no levels share one for each base."""
    by_base: dict[str, list[tuple[list[str], Estimate]]] = {}
    for row in rows:
        if not row.group and row.level is None:
            by_base.setdefault(base_line(report, row.variable), []).append(([measure_name(row)], row))
    yield from (_Listing("", [""], labelled) for labelled in by_base.values())
    for of_question in by_question(report, [row for row in rows if row.group or row.level is not None]):
        first = of_question[0]
        has_levels = first.level is not None or len({row.quantile for row in of_question}) > 1
        title = caption(report, first) if has_levels or first.quantile is None else measure_name(first)
        for columns in dict.fromkeys(tuple(row.group) for row in of_question):
            groups: dict[str, list[Estimate]] = {}
            for row in of_question:
                if tuple(row.group) == columns:
                    groups.setdefault(group_name(row), []).append(row)
            headings = ([", ".join(columns)] if columns else []) + ([""] if has_levels else [])
            labelled = [(_labels(row, has_levels), row) for members in groups.values() for row in members]
            yield _Listing(title, headings, labelled)


def _labels(row: Estimate, with_level: bool) -> list[str]:
    labels = [group_name(row)] if row.group else []
    if with_level:
        labels.append(f"{row.quantile:g}" if row.level is None else row.level)
    return labels


def _level(report: WeightedReport) -> str:
    return f"{100 * report.variance.confidence:g}%"


def _figures(row: Estimate) -> list[str]:
    """The estimate, its standard error and its interval."""
    if row.suppressed:
        return [HIDDEN] * 4
    shown = published(row, figure(row, row.estimate))
    return [shown, standard_error(row), figure(row, row.ci_low), figure(row, row.ci_high)]


def estimates(report: WeightedReport) -> Iterator[Section]:
    """The banner tables, or else a line for each estimate."""

    def cells(row: Estimate) -> list[str]:
        estimate, se, low, high = _figures(row)
        cv, deff = (HIDDEN, HIDDEN) if row.suppressed else (percent(row.cv), fixed(row.deff, 2))
        return [estimate, se, cv, low, high, fixed(row.df, 0), deff, count(row.n)]

    header = ["estimate", "SE", "CV", f"{_level(report)} low", "high", "df", "deff", "n"]
    if report.run.options.get("banner"):
        blocks = with_footnotes(list(banner_tables(report)))
    else:
        blocks = with_footnotes(
            [table.grid(report, header, cells) for table in _listings(report, report.estimates)]
        )
    if errors := [row.se_mc_error / row.se for row in report.estimates if row.se_mc_error and row.se]:
        blocks.append(f"The Monte Carlo error of a standard error is up to {percent(max(errors))} of it.")
    if kind := INTERVALS.get(report.variance.interval):
        blocks.append(f"The intervals are {kind}.")
    if report.estimates:
        yield Section("Estimates", blocks, True)


def differences(report: WeightedReport) -> Iterator[Section]:
    """A table for each question and reference group."""
    by_reference: dict[tuple[str, tuple[str, ...]], list[Estimate]] = {}
    for row in report.differences or ():
        named = {column: label for column, label in row.against.items() if column not in (row.within or ())}
        reference = ", ".join(named.values())
        if row.within:
            reference = f"{next(iter(named))} {reference} of the same {' and '.join(row.within)}"
        by_reference.setdefault((reference, tuple(named)), []).append(row)

    def cells(row: Estimate) -> list[str]:
        assert isinstance(row, Difference)
        return [*_figures(row), fixed(row.df, 0), HIDDEN if row.suppressed else p_value(row.p_value)]

    header, grids = ["difference", "SE", f"{_level(report)} low", "high", "df", "p"], []
    for (reference, _), rows in by_reference.items():
        for table in _listings(report, rows):
            grid = table.grid(report, header, cells)
            grids.append(
                replace(
                    grid,
                    caption=f"{grid.caption}: each group less {reference}",
                    name=f"{grid.name} differences",
                )
            )
    if grids:
        remark = "The p-values are two-sided, and not adjusted for their number."
        if any(row.level is not None for row in report.differences or ()):
            remark += " Proportions differ in percentage points."
        yield Section("Differences", [*with_footnotes(grids), remark], True)


def test_cells(test: Test) -> list[str]:
    return [
        number(test.f, 3),
        fixed(test.df1, 2 if (test.df1 or 0) % 1 else 0),
        fixed(test.df2, 1),
        p_value(test.p_value),
    ]


def tests(report: WeightedReport) -> Iterator[Section]:
    def tested(test: Test) -> str:
        if test.level is not None:
            return f"{test.variable} = {test.level}"
        return " ".join(
            filter(None, (test.variable, test.statistic, f"{test.quantile:g}" if test.quantile else ""))
        )

    rows = [
        [tested(test), ", ".join(test.by), _METHODS[test.method], *test_cells(test)]
        for test in report.tests or ()
    ]
    if rows:
        header = ["", "by", "test", "F", "df1", "df2", "p"]
        grid = Grid(header, rows, 3, "Do the groups differ?", base=base_line(report, None), name="Tests")
        yield Section("Tests", [grid], True)


def _of_variance(report: WeightedReport) -> list[Estimate]:
    """The estimates whose variance is shown by source: in a banner, those of the whole sample."""
    shown = [row for row in report.estimates if not (row.group and report.run.options.get("banner"))]
    return shown if shown and len(shown[0].variance_by_frame) > 1 else []


def _variance_cells(row: Estimate) -> list[str]:
    if row.suppressed:
        return [HIDDEN] * len(row.variance_by_frame)
    total = None if row.is_fixed else row.variance
    return [
        percent(part / total if total and part is not None else None, 0)
        for part in row.variance_by_frame.values()
    ]


def variance_shares(report: WeightedReport) -> Iterator[Section]:
    if shown := _of_variance(report):
        grids = (
            table.grid(report, list(shown[0].variance_by_frame), _variance_cells)
            for table in _listings(report, shown)
        )
        yield Section(VARIANCE_SHARES, [replace(grid, base="", footnotes=()) for grid in grids])


def few_variance_shares(report: WeightedReport) -> Iterator[Section]:
    """The same in one table, where the estimates are few."""
    if 0 < len(shown := _of_variance(report)) <= _FEW_ESTIMATES:
        rows = [[full_name(row), *_variance_cells(row)] for row in shown]
        yield Section("", [Grid([VARIANCE_SHARES, *shown[0].variance_by_frame], rows)])
