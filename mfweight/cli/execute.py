"""Run a command and print its outcome: results on standard output, all else on standard error."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any

from mfweight.commands.table import run_command
from mfweight.errors import printable
from mfweight.notices import Log
from mfweight.settings.config import gather_settings
from mfweight.settings.run import Settings
from mfweight.system import is_closed_pipe

if TYPE_CHECKING:
    from mfweight.commands.outcome import Outcome
_SECONDS_BEFORE_PROGRESS = 1.0


def is_styled(stream: IO[str]) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def execute(command: str, inputs: list[str] | None, values: dict[str, Any]) -> None:
    """Run a parsed command, print its result and write its files."""
    config, log = values.pop("config", None), Log()
    frames, settings = gather_settings(command, inputs, values, config, log)
    rows_to_stdout = (
        command == "weights" and settings.output.output in (None, "-") and not settings.output.out_dir
    )

    import polars  # noqa: F401

    if hasattr(signal, "siginterrupt"):
        # polars' own handler restarts system calls, so Ctrl-C would not end a wait on a pipe.
        signal.siginterrupt(signal.SIGINT, True)
    wanted = sys.stderr.isatty() and not settings.batch.quiet and not (rows_to_stdout and sys.stdout.isatty())
    with contextlib.ExitStack() as progress:
        log.progress = progress.enter_context(_progress(wanted))
        outcome = run_command(frames, settings, log)
        refused = settings.batch.strict and bool(log.warnings)

        def show() -> None:
            # A reader that has seen enough is no reason to withhold the files, or to hide a refusal.
            try:
                if rows_to_stdout and outcome.rows and not refused:
                    outcome.rows.write(sys.stdout.buffer, log)
                    sys.stdout.flush()
                progress.close()
                _print_report(settings, outcome, rows_to_stdout, refused)
            except OSError as error:
                if not is_closed_pipe(error):
                    raise

        if refused:
            show()
            outcome.check_strict()
        outcome.write(before_commit=show)


def _print_report(settings: Settings, outcome: "Outcome", rows_to_stdout: bool, refused: bool) -> None:
    from mfweight.reporting.formats import RENDERERS
    from mfweight.reporting.outline import terminal_sections
    from mfweight.reporting.terminal import show

    kind, report = settings.output.format or "table", outcome.report
    # The rows are what `weights` is for; its report is data only when asked for by format.
    aside = settings.command == "weights" and (rows_to_stdout or settings.output.format is None)
    stream = sys.stderr if aside else sys.stdout
    shown = not (aside and (settings.batch.quiet or refused or (kind == "csv" and rows_to_stdout)))
    if shown and kind == "table":
        show(
            terminal_sections(report, settings.output.details),
            settings.output.title,
            stream,
            is_styled(stream),
        )
    elif shown:
        stream.writelines(map(str, RENDERERS[kind](report, outcome.charts)))
    stream.flush()
    seen = shown and kind != "csv" and (aside or (sys.stdout.isatty() and kind == "table"))
    if not (seen or refused or settings.batch.quiet):
        for warning in report.warnings:
            print(printable(f"warning [{warning.code}]: {warning.message}"), file=sys.stderr)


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
