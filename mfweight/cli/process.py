"""The process's streams and signals."""

import gc
import io
import os
import signal
import sys
import threading
import time
from typing import NoReturn

from mfweight.system import terminal_encoding

# How long a signal waits for a library call to return before the process ends without it.
_GRACE_SECONDS = 2


def prepare() -> None:
    # A threaded matrix product's last digits depend on the number of threads.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    sys.stdout, sys.stderr = _stream(1, sys.stdout), _stream(2, sys.stderr)

    def stop(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), stop)
    if os.name == "posix":
        heard, told = os.pipe()
        os.set_blocking(told, False)
        signal.set_wakeup_fd(told)
        threading.Thread(target=_end_after_signal, args=(heard,), daemon=True).start()
    # Most objects come from imports and live to the end; collecting them often only costs time.
    gc.set_threshold(200_000)


def _stream(number: int, given: object) -> io.TextIOWrapper:
    """Always buffered, since an unbuffered stream loses the rest of a short write in silence."""
    if given is None:
        # A closed descriptor would go to the next file opened. Results sent there must fail; remarks need
        # not.
        os.dup2(os.open(os.devnull, os.O_RDONLY if number == 1 else os.O_WRONLY), number)
    terminal = os.isatty(number)
    buffer = open(number, "wb", closefd=False)  # noqa: SIM115
    return io.TextIOWrapper(
        buffer,
        terminal_encoding() if terminal else "utf-8",
        "backslashreplace",
        line_buffering=terminal or number == 2,
    )


def _end_after_signal(heard: int) -> None:
    number = 0
    while number not in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        number = os.read(heard, 1)[0]
    time.sleep(_GRACE_SECONDS)
    from mfweight.files.staging import abandon

    abandon()
    os._exit(128 + number)
