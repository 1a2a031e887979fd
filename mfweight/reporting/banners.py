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

WHOLE_SAMPLE = "All"


def by_question(rows: Sequence[Estimate]) -> list[list[Estimate]]:
    questions: dict[tuple[str | None, str], list[Estimate]] = {}
    for row in rows:
        questions.setdefault((row.variable, row.statistic), []).append(row)
    return list(questions.values())


def question(report: WeightedReport, row: Estimate) -> str:
    label = (report.labels or {}).get(row.variable or "")
    name = " ".join(filter(None, (row.variable, row.statistic * (row.level is None))))
    return f"{name}: {label}" if label else name


def banner_tables(report: WeightedReport) -> Iterator[Grid]:
    for rows in by_question(report.estimates):
        columns: dict[tuple[tuple[str, str], ...], list[Estimate]] = {}
        for row in rows:
            columns.setdefault(tuple(row.group.items()), []).append(row)
        body = []
        for across in zip(*columns.values(), strict=True):
            first = across[0]
            answer = first.statistic + (f" {first.quantile:g}" if first.quantile else "")
            body.append(
                [
                    answer if first.level is None else first.level,
                    *(published(row, _shown(row.estimate, rows[0])) for row in across),
                ]
            )
            if any(row.exceeds for row in across):
                body.append(["", *(row.exceeds or "" for row in across)])
        heads = [own[0] for own in columns.values()]
        footer = [
            ["Unweighted base", *(count(row.n) for row in heads)],
            ["Effective base", *(fixed(row.effective_n, 0) for row in heads)],
            ["Margin of error", *(_margin(own, rows[0]) for own in columns.values())],
        ]
        yield Grid(
            [
                "",
                *(
                    next(iter(row.group.values()), WHOLE_SAMPLE) + f" ({row.letter})" * bool(row.letter)
                    for row in heads
                ),
            ],
            body + footer,
            caption=question(report, rows[0]),
            spanners=[
                "",
                *((report.labels or {}).get(name := next(iter(row.group), ""), name) for row in heads),
            ],
            footer=len(footer),
        )


def _shown(value: float | None, whole: Estimate) -> str:
    """A table has one number of decimals, which the whole sample's estimate sets."""
    if whole.level is not None:
        return percent(value)
    return number(value, 2, max(whole.se or 0, 1e-4 * abs(whole.estimate or 0)))


def _margin(column: Sequence[Estimate], whole: Estimate) -> str:
    reaches = [
        (row.ci_high - row.ci_low) / 2
        for row in column
        if not row.suppressed and row.ci_low is not None and row.ci_high is not None
    ]
    if not reaches:
        return HIDDEN if column[0].suppressed else UNDEFINED
    return marked(_shown(max(reaches), whole), before="±")


def banner_notes(report: WeightedReport) -> Iterator[str]:
    level = 100 * report.variance.confidence
    yield (
        f"The margin of error is half of the column's widest {level:g}% interval. The effective base is "
        "Kish's, which allows for the weights alone."
    )
    if any(row.letter for row in report.estimates):
        yield (
            "A letter under a cell names a column of the same banner that it exceeds: two-sided t tests "
            f"at the {100 - level:g}% level, with Bonferroni's adjustment for the pairs of columns."
        )
