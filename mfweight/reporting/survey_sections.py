"""Report sections on the sample: frames, columns, overlaps, and the run itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from mfweight.report import Report, SurveyReport, WeightedReport
from mfweight.reporting.document import UNDEFINED, Block, Code, Grid, Section, count, fixed, number, percent
from mfweight.system import on_lines

DESIGNS = {
    "wor": "without replacement",
    "wr": "with replacement",
    "fpc": "with population counts",
    "two-stage": "two-stage",
    "poisson": "Poisson",
    "joint": "joint probabilities",
    "opt-in": "none (opted in)",
}


def notices(report: Report) -> Iterator[Section]:
    for title, entries in (("Warnings", report.warnings), ("Notes", report.notes)):
        if entries:
            yield Section(title, [f"[{entry.code}] {entry.message}" for entry in entries])


def frames(report: SurveyReport) -> Iterator[Section]:
    """Each frame's design and, beside other frames, what its rows tell of those."""
    levels = list(report.frames[0].information) if len(report.frames) > 1 else []
    rows = []
    for frame in report.frames:
        sizes = (
            frame.rows,
            *(frame.information[level] for level in levels),
            frame.design.strata,
            frame.design.psus,
        )
        rows.append([frame.name, DESIGNS[frame.design.kind], *map(count, sizes)])
    blocks: list[Block] = [Grid(["frame", "design", "rows", *levels, "strata", "PSUs"], rows, labels=2)]
    if len(rows) > 1:
        domains = sorted(
            {name for frame in report.frames for name in frame.domains},
            key=lambda n: (n == "not known", n.count("+"), n),
        )
        counts = [
            [name, *(count(frame.domains[name]) if name in frame.domains else "" for frame in report.frames)]
            for name in domains
        ]
        blocks.append(
            Grid(["domain", *(frame.name for frame in report.frames)], counts, caption="Rows by domain")
        )
    if unsure := [
        f"{frame.unknown_membership:,} in {frame.name}" for frame in report.frames if frame.unknown_membership
    ]:
        blocks.append(f"Rows that do not know their frames, and take the average share: {', '.join(unsure)}.")
    yield Section("Frames", blocks)


def overlaps(report: SurveyReport) -> Iterator[Section]:
    rows = [
        [
            "" if index else "+".join(overlap.domain),
            name,
            count(estimate.rows),
            number(estimate.size, 3, estimate.se),
            number(estimate.se, 3),
            "" if index else fixed(overlap.z, 1),
            "" if index else "no" if not overlap.agree else UNDEFINED if overlap.z is None else "yes",
        ]
        for overlap in report.overlaps
        for index, (name, estimate) in enumerate(overlap.frames.items())
    ]
    if rows:
        partly = any(frame.information["basic"] for frame in report.frames)
        text = "Each frame's estimate of the units in each overlap" + (
            ", counting only units whose frames are known." if partly else "."
        )
        yield Section(
            "Overlaps",
            [text, Grid(["overlap", "frame", "rows", "size", "SE", "|z|", "agree"], rows, labels=2)],
        )


def adjustments(report: SurveyReport) -> Iterator[Section]:
    rows = [
        [
            line.step,
            line.frame,
            count(line.rows_before),
            count(line.rows_after),
            number(line.weight_after),
            percent(line.response_rate),
            fixed(line.factor_min, 3),
            fixed(line.factor_max, 3),
        ]
        for line in report.adjustments
    ]
    if rows:
        yield Section(
            "Adjustments",
            [Grid(["step", "frame", "rows", "left", "weight", "response", "factor", "to"], rows, labels=2)],
        )


def derived(report: SurveyReport) -> Iterator[Section]:
    if report.derived:
        yield Section(
            "Derived columns",
            [
                f"{column.name}{f' in {column.frame}' if column.frame else ''} = {column.sql}"
                for column in report.derived
            ],
        )


def columns(report: SurveyReport) -> Iterator[Section]:
    alike: dict[str, list[str]] = {}
    sources = [(frame.name, frame.columns) for frame in report.frames]
    for name, roles in sources + (
        [("links", report.network.columns)] if isinstance(report, WeightedReport) and report.network else []
    ):
        alike.setdefault(", ".join(f"{role}={column}" for role, column in roles.items()), []).append(name)
    yield Section("Columns (role=column)", [f"{', '.join(names)}: {roles}" for roles, names in alike.items()])


def run(report: Report) -> Iterator[Section]:
    details = report.run
    seed = "" if details.seed is None else f", seed {details.seed}"
    settings = [
        f"{name}={_setting(value)}"
        for name, value in details.options.items()
        if value or (value == 0 and value is not False)
    ]
    blocks: list[Block] = (
        [f"mfweight {details.version}{seed}.", Code("", on_lines(details.command))]
        if details.command
        else [f"mfweight {details.version}{seed}. Options: {'; '.join(settings) or 'none'}."]
    )
    for file in details.inputs:
        size = "" if file.bytes is None else f", {file.bytes:,} bytes"
        blocks.append(
            f"{file.file}: {file.rows:,} rows{size}" + (f", SHA-256 {file.sha256}" if file.sha256 else "")
        )
    yield Section("Run", blocks)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={item}" if key else str(item) for key, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
