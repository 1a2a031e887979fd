"""The Python API. Keywords are the command line's options, with underscores."""

import os
import warnings
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from mfweight.config import gather_options
from mfweight.errors import MfweightWarning, UsageError
from mfweight.estimation.result import Result
from mfweight.jobs import Job, run_job
from mfweight.notices import Log

__all__ = ["Result", "compare", "estimate", "inspect", "simulate", "weights"]


def _run(command: str, frames: Any, keywords: dict[str, Any]) -> Job:
    config = keywords.pop("config", None)
    if "format" in keywords or keywords.get("output") == "-":
        raise UsageError(
            "option_not_used", "the Python API prints nothing.", "Use the result's methods, or report=PATH."
        )
    log = Log()
    frames, options = gather_options(command, frames, keywords, config and os.fspath(config), log)
    protected = [os.fspath(config)] if config else []
    # A threaded matrix product's last digits depend on the number of threads.
    with threadpool_limits(limits=1, user_api="blas"):
        job = run_job(command, frames, options, log, protected)
        job.check_strict()
        job.write_files()
    return job


def estimate(frames: Any = None, **options: Any) -> Result:
    """Estimates with their variance report.

    `frames` maps each frame's name to a path or a polars DataFrame. It may also be a list of paths,
    or one stacked table with a `frame` column.
    """
    return _run("estimate", frames, options).final_result


def weights(frames: Any = None, **options: Any) -> pl.DataFrame:
    """The stacked input rows with `mf_` columns added.

    The report's warnings are raised as MfweightWarning.
    """
    job = _run("weights", frames, options)
    for warning in [] if job.options.quiet else job.result.warnings:
        warnings.warn(f"[{warning['code']}] {warning['message']}", MfweightWarning, stacklevel=2)
    assert job.export is not None
    return pl.concat(job.export.blocks(typed=True))


def inspect(frames: Any = None, **options: Any) -> Result:
    """Roles, information levels, overlaps, and which estimators apply."""
    return _run("inspect", frames, options).final_result


def compare(frames: Any = None, **options: Any) -> Result:
    """Every applicable estimator side by side."""
    return _run("compare", frames, options).final_result


def simulate(scenario: Any = None, **options: Any) -> Result:
    """A Monte Carlo study.

    `scenario` is a shipped study's name, a TOML file, a population file, or a dict.
    """
    return _run("simulate", scenario, options).final_result
