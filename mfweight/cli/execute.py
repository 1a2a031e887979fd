"""Run a command and print its outcome: results on standard output, all else on standard error."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any

from mfweight.config import gather_options
from mfweight.notices import Log
from mfweight.reporting.document import printable

if TYPE_CHECKING:
    from mfweight.jobs import Job

_SECONDS_BEFORE_PROGRESS = 1.0


def is_styled(stream: IO[str]) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def execute(command: str, inputs: list[str] | None, values: dict[str, Any]) -> None:
    config, log = values.pop("config", None), Log()
    frames, options = gather_options(command, inputs, values, config, log)
    rows_to_stdout = command == "weights" and options.output in (None, "-") and not options.out_dir
    from mfweight.jobs import run_job

    if hasattr(signal, "siginterrupt"):
        # polars' own handler restarts system calls, so Ctrl-C would not end a wait on a pipe.
        signal.siginterrupt(signal.SIGINT, True)
    with _progress(
        sys.stderr.isatty() and not options.quiet and not (rows_to_stdout and sys.stdout.isatty())
    ) as log.progress:
        job = run_job(command, frames, options, log, [config] if config else [])
        refused = options.strict and bool(job.result.warnings)
        if not refused:
            job.write_files(sys.stdout.buffer if rows_to_stdout else None)
    _print_report(command, job, rows_to_stdout, refused)
    job.check_strict()


def _print_report(command: str, job: "Job", rows_to_stdout: bool, refused: bool) -> None:
    from mfweight.reporting.formats import RENDERERS
    from mfweight.reporting.outline import sections
    from mfweight.reporting.terminal import show

    kind, result = job.options.format or "table", job.final_result
    # The rows are what `weights` is for; its report is data only when asked for by format.
    aside = command == "weights" and (rows_to_stdout or job.options.format is None)
    stream = sys.stderr if aside else sys.stdout
    shown = not (aside and (job.options.quiet or refused or (kind == "csv" and rows_to_stdout)))
    if shown and kind == "table":
        show(sections(result.report), stream, is_styled(stream))
    elif shown:
        stream.write(RENDERERS[kind](result))
    stream.flush()
    seen = shown and kind != "csv" and (aside or (sys.stdout.isatty() and kind == "table"))
    if not (seen or refused or job.options.quiet):
        for warning in result.warnings:
            print(printable(f"warning [{warning['code']}]: {warning['message']}"), file=sys.stderr)


@contextlib.contextmanager
def _progress(wanted: bool) -> Iterator[Callable[[str, int, int], None]]:
    """A bar on the terminal, once the work has proved long."""
    if not wanted:
        yield lambda *_: None
        return
    import threading

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
    )
    task = bar.add_task("Working", total=None)

    def report(what: str, done: int, total: int) -> None:
        bar.tasks[task].total = total or None
        bar.update(task, description=what, completed=done)

    timer = threading.Timer(_SECONDS_BEFORE_PROGRESS, bar.start)
    timer.start()
    try:
        yield report
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
