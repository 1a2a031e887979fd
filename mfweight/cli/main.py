"""The executable: exit codes, signals, and errors without tracebacks."""

import contextlib
import gc
import io
import itertools
import json
import os
import signal
import sys
from typing import NoReturn

from mfweight.cli.app import parse
from mfweight.cli.execute import execute
from mfweight.errors import FileError, MfweightError, UsageError, printable


def _wants_json(arguments: list[str]) -> bool:
    """Judged from the raw arguments, since the error may be that they cannot be parsed."""
    words = [
        word
        for argument in arguments
        for word in (argument.split("=", 1) if argument.startswith("--") else [argument])
    ]
    given = dict(itertools.pairwise(words))
    if "--format" not in given and "--config" in given:
        from mfweight.settings.config import read_toml

        with contextlib.suppress(MfweightError):
            return os.path.isfile(given["--config"]) and read_toml(given["--config"]).get("format") == "json"
    return given.get("--format", "").lower() == "json"


def _complain(error: MfweightError, arguments: list[str]) -> int:
    if _wants_json(arguments):
        text = json.dumps({"schema_version": 1, "error": error.to_dict()})
    else:
        text = printable(f"error [{error.code}]: {error.finding}") + (
            f"\nFix: {printable(error.hint)}" if error.hint else ""
        )
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)
    return error.exit_code


def _run(arguments: list[str]) -> int:
    try:
        if call := parse(arguments or ["--help"]):
            execute(*call)
        sys.stdout.flush()
    except MfweightError as error:
        return _complain(error, arguments)
    except BrokenPipeError:
        return 0
    except OSError as error:
        return _complain(
            FileError(
                "io_error",
                f"{error.strerror or error}.",
                "Check that the output and TMPDIR have room.",
                file=error.filename,
            ),
            arguments,
        )
    except MemoryError:
        return _complain(
            MfweightError(
                "out_of_memory",
                "the run needs more memory than it may use.",
                "Ask for fewer variables, groups or replicates.",
            ),
            arguments,
        )
    return 0 if arguments else UsageError.exit_code


def _prepare_process() -> None:
    # A threaded matrix product's last digits depend on the number of threads.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")

    def stop(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), stop)
    # Most objects come from imports and live to the end; collecting them often only costs time.
    gc.set_threshold(200_000)


def main() -> NoReturn:
    _prepare_process()
    try:
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    # Whatever a failed write left in the buffer must not fail again at exit.
    with contextlib.suppress(OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)
