"""Each command from options to files. The command line and the Python API both call these."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import IO, Any

import polars as pl

from mfweight.config import draft_config
from mfweight.errors import DataError, StrictError, UsageError, suggest
from mfweight.estimation import levy
from mfweight.estimation.columns import check_no_weights_yet, merged_metadata
from mfweight.estimation.comparison import comparison, inspection
from mfweight.estimation.describe import describe_run, envelope
from mfweight.estimation.element_export import ElementExport
from mfweight.estimation.export import UnitExport
from mfweight.estimation.reports import weighted_report
from mfweight.estimation.result import Result
from mfweight.estimation.run import Run, check_names
from mfweight.files.staging import Staging, check_outputs, safe_file_names
from mfweight.files.table import Metadata
from mfweight.files.writers import FORMATS, format_of
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.reporting.declarations import declarations
from mfweight.reporting.formats import json_text, renderer_for
from mfweight.survey.inputs import Inputs, input_paths, named_sources, open_inputs
from mfweight.weighting.choice import choose

STDOUT = "-"
REPORT_FILES = ("report.json", "report.md")
ELEMENTS = "elements"


@dataclass(frozen=True)
class DataFile:
    """Weighted rows: one frame's, or (with `frame` None) all of them."""

    path: str
    kind: str
    export: UnitExport | ElementExport
    frame: int | None
    metadata: Metadata

    def write(self, out: IO[bytes], log: Log) -> None:
        output = FORMATS[self.kind]
        try:
            output.write(self.export.blocks(output.typed, self.frame), out, self.metadata, log)
        except pl.exceptions.PolarsError as error:
            message = f"the rows cannot be written as {self.kind}: {str(error).splitlines()[0]}"
            raise DataError("cannot_store", message, "Write Parquet instead.") from error


@dataclass(frozen=True)
class Job:
    """A finished computation whose files are still to be written."""

    result: Result
    options: Options
    log: Log
    export: UnitExport | ElementExport | None = None
    data: list[DataFile] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def final_result(self) -> Result:
        """The result with any notes that writing the files has added."""
        return replace(self.result, report={**self.result.report, "notes": list(self.log.notes)})

    def check_strict(self) -> None:
        if self.options.strict and (warnings := self.result.warnings):
            found = " ".join(f"[{warning['code']}] {warning['message']}" for warning in warnings)
            raise StrictError(
                "strict",
                f"--strict, and the run has warnings: {found}",
                "Resolve them, or drop --strict. No file was written.",
            )

    def write_files(self, stdout: IO[bytes] | None = None) -> None:
        """All files or none. With `stdout`, the weighted rows go there before the files are put in place."""
        closed = None
        with Staging() as staging:
            if self.options.out_dir:
                staging.make_folder(self.options.out_dir)
            for file in self.data:
                with staging.open(file.path) as out:
                    file.write(out, self.log)
            for path, text in (
                {path: renderer_for(path)(self.final_result) for path in self.reports} | self.texts
            ).items():
                with staging.open(path) as out:
                    out.write(text.encode(errors="backslashreplace"))
            if stdout and self.export:
                try:
                    DataFile(STDOUT, "csv", self.export, None, Metadata()).write(stdout, self.log)
                    stdout.flush()
                except BrokenPipeError as error:
                    # A reader that has seen enough is no reason to withhold the report.
                    closed = error
        if closed:
            raise closed


def run_job(command: str, frames: Any, options: Options, log: Log, protected: Sequence[str] = ()) -> Job:
    """`protected` names further files that no output may replace."""
    log.accepted = options.accept
    if command == "simulate":
        return _simulate(frames, options, log, protected)
    check_names(options)
    sources = named_sources(frames)
    protected = [*protected, *input_paths(sources, options)]
    output = None if options.output == STDOUT else options.output
    kind = format_of(output) if output else options.out_format or "csv"
    if kind not in FORMATS:
        raise UsageError(
            "unknown_output_format", f"--out-format: cannot write '{kind}'.", suggest(kind, FORMATS)
        )
    FORMATS[kind].check()
    reports = [
        *options.report,
        *(os.path.join(options.out_dir, name) for name in REPORT_FILES if options.out_dir),
    ]
    for path in reports:
        renderer_for(path)
    named = [*reports, *filter(None, (output, options.write_config))]
    check_outputs(named, protected)
    log.progress("Reading", 0, 0)
    inputs = open_inputs(sources, options, log)
    if command == "inspect":
        return _inspect(inputs, options, log)
    if command == "compare":
        return Job(comparison(Run(inputs, options, log, command)), options, log, reports=reports)

    exports = command == "weights" or bool(options.out_dir)
    if options.replace and not exports:
        raise UsageError("option_not_used", "--replace needs --out-dir.", "Add that, or leave out --replace.")
    if exports and not options.replace:
        check_no_weights_yet(
            (inputs.rows.tables if options.out_dir or not inputs.links else [])
            + ([inputs.links.table] if inputs.links else [])
        )
    paths = _folder_paths(inputs, options.out_dir, kind) if options.out_dir else []
    # A pipe or a device has no neighbouring file.
    beside = bool(
        output
        and options.variance_method != "analytic"
        and (os.path.isfile(output) or not os.path.exists(output))
    )
    scales = [f"{os.path.splitext(output)[0]}.scales.json"] if output and beside else []
    check_outputs([*named, *paths, *scales], protected)

    run = Run(inputs, options, log, command)
    estimator, reason = choose(run.context)
    weighted = run.weigh(estimator, run.context)
    units = UnitExport(weighted, inputs.rows)
    export = ElementExport(weighted, inputs.links, run.links) if inputs.links and run.links else units
    files = [
        (path, units, frame) if frame < len(inputs.rows.parts) else (path, export, None)
        for frame, path in enumerate(paths)
    ]
    data = [
        DataFile(path, kind, rows, frame, merged_metadata(rows.tables(frame)))
        for path, rows, frame in files + ([(output, export, None)] if output else [])
    ]
    result = weighted_report(command, run, weighted, reason, export if exports else None)
    if described := result.report["export"]:
        described["declarations"] = declarations(described, result.report["variance"]["method"])
    return Job(
        result,
        options,
        log,
        export if exports else None,
        data,
        reports,
        {path: json_text(described) for path in scales},
    )


def _simulate(source: Any, options: Options, log: Log, protected: Sequence[str]) -> Job:
    from mfweight.simulation.experiment import Experiment

    experiment = Experiment(source, options)
    for path in options.report:
        renderer_for(path)
    check_outputs(options.report, [*protected, *experiment.paths])
    return Job(experiment.run(log), options, log, reports=list(options.report))


def _folder_paths(inputs: Inputs, folder: str, kind: str) -> list[str]:
    """A file per frame, then one for a network's elements."""
    extra = [ELEMENTS] if inputs.links else []
    stems = safe_file_names((part.name for part in inputs.rows.parts), extra) + extra
    return [os.path.join(folder, f"{stem}.{kind}") for stem in stems]


def _inspect(inputs: Inputs, options: Options, log: Log) -> Job:
    if levy.is_population(inputs, options):
        body = {"planning": levy.plan(inputs, options, log)}
        result = Result(
            envelope("inspect", body, describe_run("inspect", inputs, options, list(options.y), {}), log)
        )
    else:
        result = inspection(Run(inputs, options, log, "inspect"))
    texts = (
        {options.write_config: _draft(inputs, options, options.write_config)} if options.write_config else {}
    )
    return Job(result, options, log, reports=list(options.report), texts=texts)


def _draft(inputs: Inputs, options: Options, path: str) -> str:
    sources = [source for _, source in inputs.sources]
    if not all(
        isinstance(source, str | os.PathLike)
        for source in [*sources, *([options.links] if inputs.links else [])]
    ):
        raise UsageError("option_not_used", "write_config needs files, not tables in memory.", "Give paths.")
    frames = (
        sources
        if inputs.frame_column
        else {part.name: source for part, source in zip(inputs.rows.parts, sources, strict=True)}
    )
    kept = {
        name: value
        for name, value in options.given().items()
        if name not in ("write_config", "format", "report", "quiet")
    }
    examples = {
        "y": ["COLUMN"],
        "estimator": "auto",
        "stat": ["total", "mean"],
        "by": ["COLUMN"],
        "variance": "analytic",
        "out_dir": "weighted",
    }
    return draft_config(
        path, frames, kept, {name: value for name, value in examples.items() if name not in kept}
    )
