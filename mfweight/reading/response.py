"""Who responded, and who takes over the others' weight."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfweight.errors import DataError
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Ints, counts, cross, first_rows
from mfweight.reading import expressions
from mfweight.reading.membership import read_flag
from mfweight.reading.rows import Part, Rows
from mfweight.settings.stages import ResponseSettings
from mfweight.survey.model import Adjustment, Multiplier, Transfer


def read_adjustments(
    rows: Rows, settings: ResponseSettings, live: Bools, log: Log
) -> tuple[list[Adjustment], Bools | None]:
    """The steps, and the rows that keep a weight (None for all). `live` rows have a design weight."""
    steps: list[Adjustment] = []
    if settings.respondent:
        responded = np.concatenate(
            [
                _responded(part, settings.respondent, live[span])
                for part, span in zip(rows.parts, rows.spans, strict=True)
            ]
        )
        steps.append(
            _transfer("nonresponse", rows, live & ~responded, live & responded, settings.nonresponse_class)
        )
        live = live & responded
    for number, given in enumerate(settings.adjust, 1):
        name = f"adjust {number}" + (f" ({given['name']})" if "name" in given else "")
        steps.append(step := _step(rows, name, given, live))
        lost = step.source if isinstance(step, Transfer) else live & (step.values == 0)
        if "multiply" not in given and not lost.any():
            log.warn(
                "step_unused",
                f"No row meets the condition of {name}. Check its spelling, or pass --accept step_unused.",
            )
        live = live & ~lost
        for part, span in zip(rows.parts, rows.spans, strict=True):
            if not live[span].any():
                message = f"no row of frame '{part.name}' is left after {name}."
                raise DataError(
                    "no_respondents", message, "Check the step's condition.", file=part.table.name
                )
    return steps, None if live.all() else live


def _step(rows: Rows, name: str, given: Mapping[str, Any], live: Bools) -> Transfer | Multiplier:
    def holds(key: str, among: Bools) -> Bools:
        met, undecided = expressions.condition(rows, given[key], f"{name}, '{key}'", among)
        message = f'missing values leave {name}, {key} = "{given[key]}", undecided.'
        rows.check(
            undecided & among, "missing_value", message, "Say what a blank means, with IS NULL or coalesce."
        )
        return met & live

    if "drop" in given:
        return Multiplier(name, np.where(holds("drop", live), 0.0, 1.0))
    if "multiply" in given:
        values = expressions.numbers(rows, given["multiply"], f"{name}, 'multiply'", live)
        message = f'{name}, multiply = "{given["multiply"]}", is missing or negative.'
        rows.check(
            live & ~(values >= 0),
            "bad_factor",
            message,
            "Give every row that still has a weight a factor of 0 or more.",
        )
        return Multiplier(name, np.where(live, values, 1.0))
    source = holds("from", live)
    receiver = holds("to", live & ~source) if "to" in given else live & ~source
    rows.check(
        source & receiver,
        "contradiction",
        f"rows meet both 'from' and 'to' of {name}.",
        "Narrow one of them.",
    )
    return _transfer(name, rows, source, receiver, given.get("by", ()))


def _responded(part: Part, name: str, live: Bools) -> Bools:
    column = part.table.require(name)
    yes, no = read_flag(part, column, live)
    part.check(
        ~(yes | no) & live, "missing_value", "the response flag is blank.", "Mark each row 1 or 0.", column
    )
    if not (yes & live).any():
        message = f"nobody in frame '{part.name}' responded."
        raise DataError("no_respondents", message, "Check the flag.", file=part.table.name, column=column)
    return yes


def read_classes(
    rows: Rows, names: Sequence[str], needed: Bools, what: str
) -> tuple[Ints, list[tuple[str, dict[str, str]]]]:
    """A class per row, within its frame, and each class's frame and levels."""
    columns = [(column, column.labels()) for column in map(rows.column, names)]
    for column, labels in columns:
        hint = "Classes must be known for these rows too. Give the unknown a level of their own."
        column.check(needed & (labels.codes < 0), "missing_value", f"{what} is missing.", hint)
    code, size = cross(rows.frame, *(labels.codes + 1 for _, labels in columns))
    shown = [(column.name, ["", *labels.shown()], labels.codes + 1) for column, labels in columns]
    return code, [
        (rows.parts[rows.frame[row]].name, {name: levels[codes[row]] for name, levels, codes in shown})
        for row in first_rows(code, size)
    ]


def _transfer(name: str, rows: Rows, source: Bools, receiver: Bools, by: Sequence[str]) -> Transfer:
    classes, labels = read_classes(rows, by, source | receiver, f"a class of the {name} step")
    transfer = Transfer(name, source, receiver, classes, labels)
    silent = source & (counts(classes[receiver], len(labels)) == 0)[classes]
    if silent.any():
        message = f"nobody responded in {transfer.class_name(int(classes[silent].min()))} ({name})."
        (rows.column(by[0]) if by else rows).check(
            silent, "no_respondents", message, "Merge that class with another."
        )
    return transfer


def unknown_transfer(rows: Rows, unknown: Bools, responded: Bools, by: Sequence[str]) -> Transfer:
    classes, labels = read_classes(rows, by, responded, "a --membership-class")
    transfer = Transfer("unknown membership", unknown & responded, ~unknown & responded, classes, labels)
    alone = transfer.source & (counts(classes[transfer.receiver], len(labels)) == 0)[classes]
    if alone.any():
        message = f"no row knows its frames in {transfer.class_name(int(classes[alone].min()))}."
        rows.check(
            alone, "no_overlap_information", message, "Merge that class with another, or check the flags."
        )
    return transfer
