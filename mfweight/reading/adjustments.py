"""Read the steps within each frame: who responded, who takes over whose weight, and known factors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfweight.errors import DataError, UsageError, listing
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools
from mfweight.reading import expressions
from mfweight.reading.classes import read_classes, without_peers
from mfweight.reading.flags import read_flag
from mfweight.reading.predictors import Covariate, covariate_predictors
from mfweight.reading.rows import Part, Rows
from mfweight.settings.stages import ResponseSettings
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.names import frame_index
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.multiplier import Multiplier
from mfweight.weighting.steps.propensity import InversePropensity, PropensityClasses, ResponseModel
from mfweight.weighting.steps.transfer import Transfer


@dataclass(frozen=True, kw_only=True)
class StepRequest:
    """One [[adjust]] table, and the rows that still have a weight when its turn comes."""

    name: str
    given: Mapping[str, Any]
    rows: Rows
    live: Bools
    # The numeric columns that a model is to read as categories.
    categorical: Sequence[str]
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


def _read_from(request: StepRequest) -> Adjustment | list[Adjustment]:
    source = request.leaving("from")
    receiver = request.live & ~source
    if "to" in request.given:
        receiver = request.meeting("to", receiver)
    message = f"rows meet both 'from' and 'to' of {request.name}."
    request.rows.check(source & receiver, "contradiction", message, "Narrow one of them.")
    return _transfer(request, source, receiver)


def _modelled(request: StepRequest, source: Bools, receiver: Bools) -> Iterator[Adjustment]:
    """A response model for each frame. One without a source row needs none."""
    rows, fitted, count = request.rows, source | receiver, int(request.given.get("classes") or 0)
    columns = rows.matching(request.given["model"], request.name)
    covariates = [
        Covariate(column, request.categorical, fitted, f"the {request.name} model") for column in columns
    ]
    for frame, part in enumerate(rows.parts):
        inside = fitted & (rows.frame == frame)
        step: Adjustment
        if (source & inside).any() and (receiver & inside).any():
            first, last = np.flatnonzero(inside)[[0, -1]].tolist()
            model = ResponseModel(
                step=request.name,
                frame=part.name,
                span=slice(first, last + 1),
                source=source & inside,
                receiver=receiver & inside,
                matrix=ModelMatrix(covariate_predictors(covariates, inside), inside),
            )
            step = (
                PropensityClasses(request.name, model, count)
                if count
                else InversePropensity(request.name, model)
            )
        else:
            step = _in_classes(request, source & inside, receiver & inside)
        step.only_frames = [part.name]
        yield step


def _transfer(request: StepRequest, source: Bools, receiver: Bools) -> Adjustment | list[Adjustment]:
    return (
        list(_modelled(request, source, receiver))
        if request.given.get("model")
        else _in_classes(request, source, receiver)
    )


def _in_classes(request: StepRequest, source: Bools, receiver: Bools) -> Adjustment:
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
    # It gives one step, or one for each frame.
    read: Callable[[StepRequest], Adjustment | list[Adjustment]]
    # The further keys that its table may have.
    keys: tuple[str, ...] = ()
    # Whether it applies to an opt-in sample, which has no design weights to adjust.
    for_opt_in: bool = False


# By the key that marks an [[adjust]] table as this kind.
STEP_KINDS = {
    "from": StepKind(_read_from, ("to", "by", "model", "classes")),
    "drop": StepKind(_read_drop, for_opt_in=True),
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
        _check_model(number, given)


def _check_model(number: int, given: Mapping[str, Any]) -> None:
    problem = None
    if "model" in given and "by" in given:
        problem = "has both a model and classes to go by"
    elif "classes" in given and not (
        "model" in given and given["classes"].isdecimal() and 2 <= int(given["classes"]) <= 100
    ):
        problem = "has classes, which need a model and a whole number from 2 to 100"
    if problem:
        raise UsageError("bad_option", f"[[adjust]]: step {number} {problem}.", option="adjust")


def read_adjustments(
    rows: Rows, settings: ResponseSettings, categorical: Sequence[str], sampled: int, live: Bools, log: Log
) -> tuple[list[Adjustment], Bools]:
    """The steps in order, and the rows that keep a weight.

    The `live` rows have a design weight. The first so many frames are `sampled`, and any other opted in.
    """
    requests = [
        (f"adjust {number}" + (f" ({given['name']})" if "name" in given else ""), given)
        for number, given in enumerate(settings.adjust, 1)
    ]
    if settings.respondent:
        options = {
            "by": settings.nonresponse_class,
            "model": settings.propensity,
            "classes": settings.propensity_classes,
        }
        requests = [("nonresponse", {"respondent": settings.respondent} | options)]
    steps = []
    for name, given in requests:
        kind = (
            _RESPONDENT
            if settings.respondent
            else next(kind for key, kind in STEP_KINDS.items() if key in given)
        )
        request = StepRequest(name=name, given=given, rows=rows, live=live, categorical=categorical, log=log)
        for step in _read_step(kind, request, sampled):
            steps.append(step)
            live = live & ~step.emptied(live)
        for part, span in zip(rows.parts, rows.spans, strict=True):
            if not live[span].any():
                message = f"no row of frame '{part.name}' is left after {name}."
                raise DataError(
                    "no_respondents", message, "Check the step's condition.", file=part.table.name
                )
    return steps, live


def _read_step(kind: StepKind, request: StepRequest, sampled: int) -> list[Adjustment]:
    """A step for some frames sees their columns alone, and only their rows as live."""
    rows, names = request.rows, [part.name for part in request.rows.parts]
    frames = list(range(len(names) if kind.for_opt_in else sampled))
    if "frame" in request.given:
        frames = [
            frame for frame in frames if frame == frame_index(request.given["frame"], names, request.name)
        ]
    if not frames:
        message = f"{request.name} would adjust the design weights of an opt-in sample, which has none."
        raise UsageError("option_not_used", message, "Drop its unwanted rows with an [[adjust]] step's drop.")
    if len(frames) < len(names):
        request = replace(
            request, rows=rows.as_seen_from(frames), live=request.live & np.isin(rows.frame, frames)
        )
    try:
        read = kind.read(request)
    except DataError as error:
        if error.code == "unknown_column" and len(request.rows.tables) > 1 and kind is not _RESPONDENT:
            error.hint += ' To confine the step to one frame, add frame = "NAME" to it.'
        raise
    steps = read if isinstance(read, list) else [read]
    for step in steps:
        step.only_frames = step.only_frames or [names[frame] for frame in frames]
    return steps


def _read_respondent(request: StepRequest) -> Adjustment | list[Adjustment]:
    """The one-step case. The frames that it is for come first among the rows."""
    rows, live, responded = request.rows, request.live, np.zeros(len(request.live), dtype=np.bool_)
    for part, span in zip(rows.parts, rows.spans, strict=True):
        responded[span] = _responded(part, request.given["respondent"], live[span])
    return _transfer(request, live & ~responded, live & responded)


_RESPONDENT = StepKind(_read_respondent)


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
