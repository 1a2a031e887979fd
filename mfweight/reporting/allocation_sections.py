"""The report section on an allocation."""

from collections.abc import Iterator

from mfweight.report import WeightedReport
from mfweight.reporting.document import Block, Grid, Section, count, fixed, full_name, number, percent


def allocation(report: WeightedReport) -> Iterator[Section]:
    plans = report.plans or []
    header = [plan.name for plan in plans]
    rows = [
        [across[0].frame, *(count(own.rows) for own in across)]
        for across in zip(*(plan.allocation for plan in plans), strict=True)
    ]
    footer = [["cost", *(number(plan.cost) for plan in plans)]]
    if any(own.interviews != own.rows for plan in plans for own in plan.allocation):
        footer.insert(
            0, ["interviews", *(count(sum(own.interviews for own in plan.allocation)) for plan in plans)]
        )
    blocks: list[Block] = [
        Grid(["frame", *header], rows + footer, caption="Rows to draw", footer=len(footer))
    ]
    rows = [
        [full_name(across[0]), *(percent(own.cv, 2) for own in across)]
        for across in zip(*(plan.precision for plan in plans), strict=True)
    ]
    blocks.append(Grid(["", *header], rows, caption="Expected CV"))
    rows = [
        ["+".join(across[0].domain), frame, *(fixed(own.shares[frame], 3) for own in across)]
        for across in zip(*(plan.shares for plan in plans), strict=True)
        for frame in across[0].shares
    ]
    if rows:
        blocks.append(Grid(["overlap", "frame", *header], rows, 2, "Shares"))
    blocks.append(
        "Each frame keeps its design and grows in proportion: a clustered one by more PSUs of the same size."
    )
    yield Section("Allocation", blocks, True)
