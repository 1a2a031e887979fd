"""Output files that appear together, whole, or not at all."""

import contextlib
import os
import signal
import stat
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import IO

from mfweight.errors import FileError, UsageError


def safe_file_names(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Distinct file stems that stay inside their folder on any system."""
    taken = {
        *reserved,
        "con",
        "prn",
        "aux",
        "nul",
        *(f"{port}{n}" for port in ("com", "lpt") for n in range(10)),
    }
    stems = []
    for name in names:
        base = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:50].lstrip("-") or "frame"
        stem, number = base, 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{base}_{number}"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems


def check_outputs(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse an output that is an input, a folder or another output, under whatever name."""
    sources = {identity: path for path in inputs if (identity := _identity(0 if path == "-" else path))}
    seen = set()
    for path in outputs:
        if (identity := _identity(path)) in sources:
            message = f"this output would overwrite the input {sources[identity]}."
            raise UsageError("overwrites_input", message, "Write to another file or folder.", file=path)
        if os.path.isdir(path):
            raise FileError("cannot_write", "this output is a folder.", "Name a file.", file=path)
        if (real := os.path.realpath(path)) in seen:
            raise UsageError("output_twice", "two outputs have this name.", "Rename one.", file=path)
        seen.add(real)


def _identity(path: str | int) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


class Staging:
    """Files are written under hidden names and renamed together when the `with` block ends well."""

    def __init__(self) -> None:
        self._staged: list[tuple[str, str]] = []
        self._folders: list[str] = []

    def __enter__(self) -> "Staging":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with _signals_held():
            try:
                if kind is None:
                    self._commit()
                    self._folders.clear()
            finally:
                for temporary, _ in self._staged:
                    _remove(temporary)
                for folder in reversed(self._folders):
                    with contextlib.suppress(OSError):
                        os.rmdir(folder)

    def make_folder(self, path: str) -> None:
        path = os.path.abspath(path)
        if not os.path.isdir(path):
            self.make_folder(os.path.dirname(path))
            with _writing(path):
                os.mkdir(path)
            self._folders.append(path)

    @contextlib.contextmanager
    def open(self, path: str) -> Iterator[IO[bytes]]:
        with _writing(path):
            if os.path.exists(path) and not os.path.isfile(path):
                # A pipe or a device cannot be replaced.
                with open(path, "wb") as out:
                    yield out
                return
            target = os.path.realpath(path)
            temporary = _hidden(target, "part")
            self._staged.append((temporary, target))
            with open(temporary, "xb") as out:
                if os.path.exists(target):
                    os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
                yield out
                out.flush()
                os.fsync(out.fileno())

    def _commit(self) -> None:
        backups: dict[str, str] = {}
        done: list[str] = []
        try:
            for temporary, target in self._staged:
                with _writing(target):
                    if os.path.exists(target):
                        backups[target] = _back_up(target)
                    os.replace(temporary, target)
                done.append(target)
        except FileError:
            for target in set(done) - set(backups):
                _remove(target)
            for target, backup in backups.items():
                os.replace(backup, target)
            raise
        finally:
            for backup in backups.values():
                _remove(backup)


def _hidden(target: str, suffix: str) -> str:
    return os.path.join(os.path.dirname(target), f".mfweight-{os.urandom(6).hex()}.{suffix}")


def _back_up(target: str) -> str:
    backup = _hidden(target, "old")
    try:
        os.link(target, backup)
    except OSError:
        os.rename(target, backup)
    return backup


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)


@contextlib.contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        hint = "Check that the folder exists, is writable and has room."
        raise FileError("cannot_write", f"{error.strerror or error}.", hint, file=path) from error


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and termination until the renames are done."""
    caught: list[int] = []
    try:
        previous = {
            number: signal.signal(number, lambda number, _: caught.append(number))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
    except ValueError:  # Only the main thread handles signals.
        previous = {}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])
