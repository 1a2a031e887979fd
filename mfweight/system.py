"""Everything that differs between Windows and other systems."""

import errno
import os
import re
import shlex
from typing import IO

WINDOWS = os.name == "nt"
_COMMAND_WIDTH = 75
_CONTROL = re.compile("[\x00-\x1f\x7f]")
# One word of a command that `quoted` made.
_WORD = re.compile(r"""(?:\$'(?:\\.|[^'\\])*'|'[^']*'|"[^"]*"|[^\s'"])+""")


def terminal_encoding() -> str | None:
    """None for the locale's. Windows' console takes UTF-8 from Python, whatever the code page (PEP 528)."""
    return "utf-8" if WINDOWS else None


def is_closed_pipe(error: BaseException) -> bool:
    """Whether a write failed because its reader has gone. Windows reports that as an invalid argument."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (WINDOWS and invalid)


def relative_path(path: str, folder: str) -> str:
    """The path as seen from the folder, with forward slashes. On another drive it stays absolute."""
    try:
        path = os.path.relpath(path, folder)
    except ValueError:
        path = os.path.abspath(path)
    return path.replace("\\", "/") if WINDOWS else path


def scan_source(stream: IO[bytes]) -> IO[bytes] | str:
    """What polars is to scan. On Windows it would copy an open file into memory for each scan."""
    name = getattr(stream, "name", None)
    return os.path.abspath(name) if WINDOWS and isinstance(name, str) else stream


def quoted(word: str) -> str:
    """One word for the system's shells: sh and its kin, or cmd and PowerShell."""
    if WINDOWS:
        if re.fullmatch(r"[\w.:/\\=+-]+", word) and not re.match(r"-.*[.:]", word):
            return word
        # Neither shell can pass a line break. Backslashes are doubled only before a quote.
        escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", _CONTROL.sub(" ", word))
        return '"' + escaped.replace('"', '""') + '"'
    if _CONTROL.search(word):
        escaped = re.sub(r"['\\]", r"\\\g<0>", word)
        return "$'" + _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", escaped) + "'"
    # SQL reads better in double quotes, where those are safe.
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


def on_lines(command: str) -> str:
    """A command on lines that fit a terminal, each option beside its value.

    cmd and PowerShell continue a line differently, so there it stays on one.
    """
    if WINDOWS:
        return command
    pieces: list[str] = []
    for word in _WORD.findall(command):
        if pieces and pieces[-1].startswith("-") and " " not in pieces[-1] and not word.startswith("-"):
            pieces[-1] += f" {word}"
        else:
            pieces.append(word)
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) < _COMMAND_WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(f"  {piece}")
    return " \\\n".join(lines)
