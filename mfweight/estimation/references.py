"""Find the groups that --difference names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mfweight.errors import DataError, listing, suggest
from mfweight.files.names import name_key
from mfweight.notices import Log
from mfweight.survey.observations import Grouping


@dataclass(frozen=True, eq=False)
class Reference:
    """A `group` that is subtracted from the `others`, which agree with it in the columns `within`."""

    grouping: Grouping
    group: int
    others: Sequence[int]
    within: tuple[str, ...] = ()


def _spellings(grouping: Grouping, group: int, columns: Sequence[str]) -> Iterator[str]:
    """A group goes by its label or its code, by COLUMN=LABEL, or when crossed by its labels with commas."""
    labels = grouping.labels[group]
    for values in (labels, dict(zip(labels, grouping.codes[group], strict=True))):
        yield ",".join(values[column] for column in columns)
        yield ",".join(f"{column}={values[column]}" for column in columns)


def _by_name(groupings: Sequence[Grouping], partly: bool) -> dict[str, list[Reference]]:
    """The groups by all their labels or, `partly`, by one label of a crossing."""
    known: dict[str, list[Reference]] = {}
    for grouping in groupings:
        columns = list(grouping.labels[0])
        if len(columns) <= partly:
            continue
        for named in [[column] for column in columns] if partly else [columns]:
            within = tuple(column for column in columns if column not in named)
            peers: dict[tuple[str, ...], list[int]] = {}
            for group, labels in enumerate(grouping.labels):
                others = peers.setdefault(tuple(labels[column] for column in within), [])
                others.append(group)
                reference = Reference(grouping, group, others, within)
                for name in _spellings(grouping, group, named):
                    known.setdefault(name, []).append(reference)
    return known


def _matching(known: dict[str, list[Reference]], label: str) -> list[Reference]:
    def loosely(name: str) -> str:
        return name_key(name).replace(", ", ",")

    return known.get(label) or [
        match for name, matches in known.items() if loosely(name) == loosely(label) for match in matches
    ]


def reference_groups(groupings: Sequence[Grouping], wanted: Sequence[str], log: Log) -> list[Reference]:
    """A label of one of several --by columns names a group within each combination of the others."""
    whole, parts, references = _by_name(groupings, False), _by_name(groupings, True), list[Reference]()
    for label in wanted:
        if not (matches := _matching(whole, label) or _matching(parts, label)):
            hint = suggest(label, whole | parts)
            raise DataError("unknown_group", f"--difference: there is no group '{label}'.", hint)
        if len({match.within for match in matches}) > 1:
            message = f"--difference: several --by columns have the label '{label}'."
            raise DataError("unknown_group", message, f"Write COLUMN={label}.")
        references += matches
        grouping, compared = matches[0].grouping, {group for match in matches for group in match.others}
        left_out = (
            ", ".join(labels.values())
            for group, labels in enumerate(grouping.labels)
            if group not in compared
        )
        if names := listing(left_out):
            log.note("no_reference", f"These have no rows with {label} to be compared with: {names}.")
    return list(dict.fromkeys(references))
