"""The reports of `compare` and `inspect`: every estimator, on one reading of the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfweight.checks.subject import Subject
from mfweight.checks.table import run_checks
from mfweight.errors import DataError, UsageError
from mfweight.estimation.describe import describe_frames, describe_run, envelope
from mfweight.estimation.engine import compute, estimate_rows
from mfweight.estimation.result import Result
from mfweight.estimation.run import Run
from mfweight.notices import Log
from mfweight.survey.model import FULL
from mfweight.variance.forms import lonely_message
from mfweight.weighting.choice import automatic
from mfweight.weighting.diagnostics import (
    describe_overlaps,
    summarise,
    warn_of_overlaps,
    warn_of_weights,
    weight_ranges,
)
from mfweight.weighting.estimators import ESTIMATORS, find_estimator, obstacle

THETA_STEPS = 20


def _automatic_choice(run: Run) -> dict[str, Any]:
    try:
        name, reason = automatic(run.context)
    except DataError as error:
        run.log.warn(error.code, f"No estimator is chosen automatically: {error.message} {error.hint}")
        return {"name": None, "requested": "auto", "reason": error.message, "parameters": {}}
    return {"name": name, "requested": "auto", "reason": reason, "parameters": {}}


def _entry(run: Run, name: str, choice: dict[str, Any]) -> dict[str, Any]:
    estimator = find_estimator(name, run.options)
    error = obstacle(estimator, run.context)
    chosen = name == choice["name"] and "theta" not in estimator.options
    return {
        "name": name,
        "title": estimator.title,
        "applicable": error is None,
        "automatic": chosen,
        "reason": error.finding if error else choice["reason"] if chosen else None,
    }


def inspection(run: Run) -> Result:
    choice = _automatic_choice(run)
    entries = [_entry(run, name, choice) for name in ESTIMATORS]
    if (run.survey.information < FULL).any() and len(run.context.information_agrees.disagreeing):
        for entry in entries:
            if entry["name"] in ("hm", "hm2"):
                entry |= {
                    "applicable": False,
                    "reason": (
                        "The frames disagree on how many units have full information, so it would be biased."
                    ),
                }
    warn_of_overlaps(run.context, None)
    run_checks(Subject(run.context, run.inputs.rows))
    for lonely in run.context.form.lonely:
        say = run.log.warn if run.options.lonely_psu == "error" else run.log.note
        say(
            "lonely_psu",
            f"Variances need --lonely-psu, or merged strata: {lonely_message(run.survey, lonely)}.",
        )
    body = {
        "estimator": choice,
        "frames": describe_frames(run),
        "overlaps": describe_overlaps(run.context),
        "estimators": entries,
    }
    return Result(
        envelope(
            "inspect", body, describe_run("inspect", run.inputs, run.options, run.variable_names, {}), run.log
        )
    )


def comparison(run: Run) -> Result:
    choice, entries, charts = _automatic_choice(run), [], {}
    variance: dict[str, Any] = {}
    for done, name in enumerate(ESTIMATORS):
        run.log.progress("Estimators", done, len(ESTIMATORS))
        entry: dict[str, Any] = _entry(run, name, choice) | {
            "parameters": {},
            "weights": None,
            "estimates": [],
            "optimistic": False,
            "warnings": [],
        }
        entries.append(entry)
        if not entry["applicable"]:
            continue
        context = run.context.variant(run.options, Log(accepted=run.options.accept))
        try:
            weighted = run.weigh(find_estimator(name, run.options), context)
            study = run.study(weighted)
            results = compute(weighted, study)
            estimates = estimate_rows(results, study, run.survey.names)
        except (DataError, UsageError) as error:
            # sm applies to every survey, so what stops it is wrong with the input; so is a bad option.
            if name == "sm" or error.code in ("bad_option", "unknown_frame"):
                raise
            entry |= {"applicable": False, "reason": error.finding}
            continue
        warn_of_overlaps(context, weighted.recipe)
        warn_of_weights(weighted.recipe)
        run_checks(Subject(context, run.inputs.rows, weighted.recipe, study, results))
        simple = {_key(row): row["variance"] for row in entries[0]["estimates"] or estimates}
        for row in estimates:
            row["efficiency"] = (
                simple[_key(row)] / row["variance"] if simple.get(_key(row)) and row["variance"] else None
            )
        entry |= {
            "parameters": weighted.recipe.parameters,
            "weights": summarise(weighted.recipe.weight),
            "estimates": estimates,
            "optimistic": "optimize_for" in weighted.recipe.estimator.options,
            "warnings": context.log.warnings,
        }
        if entry["automatic"]:
            run.log.absorb(context.log)
        if entry["automatic"] or name == "sm":
            variance = weighted.description
            charts = {"weights": weight_ranges(weighted.recipe)} if run.options.wants_charts else {}
    if run.options.has_targets:
        run.log.note(
            "all_calibrated",
            "Every estimator is calibrated to the targets and frame sizes given, as `estimate` would do.",
        )
    body = {
        "estimator": choice,
        "variance": variance,
        "frames": describe_frames(run),
        "overlaps": describe_overlaps(run.context),
        "estimators": entries,
        "theta_curve": theta_curve(run),
    }
    details = describe_run("compare", run.inputs, run.options, run.variable_names, variance)
    return Result(envelope("compare", body, details, run.log), charts)


def _key(row: dict[str, Any]) -> tuple[Any, ...]:
    return row["variable"], row["statistic"], row["level"], row["quantile"], *row["group"].values()


def theta_curve(run: Run) -> list[dict[str, Any]]:
    """For two frames, each estimate over all groups together as the first frame's share θ goes
    from 0 to 1."""
    survey, curve = run.survey, []
    if len(survey.frames) != 2 or not len(survey.overlaps):
        return []
    for step in range(THETA_STEPS + 1):
        run.log.progress("Splits", step, THETA_STEPS + 1)
        theta = step / THETA_STEPS
        options = replace(run.options, theta={survey.names[0]: theta}, interval="t")
        try:
            weighted = run.weigh(find_estimator("hartley", options), run.context.variant(options, Log()))
            study = run.study(weighted)
            study = replace(
                study, group=(study.group == len(study.group_labels)).astype(np.int32), group_labels=[{}]
            )
            rows = estimate_rows(compute(weighted, study), study, survey.names)
        except DataError:
            # Calibration can fail at an end, where one frame's overlap rows have no weight.
            continue
        fields = ("variable", "statistic", "level", "quantile", "estimate", "se")
        curve += [{"theta": theta} | {name: row[name] for name in fields} for row in rows]
    return curve
