"""The Python API. Keywords are the command line's options, with underscores."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, cleandoc, signature
from typing import Any, TypeVar, Unpack

import polars as pl
from threadpoolctl import threadpool_limits

from mfweight import keywords
from mfweight.commands.outcome import Outcome
from mfweight.commands.table import COMMANDS, run_command
from mfweight.errors import MfweightWarning, UsageError
from mfweight.files.readers import Source
from mfweight.notices import Log
from mfweight.reporting.result import Result
from mfweight.settings.config import gather_settings
from mfweight.settings.run import OPTIONS

__all__ = ["Result", "allocate", "compare", "estimate", "inspect", "regress", "simulate", "weights"]

Frames = Source | Mapping[str, Source] | Sequence[Source] | None
Function = TypeVar("Function", bound=Callable[..., Any])


def _documented(function: Function) -> Function:
    """Spell the keywords out for `help` and for notebooks, which do not look into Unpack."""
    declared, command_help = signature(function), COMMANDS[function.__name__].help
    first, options = declared.parameters.values()
    types = options.annotation.__args__[0].__annotations__
    named = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in types.items()
    ]
    helps = {name: command_help.get(name, option.help) for name, option in OPTIONS.items()} | {
        "config": "A TOML file."
    }
    function.__doc__ = "\n".join(
        [cleandoc(function.__doc__ or ""), "", *(f"{name}: {helps[name]}" for name in types)]
    )
    function.__signature__ = declared.replace(parameters=[first, *named])  # type: ignore[attr-defined]
    return function


def _run(command: str, frames: Any, options: Mapping[str, Any]) -> tuple[Outcome, bool]:
    """The outcome, with its files written, and whether the run is to be quiet."""
    values = dict(options)
    config = (path := values.pop("config", None)) and os.fspath(path)
    if "format" in values or values.get("output") == "-":
        raise UsageError(
            "option_not_used", "the Python API prints nothing.", "Use the result's methods, or report=PATH."
        )
    log = Log()
    frames, settings = gather_settings(command, frames, values, config, log)
    # A threaded matrix product's last digits depend on the number of threads.
    with threadpool_limits(limits=1, user_api="blas"):
        outcome = run_command(frames, settings, log)
        if settings.batch.strict:
            outcome.check_strict()
        outcome.write()
    return outcome, settings.batch.quiet


def _result(command: str, frames: Any, options: Mapping[str, Any]) -> Result:
    outcome, _ = _run(command, frames, options)
    return Result(outcome.report, outcome.charts)


@_documented
def estimate(frames: Frames = None, **options: Unpack[keywords.EstimateKeywords]) -> Result:
    """Estimates with their variance report.

    `frames` maps each frame's name to a path, or to a polars, pandas or Arrow table. It may also be a list
    of paths, or one stacked table with a `frame` column.
    """
    return _result("estimate", frames, options)


@_documented
def weights(frames: Frames = None, **options: Unpack[keywords.WeightsKeywords]) -> pl.DataFrame:
    """The stacked input rows with `mf_` columns added. The report's warnings are raised as
    MfweightWarning.
    """
    outcome, quiet = _run("weights", frames, options)
    for code, message in () if quiet else outcome.log.warnings:
        warnings.warn(f"[{code}] {message}", MfweightWarning, stacklevel=2)
    assert outcome.rows is not None
    return outcome.rows.to_polars()


@_documented
def regress(frames: Frames = None, **options: Unpack[keywords.RegressKeywords]) -> Result:
    """A linear, logistic or Poisson model with design-based standard errors."""
    return _result("regress", frames, options)


@_documented
def allocate(frames: Frames = None, **options: Unpack[keywords.AllocateKeywords]) -> Result:
    """How many rows to draw from each frame, from a pilot or an earlier wave."""
    return _result("allocate", frames, options)


@_documented
def inspect(frames: Frames = None, **options: Unpack[keywords.InspectKeywords]) -> Result:
    """Roles, information levels, overlaps, and which estimators apply."""
    return _result("inspect", frames, options)


@_documented
def compare(frames: Frames = None, **options: Unpack[keywords.CompareKeywords]) -> Result:
    """Every applicable estimator side by side."""
    return _result("compare", frames, options)


@_documented
def simulate(
    scenario: keywords.Path | Mapping[str, Any] | None = None, **options: Unpack[keywords.SimulateKeywords]
) -> Result:
    """A Monte Carlo study. `scenario` is a shipped study's name, a TOML file, a population file, or a
    dict.
    """
    return _result("simulate", scenario, options)
