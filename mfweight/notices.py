"""Warnings and notes gathered during a run."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Log:
    """A warning puts a number in doubt and fails `--strict`; a note says how the input was read."""

    warnings: list[dict[str, str]] = field(default_factory=list)
    notes: list[dict[str, str]] = field(default_factory=list)
    # Told of long work: what, how much is done, and of how much.
    progress: Callable[[str, int, int], None] = lambda *_: None

    # Codes of warnings whose cause the user has confirmed.
    accepted: tuple[str, ...] = ()

    def warn(self, code: str, message: str) -> None:
        _add(self.notes if code in self.accepted else self.warnings, code, message)

    def note(self, code: str, message: str) -> None:
        _add(self.notes, code, message)

    def absorb(self, other: "Log") -> None:
        for entry in other.warnings:
            self.warn(**entry)
        for entry in other.notes:
            self.note(**entry)


def _add(entries: list[dict[str, str]], code: str, message: str) -> None:
    entry = {"code": code, "message": message}
    if entry not in entries:
        entries.append(entry)
