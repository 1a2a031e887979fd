"""The report section on an allocation."""

from collections.abc import Iterator

from mfweight.report import WeightedReport
from mfweight.reporting.document import Block, Grid, Section, count, fixed, full_name, number, percent


def allocation(report: WeightedReport) -> Iterator[Section]:
    plans = report.plans or []
    header = [plan.name for plan in plans]
    rows = [
        [across[0].frame, *(count(frame_plan.rows) for frame_plan in across)]
        for across in zip(*(plan.allocation for plan in plans), strict=True)
    ]
    footer = [["cost", *(number(plan.cost) for plan in plans)]]
    if any(frame_plan.interviews != frame_plan.rows for plan in plans for frame_plan in plan.allocation):
        footer.insert(
            0,
            [
                "interviews",
                *(count(sum(frame_plan.interviews for frame_plan in plan.allocation)) for plan in plans),
            ],
        )
    blocks: list[Block] = [
        Grid(["frame", *header], rows + footer, caption="Rows to draw", footer=len(footer))
    ]
    rows = [
        [full_name(across[0]), *(percent(precision.cv, 2) for precision in across)]
        for across in zip(*(plan.precision for plan in plans), strict=True)
    ]
    blocks.append(Grid(["", *header], rows, caption="Expected CV"))
    rows = [
        ["+".join(across[0].domain), frame, *(fixed(domain.shares[frame], 3) for domain in across)]
        for across in zip(*(plan.shares for plan in plans), strict=True)
        for frame in across[0].shares
    ]
    if rows:
        blocks.append(Grid(["overlap", "frame", *header], rows, 2, "Shares"))
    blocks.append(
        "Each frame keeps its design and grows in proportion: a clustered one by more PSUs of the same size."
    )
    yield Section("Allocation", blocks, True)
