"""Output files that appear together, whole, or not at all."""

import contextlib
import os
import re
import signal
import stat
import threading
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import IO

from mfweight.errors import FileError, UsageError

_ACTIVE: set["Staging"] = set()
_RENAMING = threading.Lock()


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
    inputs = list(inputs)
    sources = {identity: path for path in inputs if (identity := _identity(0 if path == "-" else path))}
    seen = set()
    for path in outputs:
        # The real path is where the file would land, whether or not the folders on the way exist.
        if (identity := _identity(path) or _identity(os.path.realpath(path))) in sources:
            message = f"this output would overwrite the input {sources[identity]}."
            raise UsageError("overwrites_input", message, "Write to another file or folder.", file=path)
        for folder in filter(os.path.isdir, inputs):
            if os.path.realpath(path).startswith(os.path.join(os.path.realpath(folder), "")):
                message = f"this output would land among the parts of the input {folder}."
                raise UsageError("overwrites_input", message, "Write to another folder.", file=path)
        if os.path.isdir(os.path.realpath(path)):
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


def _descriptor(path: str) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    for _ in range(8):
        path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        if match := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/(\d+)", path):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def is_stream(path: str) -> bool:
    """A pipe, a device or an open descriptor, which is written as it stands and cannot be replaced."""
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def abandon() -> None:
    """Remove what is staged, for a process about to end at once. No rename can start afterwards."""
    _RENAMING.acquire()
    for staging in list(_ACTIVE):
        staging.clear()


class Staging:
    """Files are written under hidden names and renamed together when the `with` block ends well."""

    def __init__(self, outdated: Iterable[str] = ()) -> None:
        self._outdated = outdated
        self._staged: list[tuple[str, str]] = []
        self._folders: list[str] = []

    def __enter__(self) -> "Staging":
        _ACTIVE.add(self)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with _signals_held(), _RENAMING:
            try:
                if kind is None:
                    self._commit()
                    self._folders.clear()
                    for path in self._outdated:
                        _remove(path)
            finally:
                self.clear()

    def clear(self) -> None:
        for temporary, _ in self._staged:
            _remove(temporary)
        for folder in reversed(self._folders):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
        _ACTIVE.discard(self)

    def make_folder(self, path: str) -> None:
        path = os.path.abspath(path)
        if not os.path.isdir(path):
            self.make_folder(os.path.dirname(path))
            with _writing(path):
                os.mkdir(path)
            self._folders.append(path)

    @contextlib.contextmanager
    def open(self, path: str) -> Iterator[IO[bytes]]:
        """A stream to write this output to. A file is put in place only when all are complete."""
        with _writing(path):
            if is_stream(path):
                number = _descriptor(path)
                # A reader that has seen enough is no reason to withhold the other files.
                with (
                    contextlib.suppress(BrokenPipeError),
                    open(path if number is None else os.dup(number), "wb") as out,
                ):
                    yield out
                return
            target = os.path.realpath(path)
            temporary = _hidden(target, "part")
            self._staged.append((temporary, target))
            with open(temporary, "xb") as out:
                if os.path.exists(target):
                    _inherit(temporary, os.stat(target))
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


def _inherit(path: str, old: os.stat_result) -> None:
    """The mode, and as much of the owner and group as this user may set."""
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(path, owner, old.st_gid)
    os.chmod(path, stat.S_IMODE(old.st_mode))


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
            for number in {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}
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
