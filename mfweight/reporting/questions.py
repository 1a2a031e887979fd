"""Estimates as questions: their wording, their base, their order and their footnotes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mfweight.report import Difference, Estimate, Question, WeightedReport
from mfweight.reporting.document import FOR_REVIEW, HIDDEN

_NOTHING = Question()


def about(report: WeightedReport, name: str | None) -> Question:
    return (report.questions or {}).get(name or "", _NOTHING)


def wording(report: WeightedReport, name: str) -> str:
    return (report.labels or {}).get(name, name)


def by_question(
    report: WeightedReport, rows: Sequence[Estimate], with_scores: bool = False
) -> list[list[Estimate]]:
    """The rows of each table, in the stored order. `with_scores` puts a mean score with its proportions."""
    questions: dict[tuple[str | None, str], list[Estimate]] = {}
    for row in rows:
        joins = with_scores and row.statistic == "mean" and about(report, row.variable).scored
        questions.setdefault((row.variable, "proportion" if joins else row.statistic), []).append(row)
    return [_in_stored_order(report, of_question) for of_question in questions.values()]


def _in_stored_order(report: WeightedReport, rows: list[Estimate]) -> list[Estimate]:
    """Sort the levels and the groups, where their files store an order. Levels that nobody chose get 0%."""
    if not any(question.order for question in (report.questions or {}).values()):
        return rows
    order = about(report, rows[0].variable).order or []
    levels = list(dict.fromkeys(row.level for row in rows))
    if (
        order
        and {row.level for row in rows if row.level is not None and not row.net} <= set(order)
        and levels[0] is not None
    ):
        first = [row for row in rows if row.level == levels[0] and not isinstance(row, Difference)]
        rows = [*rows, *(_unchosen(row, level) for level in order if level not in levels for row in first)]
        levels = list(dict.fromkeys([*order, *levels]))
    layouts = list(dict.fromkeys(tuple(row.group) for row in rows))
    ranks = {}
    for column in {column for layout in layouts for column in layout}:
        seen, stored = (
            list(dict.fromkeys(row.group[column] for row in rows if column in row.group)),
            about(report, column).order,
        )
        ranks[column] = {
            label: rank for rank, label in enumerate(stored if stored and set(seen) <= set(stored) else seen)
        }

    def place(row: Estimate) -> tuple[int, int, list[int]]:
        return (
            levels.index(row.level),
            layouts.index(tuple(row.group)),
            [ranks[column][label] for column, label in row.group.items()],
        )

    return sorted(rows, key=place)


def _unchosen(beside: Estimate, level: str) -> Estimate:
    """A row for a stored level that no row has, in the group of another."""
    zero = None if beside.estimate is None else 0.0
    reason = beside.suppression_reason if beside.suppressed else None
    blank = dict.fromkeys(("se", "variance", "cv", "ci_low", "ci_high", "df", "deff", "exceeds"))
    return replace(beside, level=level, estimate=zero, suppression_reason=reason, **blank)  # type: ignore[arg-type]


def caption(report: WeightedReport, row: Estimate) -> str:
    name = " ".join(filter(None, (row.variable, row.statistic if row.level is None else None)))
    label = (report.labels or {}).get(row.variable or "")
    return f"{name}: {label}" if label else name


def restrictions(report: WeightedReport, name: str | None) -> list[str]:
    """The conditions on the rows of a question's table."""
    return [
        condition for condition in (report.run.options.get("where"), about(report, name).base) if condition
    ]


def base_line(report: WeightedReport, name: str | None) -> str:
    whom = "; ".join(restrictions(report, name)) or "all respondents"
    with_answer = report.run.options.get("missing") == "drop" and not about(report, name).multiple
    return f"Base: {whom}{', with an answer' if with_answer else ''}"


def footnotes(report: WeightedReport, rows: Sequence[Estimate]) -> Iterator[str]:
    """What these rows' marks and kinds need explained."""
    if any(about(report, name).multiple for name in {row.variable for row in rows}):
        yield "Where several answers could be chosen, the percentages can add up to more than 100."
    if report.opt_in:
        yield (
            "These figures include opt-in rows. Their intervals rest on a model, and are no margin of "
            "sampling error."
        )
    if any(row.is_fixed for row in rows):
        cause = "the weights were calibrated to them" if report.calibration else "the design fixes them"
        yield (
            "Figures with a standard error of 0, or a margin shown as fixed, have no sampling error, "
            f"because {cause}."
        )
    for mark, hidden, lead in ((HIDDEN, True, "Suppressed as unreliable"), (FOR_REVIEW, False, "For review")):
        reasons = (
            row.suppression_reason for row in rows if row.suppression_reason and row.suppressed is hidden
        )
        for reason in dict.fromkeys(reasons):
            yield f"{mark} {lead}: {reason.removeprefix('review: ')}."
