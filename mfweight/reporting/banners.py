"""Banner tables: one per question, with answers down and groups across."""

from collections.abc import Iterator, Sequence

from mfweight.report import Estimate, WeightedReport
from mfweight.reporting.document import (
    HIDDEN,
    UNDEFINED,
    Grid,
    count,
    fixed,
    marked,
    number,
    percent,
    published,
)
from mfweight.reporting.questions import (
    about,
    base_line,
    by_question,
    caption,
    footnotes,
    restrictions,
    wording,
)

WHOLE_SAMPLE = "All"


def banner_tables(report: WeightedReport) -> Iterator[Grid]:
    return (_table(report, rows) for rows in by_question(report, report.estimates, with_scores=True))


def _table(report: WeightedReport, rows: Sequence[Estimate]) -> Grid:
    """One question's answers, then any nets and its mean score, then its bases."""
    columns: dict[tuple[tuple[str, str], ...], list[Estimate]] = {}
    for row in rows:
        columns.setdefault(tuple(row.group.items()), []).append(row)
    heads, name = [column[0] for column in columns.values()], rows[0].variable
    one_letter = all(len(head.letter or "") <= 1 for head in heads)
    body, marks, summing = [], {}, set()
    for index, across in enumerate(zip(*columns.values(), strict=True)):
        whole = across[0]
        body.append(
            [_row_label(report, whole), *(published(row, _shown(row.estimate, whole)) for row in across)]
        )
        for column, row in enumerate(across, 1):
            if row.exceeds:
                marks[index, column] = row.exceeds.replace(" ", "") if one_letter else row.exceeds
        if whole.net or (whole.level is None and rows[0].level is not None):
            summing.add(index)
    footer = [
        ["Unweighted base", *(count(head.n) for head in heads)],
        ["Weighted base", *(fixed(head.weighted_n, 0) for head in heads)],
        ["Effective base", *(fixed(head.effective_n, 0) for head in heads)],
        [
            "Modelled margin" if report.opt_in else "Margin of error",
            *(_margin(column, rows[0]) for column in columns.values()),
        ],
    ]
    everyone = "Total" if restrictions(report, name) else WHOLE_SAMPLE
    titles = [
        next(iter(head.group.values()), everyone) + (f" ({head.letter})" if head.letter else "")
        for head in heads
    ]
    return Grid(
        ["", *titles],
        body + footer,
        caption=caption(report, rows[0]),
        spanners=["", *(wording(report, next(iter(head.group), "")) for head in heads)],
        footer=len(footer),
        base=base_line(report, name),
        marks=marks,
        summing=frozenset(summing),
        footnotes=[*_notes(report, bool(marks)), *footnotes(report, rows)],
        name=name or rows[0].statistic,
    )


def _row_label(report: WeightedReport, row: Estimate) -> str:
    if row.level is not None:
        return row.level
    if row.statistic == "mean" and about(report, row.variable).scored:
        return "Mean score"
    return row.statistic + (f" {row.quantile:g}" if row.quantile else "")


def _shown(value: float | None, whole: Estimate) -> str:
    """A row has one number of decimals, which the whole sample's estimate sets."""
    if whole.level is not None:
        return percent(value)
    return number(value, 2, max(whole.se or 0, 1e-4 * abs(whole.estimate or 0)))


def _margin(column: Sequence[Estimate], whole: Estimate) -> str:
    """The widest of a column's margins, leaving out a mean score beside proportions."""
    shown = [row for row in column if not row.suppressed and row.statistic == whole.statistic]
    margins = [margin for row in shown if (margin := row.margin_of_error) is not None]
    if not margins:
        return HIDDEN if column[0].suppressed else UNDEFINED
    if any(row.is_fixed for row in shown) and all(row.is_fixed or not row.estimate for row in shown):
        return "fixed"
    return marked(_shown(max(margins), whole), before="±")


def _notes(report: WeightedReport, has_letters: bool) -> Iterator[str]:
    level = 100 * report.variance.confidence
    yield (
        f"The {'modelled margin' if report.opt_in else 'margin of error'} is half of the column's widest "
        f"{level:g}% interval."
    )
    if has_letters:
        yield f"A letter names a column that the cell exceeds at the {100 - level:g}% level."
