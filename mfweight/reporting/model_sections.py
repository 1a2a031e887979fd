"""The report section on a regression."""

from collections.abc import Iterator

from mfweight.report import WeightedReport
from mfweight.reporting.document import Block, Grid, Section, fixed, number, p_value
from mfweight.reporting.estimate_sections import test_cells

_RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio"}


def model(report: WeightedReport) -> Iterator[Section]:
    found, coefficients, level = (
        report.model,
        report.coefficients or [],
        f"{100 * report.variance.confidence:g}% low",
    )
    assert found is not None
    blocks: list[Block] = [f"A {found.family} model of {found.outcome} on {found.n:,} rows."]
    if found.references:
        blocks.append(
            f"Reference levels: {', '.join(f'{name}={own}' for name, own in found.references.items())}."
        )
    rows = [
        [
            own.term,
            number(own.estimate, 3, own.se or 0),
            number(own.se, 3),
            *(number(end, 3, own.se or 0) for end in (own.ci_low, own.ci_high)),
            fixed(own.df, 0),
            p_value(own.p_value),
        ]
        for own in coefficients
    ]
    blocks.append(Grid(["term", "estimate", "SE", level, "high", "df", "p"], rows, caption="Coefficients"))
    if ratio := _RATIOS.get(found.family):
        rows = [
            [own.term, *map(number, (own.odds_ratio or own.rate_ratio, own.ratio_low, own.ratio_high))]
            for own in coefficients[1:]
        ]
        blocks.append(Grid(["term", ratio, level, "high"], rows, caption=f"{ratio.capitalize()}s"))
    rows = [[own.term or "", *test_cells(own)] for own in report.tests or ()]
    blocks.append(Grid(["term", "F", "df1", "df2", "p"], rows, caption="Wald tests of the terms"))
    yield Section("Model", blocks, True)
