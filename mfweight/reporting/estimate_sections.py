"""Report sections on estimates, and on how groups differ."""

from collections.abc import Iterator, Sequence

from mfweight.report import Difference, Estimate, Test, WeightedReport
from mfweight.reporting.banners import banner_notes, banner_tables, by_question, question
from mfweight.reporting.document import (
    FOR_REVIEW,
    HIDDEN,
    Block,
    Grid,
    Section,
    count,
    figure,
    fixed,
    group_name,
    measure_name,
    number,
    p_value,
    percent,
    published,
    standard_error,
)

INTERVALS = {
    "percentile": "percentiles of the replicates",
    "korn-graubard": "Korn and Graubard's for proportions",
    "wilson": "Wilson's for proportions",
    "wald": "Wald's for proportions",
}
_METHODS = {"rao-scott": "Rao-Scott", "wald": "Wald"}
# A caption, the headings of the label columns, and labelled rows.
Listing = tuple[str, list[str], list[tuple[list[str], Estimate]]]


def _listings(report: WeightedReport, rows: Sequence[Estimate]) -> Iterator[Listing]:
    """A table per question. Without groups, statistics that are no proportions share one."""
    plain = [row for row in rows if not row.group and row.level is None]
    if plain:
        yield "", [""], [([measure_name(row)], row) for row in plain]
    for own in by_question([row for row in rows if row.group or row.level is not None]):
        for columns in dict.fromkeys(tuple(row.group) for row in own):
            groups: dict[str, list[Estimate]] = {}
            for row in (row for row in own if tuple(row.group) == columns):
                groups.setdefault(group_name(row), []).append(row)
            inner = own[0].level is not None or len({row.quantile for row in own}) > 1
            labelled = [
                (
                    [
                        *[name] * bool(columns),
                        *[f"{row.quantile:g}" if row.level is None else row.level] * inner,
                    ]
                    if inner
                    else [name],
                    row,
                )
                for name, members in groups.items()
                for row in members
            ]
            caption = question(report, own[0]) if inner or own[0].quantile is None else measure_name(own[0])
            yield caption, [*[", ".join(columns)] * bool(columns), *[""] * inner], labelled


def _level(report: WeightedReport) -> str:
    return f"{100 * report.variance.confidence:g}%"


def _figures(row: Estimate) -> list[str]:
    """The estimate, its standard error and its interval."""
    if row.suppressed:
        return [HIDDEN] * 4
    shown = published(row, figure(row, row.estimate))
    return [shown, standard_error(row), figure(row, row.ci_low), figure(row, row.ci_high)]


def _small_cells(rows: Sequence[Estimate]) -> Iterator[str]:
    for mark, hidden, lead in ((HIDDEN, True, "Suppressed as unreliable"), (FOR_REVIEW, False, "For review")):
        reasons = {
            row.suppression_reason.removeprefix("review: "): None
            for row in rows
            if row.suppression_reason and row.suppressed is hidden
        }
        if reasons:
            yield f"{mark} {lead}: {'; '.join(reasons)}."


def estimates(report: WeightedReport) -> Iterator[Section]:
    def cells(row: Estimate) -> list[str]:
        estimate, se, low, high = _figures(row)
        cv, deff = (HIDDEN, HIDDEN) if row.suppressed else (percent(row.cv), fixed(row.deff, 2))
        return [estimate, se, cv, low, high, fixed(row.df, 0), deff, count(row.n)]

    header = ["estimate", "SE", "CV", f"{_level(report)} low", "high", "df", "deff", "n"]
    blocks: list[Block]
    if report.run.options.get("banner"):
        blocks = [*banner_tables(report), *banner_notes(report)]
    else:
        blocks = [
            Grid([*first, *header], [[*labels, *cells(row)] for labels, row in rows], len(first), caption)
            for caption, first, rows in _listings(report, report.estimates)
        ]
    blocks += _small_cells(report.estimates)
    if errors := [row.se_mc_error / row.se for row in report.estimates if row.se_mc_error and row.se]:
        blocks.append(f"The Monte Carlo error of a standard error is up to {percent(max(errors))} of it.")
    if kind := INTERVALS.get(report.variance.interval):
        blocks.append(f"The intervals are {kind}.")
    if report.estimates:
        yield Section("Estimates", blocks, True)


def differences(report: WeightedReport) -> Iterator[Section]:
    by_reference: dict[tuple[tuple[str, str], ...], list[Estimate]] = {}
    for row in report.differences or ():
        by_reference.setdefault(tuple(row.against.items()), []).append(row)

    def cells(row: Estimate) -> list[str]:
        assert isinstance(row, Difference)
        return [*_figures(row), fixed(row.df, 0), HIDDEN if row.suppressed else p_value(row.p_value)]

    blocks: list[Block] = [
        Grid(
            [*first, "difference", "SE", f"{_level(report)} low", "high", "df", "p"],
            [[*labels, *cells(row)] for labels, row in rows],
            len(first),
            f"{caption}: each group less {', '.join(label for _, label in against)}",
        )
        for against, own in by_reference.items()
        for caption, first, rows in _listings(report, own)
    ]
    if blocks:
        points = " Proportions differ in percentage points." * any(
            row.level is not None for row in report.differences or ()
        )
        yield Section(
            "Differences",
            [
                *blocks,
                f"The p-values are two-sided, and not adjusted for their number.{points}",
                *_small_cells(report.differences or ()),
            ],
            True,
        )


def test_cells(test: Test) -> list[str]:
    return [
        number(test.f, 3),
        fixed(test.df1, 2 * bool((test.df1 or 0) % 1)),
        fixed(test.df2, 1),
        p_value(test.p_value),
    ]


def tests(report: WeightedReport) -> Iterator[Section]:
    rows = [
        [
            " ".join(
                filter(None, (own.variable, own.statistic, f"{own.quantile:g}" if own.quantile else ""))
            ),
            ", ".join(own.by),
            _METHODS[own.method],
            *test_cells(own),
        ]
        for own in report.tests or ()
    ]
    if rows:
        yield Section(
            "Tests",
            [Grid(["", "by", "test", "F", "df1", "df2", "p"], rows, 3, "Do the groups differ?")],
            True,
        )


def variance_shares(report: WeightedReport) -> Iterator[Section]:
    def cells(row: Estimate) -> list[str]:
        return [
            HIDDEN
            if row.suppressed
            else percent(part / row.variance if row.variance and part is not None else None, 0)
            for part in row.variance_by_frame.values()
        ]

    names = [frame.name for frame in report.frames]
    shown = [row for row in report.estimates if not (row.group and report.run.options.get("banner"))]
    if shown and len(names) > 1:
        grids = [
            Grid([*first, *names], [[*labels, *cells(row)] for labels, row in rows], len(first), caption)
            for caption, first, rows in _listings(report, shown)
        ]
        yield Section("Share of the variance by frame", grids)
