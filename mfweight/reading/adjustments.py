"""Read the steps within each frame: who responded, who takes over whose weight, and known factors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfweight.errors import DataError, UsageError, listing
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools
from mfweight.reading import expressions
from mfweight.reading.classes import read_classes, without_peers
from mfweight.reading.flags import read_flag
from mfweight.reading.rows import Part, Rows
from mfweight.settings.stages import ResponseSettings
from mfweight.survey.names import frame_index
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.multiplier import Multiplier
from mfweight.weighting.steps.transfer import Transfer


@dataclass(frozen=True, kw_only=True)
class StepRequest:
    """One [[adjust]] table, and the rows that still have a weight when its turn comes."""

    name: str
    given: Mapping[str, Any]
    rows: Rows
    live: Bools
    log: Log

    def meeting(self, key: str, among: Bools) -> Bools:
        """The live rows that meet the condition under this key. It must be decided for the rows `among`."""
        met, undecided = expressions.condition(self.rows, self.given[key], f"{self.name}, '{key}'", among)
        message = f'missing values leave {self.name}, {key} = "{self.given[key]}", undecided.'
        self.rows.check(
            undecided & among, "missing_value", message, "Say what a blank means, with IS NULL or coalesce."
        )
        return met & self.live

    def leaving(self, key: str) -> Bools:
        """The same for a condition that takes rows' weight away, with a warning if no row meets it."""
        if not (met := self.meeting(key, self.live)).any():
            message = (
                f"No row meets the condition of {self.name}. Check its spelling, or pass --accept "
                "step_unused."
            )
            self.log.warn("step_unused", message)
        return met


def _read_drop(request: StepRequest) -> Adjustment:
    return Multiplier(request.name, np.where(request.leaving("drop"), 0.0, 1.0))


def _read_multiply(request: StepRequest) -> Adjustment:
    sql, live = request.given["multiply"], request.live
    values = expressions.numbers(request.rows, sql, f"{request.name}, 'multiply'", live)
    message = f'{request.name}, multiply = "{sql}", is missing or negative.'
    hint = "Give every row that still has a weight a factor of 0 or more."
    request.rows.check(live & ~(values >= 0), "bad_factor", message, hint)
    return Multiplier(request.name, np.where(live, values, 1.0))


def _read_from(request: StepRequest) -> Adjustment:
    source = request.leaving("from")
    receiver = request.live & ~source
    if "to" in request.given:
        receiver = request.meeting("to", receiver)
    message = f"rows meet both 'from' and 'to' of {request.name}."
    request.rows.check(source & receiver, "contradiction", message, "Narrow one of them.")
    return _transfer(request, source, receiver)


def _transfer(request: StepRequest, source: Bools, receiver: Bools) -> Adjustment:
    name, rows, by = request.name, request.rows, request.given.get("by", ())
    classes = read_classes(rows, by, source | receiver, f"a class of the {name} step")
    if (silent := without_peers(classes, source, receiver)).any():
        message = f"nobody responded in {classes.name(classes.code[silent].min())} ({name})."
        (rows.column(by[0]) if by else rows).check(
            silent, "no_respondents", message, "Merge that class with another."
        )
    return Transfer(name, source, receiver, classes)


@dataclass(frozen=True)
class StepKind:
    read: Callable[[StepRequest], Adjustment]
    # The further keys that its table may have.
    keys: tuple[str, ...] = ()


# By the key that marks an [[adjust]] table as this kind.
STEP_KINDS = {
    "from": StepKind(_read_from, ("to", "by")),
    "drop": StepKind(_read_drop),
    "multiply": StepKind(_read_multiply),
}
_ANY_STEP = ("name", "frame")


def check_steps(steps: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a table that is of no one kind, or has a key that its kind does not read."""
    for number, given in enumerate(steps, 1):
        kinds = [kind for kind in STEP_KINDS if kind in given]
        if len(kinds) != 1:
            message = f"[[adjust]]: step {number} must be a table with one of {listing(STEP_KINDS)}."
            raise UsageError("bad_option", message, option="adjust")
        allowed = (*kinds, *STEP_KINDS[kinds[0]].keys, *_ANY_STEP)
        if unknown := set(given) - set(allowed):
            message = f"[[adjust]]: step {number} cannot have '{min(unknown)}'."
            raise UsageError("bad_option", message, f"Its keys are {listing(allowed, 10)}.", option="adjust")


def read_adjustments(
    rows: Rows, settings: ResponseSettings, live: Bools, log: Log
) -> tuple[list[Adjustment], Bools]:
    """The steps in order, and the rows that keep a weight. The `live` rows have a design weight."""
    steps = []
    if settings.respondent:
        flags = [
            _responded(part, settings.respondent, live[span])
            for part, span in zip(rows.parts, rows.spans, strict=True)
        ]
        responded = live & np.concatenate(flags)
        request = StepRequest(
            name="nonresponse", given={"by": settings.nonresponse_class}, rows=rows, live=live, log=log
        )
        steps.append(_transfer(request, live & ~responded, responded))
        live = responded
    for number, given in enumerate(settings.adjust, 1):
        name = f"adjust {number}" + (f" ({given['name']})" if "name" in given else "")
        steps.append(_read_step(StepRequest(name=name, given=given, rows=rows, live=live, log=log)))
        live = live & ~steps[-1].emptied(live)
        for part, span in zip(rows.parts, rows.spans, strict=True):
            if not live[span].any():
                message = f"no row of frame '{part.name}' is left after {name}."
                raise DataError(
                    "no_respondents", message, "Check the step's condition.", file=part.table.name
                )
    return steps, live


def _read_step(request: StepRequest) -> Adjustment:
    """A step for one frame sees that frame's columns alone, and only its rows as live."""
    kind, rows = next(kind for key, kind in STEP_KINDS.items() if key in request.given), request.rows
    if "frame" not in request.given:
        try:
            return kind.read(request)
        except DataError as error:
            if error.code == "unknown_column" and len(rows.tables) > 1:
                error.hint += ' To confine the step to one frame, add frame = "NAME" to it.'
            raise
    frame = frame_index(request.given["frame"], [part.name for part in rows.parts], request.name)
    step = kind.read(
        replace(request, rows=rows.as_seen_from([frame]), live=request.live & (rows.frame == frame))
    )
    step.only_frame = rows.parts[frame].name
    return step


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
