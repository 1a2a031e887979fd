"""The few lines on the method, the notes and the warnings that end a report in the terminal."""

from collections.abc import Iterator

from mfweight.report import Report, WeightedReport
from mfweight.reporting.document import Section, count, fixed, number
from mfweight.reporting.modelled_sections import weight_share
from mfweight.reporting.weight_sections import variance_method


def summary(report: WeightedReport) -> Iterator[Section]:
    estimator, weights, lines = report.estimator, report.weights, []
    if over := report.run.options.get("over"):
        lines.append(f"Ratios are over {over}.")
    if len(report.frames) - bool(report.opt_in) > 1:
        lines.append(f"Estimator: {estimator.name} ({estimator.title}).")
    if report.command != "weights" or report.variance.method != "analytic":
        lines.append(f"Variance: {variance_method(report.variance)}.")
    lines.append(
        f"Weights: {count(weights.rows)} rows, from {number(weights.min, 3)} to {number(weights.max, 3)}; "
        f"Kish effect {fixed(weights.kish_effect, 2)}. --details has more."
    )
    if report.opt_in:
        lines.append(f"{report.opt_in.assumption} {weight_share(report.opt_in)}")
    yield Section("Method", lines)


def last_words(report: Report) -> Iterator[Section]:
    """One line for each kind of note, and then every warning."""
    by_code: dict[str, list[str]] = {}
    for note in report.notes:
        by_code.setdefault(note.code, []).append(note.message)
    notes = [
        f"[{code}] {first}" + (f" ({len(others)} more like it.)" if others else "")
        for code, (first, *others) in by_code.items()
    ]
    if notes:
        yield Section("Notes", notes)
    if report.warnings:
        yield Section("Warnings", [f"[{warning.code}] {warning.message}" for warning in report.warnings])
