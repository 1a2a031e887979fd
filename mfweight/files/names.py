"""Columns' names: how they match, and how a header becomes distinct ones."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from mfweight import limits
from mfweight.errors import DataError, suggest


def name_key(name: str) -> str:
    """Names match without regard to letter case or surrounding spaces."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def matching_columns(pattern: str, columns: Sequence[str], option: str) -> list[str]:
    """The column of this name, or else those that fit it as a shell pattern such as `q27*`."""
    named = [column for column in columns if column == pattern] or [
        column for column in columns if name_key(column) == name_key(pattern)
    ]
    if matches := named or [column for column in columns if fnmatchcase(name_key(column), name_key(pattern))]:
        return matches
    raise DataError(
        "unknown_column",
        f"no column fits this name, which {option} gives.",
        suggest(pattern, columns),
        column=pattern,
    )


def check_width(name: str, width: int) -> None:
    if width > limits.COLUMNS:
        message = f"{width} columns, and the limit is {limits.COLUMNS}."
        raise DataError("too_many_columns", message, "Export only the columns that you need.", file=name)


def distinct_names(name: str, header: Sequence[str]) -> tuple[list[str], dict[str, int]]:
    """Distinct names, and how often the header has each repeated one."""
    check_width(name, len(header))
    # R leaves its row names' column unnamed; that one keeps its empty name.
    given = [
        column.strip() or (f"unnamed_{index + 1}" if index else "") for index, column in enumerate(header)
    ]
    counts, columns, seen = Counter(given), [], Counter[str]()
    for column in given:
        distinct = column
        while seen[column] and distinct in counts:
            seen[column] += 1
            distinct = f"{column}_{seen[column]}"
        seen[column] = seen[column] or 1
        columns.append(distinct)
    return columns, {column: count for column, count in counts.items() if count > 1}


def fits(pattern: str, column: str) -> bool:
    """Whether this is the column's name, or a shell pattern for it."""
    return name_key(pattern) == name_key(column) or fnmatchcase(name_key(column), name_key(pattern))
