"""The parts of a report that describe the survey and the run."""

import os
from typing import Any

import numpy as np

from mfweight.arrays import counts
from mfweight.estimation.result import SCHEMA_VERSION
from mfweight.estimation.run import Run
from mfweight.estimation.statistics import requested_statistics
from mfweight.notices import Log
from mfweight.options import COMMAND_OPTIONS, Options
from mfweight.survey.inputs import Inputs
from mfweight.survey.model import LEVEL_NAMES
from mfweight.version import __version__

# These say where results go and change no number.
_DELIVERY = (
    "format",
    "report",
    "output",
    "out_dir",
    "out_format",
    "replace",
    "write_config",
    "strict",
    "quiet",
    "jobs",
)


def envelope(command: str, body: dict[str, Any], run: dict[str, Any], log: Log) -> dict[str, Any]:
    notices = {"warnings": list(log.warnings), "notes": list(log.notes)}
    return (
        {"schema_version": SCHEMA_VERSION, "command": command}
        | body
        | notices
        | {"run": {"version": __version__} | run}
    )


def describe_frames(run: Run) -> list[dict[str, Any]]:
    survey, frames = run.survey, []
    for frame, (sample, span, part) in enumerate(
        zip(survey.frames, survey.spans, run.inputs.rows.parts, strict=True)
    ):
        design, responded = sample.design, survey.responded[span]
        levels = counts(sample.membership.information[responded], len(LEVEL_NAMES)).tolist()
        domains = {
            survey.domain_name(k): int(rows)
            for k, rows in enumerate(survey.domain_rows[:, frame])
            if k and rows
        }
        columns = {"frame": run.inputs.frame_column} if run.inputs.frame_column else {}
        columns |= {
            role: column
            for role, column in part.roles.items()
            if role != "y" or not (run.options.y or run.links)
        }
        frames.append(
            {
                "name": sample.name,
                "file": part.table.name,
                "rows": len(sample.pi),
                "respondents": int(np.count_nonzero(responded)),
                "information": dict(zip(LEVEL_NAMES, levels, strict=True)),
                "domains": domains | ({"not known": levels[0]} if levels[0] else {}),
                "design": {
                    "kind": "two-stage" if design.fpc2 is not None else design.kind,
                    "strata": len(design.stratum_names),
                    "psus": len(design.unit_stratum),
                    "df": float(run.context.form.df[frame]),
                },
                "columns": columns,
            }
        )
    return frames


def describe_run(
    command: str, inputs: Inputs, options: Options, variables: list[str], variance: dict[str, Any]
) -> dict[str, Any]:
    """The options with their defaults filled in, and the inputs' sizes."""
    resolved = {name: getattr(options, name) for name in COMMAND_OPTIONS[command] if name not in _DELIVERY}
    filled: dict[str, Any] = {
        "y": variables,
        "stat": requested_statistics(options, bool(variables)),
        "variance": options.variance_method,
    }
    filled |= {name: variance[name] for name in ("seed", "scheme", "draws") if name in variance}
    if options.variance_method == "bootstrap":
        filled["replicates"] = options.replicate_count
    if options.has_targets:
        filled["distance"] = options.calibration_distance
    if "quantile" in options.stat:
        filled["quantile"] = options.quantile or (0.5,)
    if inputs.links:
        filled["link_weights"] = options.link_weights or "multiplicity"
    resolved |= {name: value for name, value in filled.items() if name in resolved}
    for name in ("links", "calibrate"):
        if resolved.get(name) is not None and not isinstance(resolved[name], str | os.PathLike):
            resolved[name] = "a table in memory"
    files = [{"file": t.name, "bytes": t.size, "rows": t.height, "sha256": t.sha256} for t in inputs.tables]
    files += [{"file": path} | inputs.matrices[path] for path in sorted(inputs.matrices)]
    listed = {name: list(value) if isinstance(value, tuple) else value for name, value in resolved.items()}
    return {"seed": variance.get("seed"), "options": listed, "inputs": files}
