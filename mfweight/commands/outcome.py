"""What a command leaves to be written, and where."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from mfweight.errors import StrictError, UsageError, suggest
from mfweight.export.files import WeightedFile
from mfweight.files.staging import Staging, check_outputs
from mfweight.files.writers import FORMATS, format_of
from mfweight.notices import Log
from mfweight.report import Charts, Notice, Report
from mfweight.reporting.formats import renderer_for
from mfweight.settings.stages import OutputSettings

STDOUT = "-"
REPORT_FILES = ("report.json", "report.md")


class Destinations:
    """The files that the options name. What is wrong with them is refused before any input is read."""

    def __init__(self, settings: OutputSettings, protected: Sequence[str]) -> None:
        self.folder, self.title = settings.out_dir, settings.title
        self.stacked = None if settings.output == STDOUT else settings.output
        self.kind = format_of(self.stacked) if self.stacked else settings.out_format or "csv"
        if self.kind not in FORMATS:
            raise UsageError(
                "unknown_output_format",
                f"--out-format: cannot write '{self.kind}'.",
                suggest(self.kind, FORMATS),
            )
        FORMATS[self.kind].check()
        self.reports = [
            *settings.report,
            *(os.path.join(self.folder, name) for name in REPORT_FILES if self.folder),
        ]
        for path in self.reports:
            renderer_for(path)
        self._outputs = [
            *self.reports,
            *filter(None, (self.stacked, settings.write_config, settings.write_targets)),
        ]
        self._inputs = list(protected)

    def check(self, inputs: Iterable[str] = (), outputs: Iterable[str] = ()) -> None:
        """Take note of further inputs and outputs. No output may replace an input or another output."""
        self._inputs += inputs
        self._outputs += outputs
        check_outputs(self._outputs, self._inputs)


def notices(entries: Iterable[tuple[str, str]]) -> list[Notice]:
    return [Notice(code=code, message=message) for code, message in entries]


@dataclass(frozen=True)
class Outcome:
    """A finished computation whose files are still to be written."""

    body: Report
    destinations: Destinations
    log: Log
    charts: Charts = field(default_factory=Charts)
    # The weighted rows stacked, for a caller that wants them, and the files to be written.
    rows: WeightedFile | None = None
    files: dict[str, WeightedFile] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    # Files of an earlier run that go when these are put in place.
    outdated: Sequence[str] = ()

    @property
    def report(self) -> Report:
        """With the notices so far; writing the files can add notes."""
        title = self.destinations.title or self.body.title
        return replace(
            self.body, title=title, warnings=notices(self.log.warnings), notes=notices(self.log.notes)
        )

    def check_strict(self) -> None:
        if warnings := " ".join(f"[{code}] {message}" for code, message in self.log.warnings):
            raise StrictError(
                "strict",
                f"--strict, and the run has warnings: {warnings}",
                "Resolve them, or drop --strict. No file was written.",
            )

    def write(self, before_commit: Callable[[], None] = lambda: None) -> None:
        """All files or none. If `before_commit` fails, none is put in place."""

        with Staging(self.outdated) as staging:
            if self.destinations.folder:
                staging.make_folder(self.destinations.folder)
            for path, file in self.files.items():
                with staging.open(path) as out:
                    file.write(out, self.log)
            reports = {
                path: renderer_for(path)(self.report, self.charts) for path in self.destinations.reports
            }
            for path, pieces in (reports | {path: [text] for path, text in self.texts.items()}).items():
                with staging.open(path) as out:
                    out.writelines(
                        piece if isinstance(piece, bytes) else piece.encode(errors="backslashreplace")
                        for piece in pieces
                    )
            before_commit()
