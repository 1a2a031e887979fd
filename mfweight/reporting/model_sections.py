"""The report section on a regression."""

from collections.abc import Iterator

from mfweight.report import WeightedReport
from mfweight.reporting.document import Block, Grid, Section, fixed, number, p_value
from mfweight.reporting.estimate_sections import test_cells
from mfweight.reporting.questions import base_line

_RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio"}


def model(report: WeightedReport) -> Iterator[Section]:
    fitted, coefficients, level = (
        report.model,
        report.coefficients or [],
        f"{100 * report.variance.confidence:g}% low",
    )
    assert fitted is not None
    base = base_line(report, None)
    blocks: list[Block] = [f"A {fitted.family} model of {fitted.outcome} on {fitted.n:,} rows."]
    if fitted.exposure:
        blocks.append(f"Its rates are per unit of {fitted.exposure}.")
    if fitted.references:
        references = ", ".join(f"{name}={reference}" for name, reference in fitted.references.items())
        blocks.append(f"Reference levels: {references}.")
    rows = [
        [
            coefficient.term,
            number(coefficient.estimate, 3, coefficient.se or 0),
            number(coefficient.se, 3),
            *(number(end, 3, coefficient.se or 0) for end in (coefficient.ci_low, coefficient.ci_high)),
            fixed(coefficient.df, 0),
            p_value(coefficient.p_value),
        ]
        for coefficient in coefficients
    ]
    blocks.append(
        Grid(
            ["term", "estimate", "SE", level, "high", "df", "p"],
            rows,
            caption="Coefficients",
            base=base,
            name="Coefficients",
        )
    )
    if ratio := _RATIOS.get(fitted.family):
        rows = [
            [
                coefficient.term,
                *map(
                    number,
                    (
                        coefficient.odds_ratio or coefficient.rate_ratio,
                        coefficient.ratio_low,
                        coefficient.ratio_high,
                    ),
                ),
            ]
            for coefficient in coefficients[1:] or coefficients
        ]
        blocks.append(Grid(["term", ratio, level, "high"], rows, caption=f"{ratio.capitalize()}s", base=base))
    if rows := [[test.term or "", *test_cells(test)] for test in report.tests or ()]:
        blocks.append(
            Grid(["term", "F", "df1", "df2", "p"], rows, caption="Wald tests of the terms", base=base)
        )
    yield Section("Model", blocks, True)
