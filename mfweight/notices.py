"""Warnings and notes gathered during a run."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mfweight.errors import in_agreement


@dataclass
class Log:
    """A warning puts a number in doubt and fails `--strict`; a note says how the input was read.

    Each is a pair of code and message, kept once and in order.
    """

    warnings: dict[tuple[str, str], None] = field(default_factory=dict)
    notes: dict[tuple[str, str], None] = field(default_factory=dict)
    # Told of long work: what, how much is done, and of how much.
    progress: Callable[[str, int, int], None] = lambda *_: None
    # Codes of warnings whose cause the user has confirmed.
    accepted: tuple[str, ...] = ()

    def warn(self, code: str, message: str) -> None:
        (self.notes if code in self.accepted else self.warnings)[code, in_agreement(message)] = None

    def note(self, code: str, message: str) -> None:
        self.notes[code, in_agreement(message)] = None

    def absorb(self, other: "Log") -> None:
        for entry in other.warnings:
            self.warn(*entry)
        self.notes |= other.notes
