"""Find the groups that --difference names."""

from collections.abc import Sequence

from mfweight.errors import DataError, suggest
from mfweight.files.names import name_key
from mfweight.survey.observations import Grouping

Reference = tuple[Grouping, int]


def _by_name(groupings: Sequence[Grouping]) -> dict[str, list[Reference]]:
    """A group goes by its label or its code, by COLUMN=LABEL, or when crossed by its labels with commas."""
    known: dict[str, list[Reference]] = {}
    for grouping in groupings:
        for group, (labels, codes) in enumerate(zip(grouping.labels, grouping.codes, strict=True)):
            for values in (list(labels.values()), codes) if labels else ():
                with_columns = [f"{column}={value}" for column, value in zip(labels, values, strict=True)]
                for parts in (values, with_columns):
                    known.setdefault(",".join(parts), []).append((grouping, group))
    return known


def reference_groups(groupings: Sequence[Grouping], wanted: Sequence[str]) -> list[Reference]:
    def loosely(name: str) -> str:
        return name_key(name).replace(", ", ",")

    known, references = _by_name(groupings), dict[tuple[int, int], Reference]()
    for label in wanted:
        matches = known.get(label) or [
            match for name, groups in known.items() if loosely(name) == loosely(label) for match in groups
        ]
        if not matches:
            raise DataError(
                "unknown_group", f"--difference: there is no group '{label}'.", suggest(label, known)
            )
        references |= {(id(grouping), group): (grouping, group) for grouping, group in matches}
    return list(references.values())
