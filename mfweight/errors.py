"""Refusals, each with a stable code and an exit status."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

LINES_SHOWN = 5
# Control characters, and the marks that reorder text on a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_SINGULAR = {"are": "is", "have": "has", "do": "does", "were": "was"} | {
    verb: f"{verb}s" for verb in ("repeat", "end", "lie", "describe", "join")
}
_COUNT_OF_ONE = re.compile(
    r"(?<![\w.,'=<>-])1 (?P<kind>(?:missing |overlap |filled |distinct )?)"
    r"(?P<noun>rows|weights|values|columns|files|replicates|PSUs|units|shares|links|repeats|degrees|strata)\b"
    rf"(?:(?P<between> (?:of|with|under) (?:[^.]|\.\S)*?)? (?P<verb>{'|'.join(_SINGULAR)})\b)?"
)


class MfweightError(Exception):
    """What was found, where, and how to fix it."""

    exit_code = 1

    def __init__(
        self,
        code: str,
        message: str,
        hint: str = "",
        *,
        file: str | None = None,
        column: str | None = None,
        lines: Sequence[int] = (),
        count: int | None = None,
        line_word: str = "line",
        option: str | None = None,
    ) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = in_agreement(message)
        self.hint = hint
        self.file = file
        self.column = column
        self.lines = list(lines[:LINES_SHOWN])
        self.count = len(lines) if count is None else count
        self.line_word = line_word
        # The option that would settle it, if one does.
        self.option = option

    @property
    def place(self) -> str:
        parts = [self.file] if self.file else []
        if self.column:
            parts.append(f"column '{self.column}'")
        if self.lines:
            shown = ", ".join(map(str, self.lines)) + (", ..." if self.count > len(self.lines) else "")
            plural = "s" if self.count > 1 else ""
            parts.append(f"{self.line_word}{plural} {shown} ({self.count} row{plural})")
        return ", ".join(parts)

    @property
    def finding(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message

    def __str__(self) -> str:
        return f"{self.finding}\nFix: {self.hint}" if self.hint else self.finding

    def to_dict(self) -> dict[str, Any]:
        fields = ("code", "message", "hint", "file", "column", "lines", "count", "option", "exit_code")
        return {name: getattr(self, name) for name in fields}


class FileError(MfweightError):
    """A file could not be read or written."""

    exit_code = 1


class UsageError(MfweightError):
    """The options are wrong, whatever the data."""

    exit_code = 2


class DataError(MfweightError):
    """The data cannot give a trustworthy answer."""

    exit_code = 3


class StrictError(MfweightError):
    """A warning was raised under `strict`."""

    exit_code = 4


class MfweightWarning(UserWarning):
    """A report's warning, where the caller gets a table instead of a report."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    from difflib import get_close_matches

    by_key = {candidate.casefold(): candidate for candidate in known}
    if nearest := get_close_matches(name.casefold(), by_key, n=1, cutoff=0.6):
        return f"Did you mean '{by_key[nearest[0]]}'?"
    return f"Choose from: {listing(by_key.values(), 15)}."


def listing(names: Iterable[object], most: int = LINES_SHOWN) -> str:
    items = [str(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def printable(text: str) -> str:
    """Users' text with control characters spelt out, so that it cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def in_agreement(message: str) -> str:
    """Messages are written for counts of several. This puts what follows a count of 1 into the singular."""

    def singular(match: re.Match[str]) -> str:
        noun = "stratum" if match["noun"] == "strata" else match["noun"][:-1]
        verb = f"{match['between'] or ''} {_SINGULAR[match['verb']]}" if match["verb"] else ""
        return f"1 {match['kind']}{noun}{verb}"

    return _COUNT_OF_ONE.sub(singular, message)
