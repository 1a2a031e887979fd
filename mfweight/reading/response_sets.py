"""Multiple-response questions: tick boxes in several columns, or the chosen answers in one cell."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mfweight import limits
from mfweight.errors import DataError, suggest
from mfweight.files.labels import NO_WORDS, canonical, is_numeral, natural_order
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools
from mfweight.reading.codebook import Entry, asked_rows, entry_for, labelled_answers, nets_of
from mfweight.reading.flags import column_flag
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Item, Variable


def set_columns(rows: Rows, entry: Entry) -> list[Column]:
    return rows.matching(entry.get("columns") or [entry["column"]], "[sets]")


def _ticked(column: Column, inside: Bools) -> Bools:
    """A flag, in which a blank is no. A box may also hold its own wording, as online forms export it."""
    labels = column.labels()
    words = labels.levels.str.to_lowercase()
    if len(words) <= 1 and not (is_numeral(words) | words.is_in(NO_WORDS)).any():
        return labels.codes >= 0
    return column_flag(column, inside)[0]


def _from_boxes(
    rows: Rows, entry: Entry, settings: StatisticSettings, inside: Bools
) -> dict[str, tuple[str, Bools]]:
    """By column: its label, and the rows that ticked it."""
    return {
        column.name: (
            entry_for(settings, column.name).get("text") or column.label or column.name,
            _ticked(column, inside),
        )
        for column in set_columns(rows, entry)
    }


def _from_cells(rows: Rows, entry: Entry) -> dict[str, tuple[str, Bools]]:
    """The same by answer, from cells such as `bus;train`."""
    labels = rows.column(entry["column"]).labels()
    pieces = (
        labels.levels.str.split(entry["separator"])
        .to_frame("answer")
        .with_row_index("level")
        .explode("answer")
    )
    pieces = pieces.with_columns(answer=canonical(pieces["answer"])).filter(pl.col("answer") != "")
    answers = natural_order(pieces["answer"])
    if len(answers) > limits.LEVELS:
        message = f"{len(answers)} different answers, and the limit is {limits.LEVELS}."
        raise DataError("too_many_levels", message, "Check the set's separator.", column=entry["column"])
    return {
        answer: (answer, np.isin(labels.codes, pieces.filter(pl.col("answer") == answer)["level"].to_numpy()))
        for answer in answers
    }


def read_set(
    rows: Rows, name: str, entry: Entry, settings: StatisticSettings, inside: Bools, log: Log
) -> Variable:
    """A variable whose levels are all items. Its base is everyone who was asked, unless `answered_only`."""
    ticks = _from_boxes(rows, entry, settings, inside) if "columns" in entry else _from_cells(rows, entry)
    nobody = np.zeros(len(inside), dtype=np.bool_)
    answered = np.logical_or.reduce([nobody, *(chosen for _, chosen in ticks.values())])
    valid = asked_rows(rows, name, entry, inside, answered, log)
    if entry.get("answered_only"):
        valid = valid & answered
    elif "base" not in entry and (silent := np.count_nonzero(inside & ~answered)):
        message = (
            f"{silent} rows chose nothing in '{name}', and count in its base. answered_only = true leaves "
            "them out."
        )
        log.note("nothing_chosen", message)
    if listed := labelled_answers(entry):
        for code, (_, chosen) in ticks.items():
            if code not in listed:
                hint = "Add it to the set's answers."
                rows.check(
                    chosen & valid & inside,
                    "unknown_level",
                    f"[sets.{name}] lacks the answer '{code}'.",
                    hint,
                )
        ticks = {code: (label, ticks.get(code, ("", nobody))[1]) for code, label in listed.items()}
    by_label: dict[str, Bools] = {}
    for label, chosen in ticks.values():
        by_label[label] = by_label.get(label, nobody) | (chosen & valid)
    by_name = by_label | {code: chosen & valid for code, (_, chosen) in ticks.items()}

    def any_of(names: Sequence[str]) -> Bools:
        if unknown := [item for item in names if item not in by_name]:
            raise DataError(
                "unknown_level",
                f"a net of '{name}' names '{unknown[0]}', which is no item.",
                suggest(unknown[0], by_name),
            )
        return np.asarray(np.logical_or.reduce([by_name[item] for item in names]))

    items = [
        *(Item(label, chosen) for label, chosen in by_label.items()),
        *nets_of(name, entry, list(by_label), any_of),
    ]
    return Variable(name, None, None if valid.all() else valid, items=items, defaults=("proportion",))
