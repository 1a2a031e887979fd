"""The config's codebook: wording, answers in their order, nets, scores, and who was asked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.files.labels import Labels, canonical
from mfweight.files.names import fits, matching_columns, name_key
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools
from mfweight.reading.expressions import condition
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Item, Variable

Entry = Mapping[str, Any]


def entry_for(settings: StatisticSettings, name: str) -> Entry:
    """What the codebook says of a column. Its own table comes before any pattern's, key by key."""
    fitting = [title for title in settings.questions if fits(title, name)]
    merged: dict[str, Any] = {}
    for title in sorted(fitting, key=lambda title: name_key(title) == name_key(name)):
        merged |= settings.questions[title]
    return merged


def set_for(settings: StatisticSettings, name: str) -> tuple[str, Entry] | None:
    return next(
        ((title, entry) for title, entry in settings.sets.items() if name_key(title) == name_key(name)), None
    )


def check_codebook(rows: Rows, settings: StatisticSettings) -> None:
    """Refuse a table that describes no column, and a set that is named like one that it is not made of."""
    for title in settings.questions:
        if not rows.knows(title):
            matching_columns(title, rows.names, "[questions]")
    for title, entry in settings.sets.items():
        if rows.knows(title) and name_key(entry.get("column", "")) != name_key(title):
            raise UsageError("bad_option", f"[sets.{title}] has the name of a column.", "Rename the set.")


def labelled_answers(entry: Entry) -> dict[str, str]:
    """The entry's answers, from code to label."""
    answers = entry.get("answers", ())
    return dict(answers) if isinstance(answers, Mapping) else {code: code for code in answers}


def _spelt(codes: Sequence[str]) -> list[str]:
    return canonical(pl.Series(codes, dtype=pl.String)).to_list()


class ListedAnswers:
    """A column's levels as the codebook lists them. Codes with one label form one level."""

    def __init__(self, column: Column, entry: Entry, needed: Bools) -> None:
        """The `needed` rows must have an answer that the entry lists, if it lists any, or none."""
        self._name, stored = column.name, column.labels()
        codes, shown = stored.levels.to_list(), stored.shown()
        listed = labelled_answers(entry) or dict(zip(codes, shown, strict=True))
        known = {
            str(code).removesuffix(".0"): label for code, label in column.value_labels.items()
        } | stored.names
        if not isinstance(entry.get("answers"), Mapping):
            listed = {code: known.get(code, label) for code, label in listed.items()}
        labels = list(dict.fromkeys(listed.values()))
        place = {label: index for index, label in enumerate(labels)}
        # An answer goes by its code, or else by its label here or in the file.
        self._position = place | dict(
            zip(_spelt(list(listed)), map(place.__getitem__, listed.values()), strict=True)
        )
        self._position = {
            code: place[label] for code, label in known.items() if label in place
        } | self._position
        level = [
            self._position.get(code, self._position.get(label, -1))
            for code, label in zip(codes, shown, strict=True)
        ]
        position = np.array([*level, -1], dtype=np.int32)[stored.codes]
        if (unlisted := needed & (stored.codes >= 0) & (position < 0)).any():
            names = listing(f"'{shown[code]}'" for code in np.unique(stored.codes[unlisted])[:50])
            hint = f"Add it to the question's answers, or declare it missing with --na {column.name}=CODE."
            column.check(unlisted, "unknown_level", f"the codebook lacks the answer {names}.", hint)
        first_codes = {label: code for code, label in reversed(listed.items())}
        levels = [first_codes[label] for label in labels]
        self.labels = Labels(
            position, pl.Series(levels, dtype=pl.String), dict(zip(levels, labels, strict=True))
        )

    def find(self, codes: Sequence[str], key: str) -> list[int]:
        """The levels that these codes or labels name, under this key of the entry."""
        for code in (spelt := _spelt(codes)):
            if code not in self._position:
                message = f"the codebook's {key} name '{code}', which is no answer."
                hint = f"{suggest(code, self._position)} List an answer that nobody chose under answers."
                raise DataError("unknown_level", message, hint, column=self._name)
        return [self._position[code] for code in spelt]


def group_labels(column: Column, settings: StatisticSettings, needed: Bools) -> Labels:
    """A column's labels, in the codebook's order and wording if it lists the answers."""
    entry = entry_for(settings, column.name)
    return ListedAnswers(column, entry, needed).labels if "answers" in entry else column.labels()


def asked_rows(rows: Rows, name: str, entry: Entry, inside: Bools, answered: Bools, log: Log) -> Bools:
    """The rows in the question's base. One that earlier skips leave undecided was not asked."""
    if "base" not in entry:
        return np.ones(len(inside), dtype=np.bool_)
    asked, undecided = condition(rows, entry["base"], f"the base of '{name}'", inside)
    if count := np.count_nonzero(undecided & inside & answered):
        log.warn(
            "where_undecided",
            f"Missing values leave the base of '{name}' undecided for {count} rows with an answer, which "
            "are left out.",
        )
    return asked


def nets_of(
    name: str, entry: Entry, levels: Sequence[str], chosen: Callable[[Sequence[str]], Bools]
) -> Iterator[Item]:
    for label, codes in entry.get("nets", {}).items():
        if label in levels:
            raise UsageError(
                "bad_option", f"the net '{label}' of '{name}' has the name of an answer.", "Rename the net."
            )
        yield Item(label, chosen(codes), is_net=True)


def coded_variables(name: str, answers: ListedAnswers, entry: Entry, valid: Bools) -> Iterator[Variable]:
    """A question's categories with its nets, and its scores if it has any. The `valid` rows count."""
    labels = answers.labels
    categories = np.where(valid, labels.codes, -1).astype(np.int16)
    nets = list(
        nets_of(name, entry, labels.shown(), lambda codes: np.isin(categories, answers.find(codes, "nets")))
    )
    yield Variable(
        name,
        None,
        None if valid.all() else valid,
        categories,
        labels.shown(),
        items=nets,
        defaults=("proportion",),
    )
    if scores := entry.get("scores"):
        by_level = np.full(len(labels.levels) + 1, np.nan)
        by_level[answers.find(list(scores), "scores")] = list(scores.values())
        scored = ~np.isnan(by_level)[categories]
        yield Variable(
            name,
            lambda: np.nan_to_num(by_level)[categories],
            None if scored.all() else scored,
            defaults=("mean",),
        )
