"""The executable: exit codes, signals, and errors without tracebacks."""

import contextlib
import gc
import itertools
import json
import os
import signal
import sys
from typing import NoReturn

from mfweight.cli import process
from mfweight.cli.app import parse
from mfweight.cli.execute import execute
from mfweight.errors import FileError, MfweightError, UsageError, printable
from mfweight.system import is_closed_pipe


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
    """Parse the arguments, run the command, and report any refusal."""
    try:
        if call := parse(arguments or ["--help"]):
            execute(*call)
        sys.stdout.flush()
    except MfweightError as error:
        return _complain(error, arguments)
    except OSError as error:
        if is_closed_pipe(error):
            return 0
        return _complain(
            FileError(
                "io_error",
                f"{error.strerror or error}.",
                "Check that the output and TMPDIR have room.",
                file=error.filename,
            ),
            arguments,
        )
    except UnicodeEncodeError:
        hint = "Give names and labels in UTF-8; a file of another name can be given as NAME=PATH."
        return _complain(UsageError("bad_option", "an argument is not valid text.", hint), arguments)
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


def main() -> NoReturn:
    process.prepare()
    try:
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    # Whatever a failed write left in the buffer must not fail again at exit.
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()
    sys.exit(status)
