"""The reports of `estimate` and `weights`."""

from typing import Any

import numpy as np

from mfweight.checks.subject import Subject
from mfweight.checks.table import run_checks
from mfweight.errors import listing
from mfweight.estimation.comparison import theta_curve
from mfweight.estimation.describe import describe_frames, describe_run, envelope
from mfweight.estimation.element_export import ElementExport
from mfweight.estimation.engine import compute, estimate_rows
from mfweight.estimation.export import UnitExport
from mfweight.estimation.network import describe_network
from mfweight.estimation.result import Result
from mfweight.estimation.run import Run
from mfweight.estimation.weighted import Weighted
from mfweight.survey.roles import per_frame
from mfweight.weighting.diagnostics import (
    describe_overlaps,
    describe_weights,
    warn_of_overlaps,
    warn_of_weights,
    weight_ranges,
)


def weighted_report(
    command: str, run: Run, weighted: Weighted, reason: str, export: UnitExport | ElementExport | None
) -> Result:
    recipe, options, log = weighted.recipe, run.options, run.log
    study = run.study(weighted) if run.for_estimates else None
    warn_of_overlaps(run.context, recipe)
    warn_of_weights(recipe)
    results = compute(weighted, study) if study else []
    run_checks(Subject(run.context, run.inputs.rows, recipe, study, results))
    body: dict[str, Any] = {
        "estimator": {
            "name": recipe.estimator.name,
            "title": recipe.estimator.title,
            "requested": options.estimator,
            "reason": reason,
            "parameters": recipe.parameters,
        },
        "variance": weighted.description,
        "frames": describe_frames(run),
        "estimates": estimate_rows(results, study, run.survey.names) if study else [],
        "weights": describe_weights(recipe),
        "overlaps": describe_overlaps(run.context),
        "nonresponse": recipe.classes.report(log) if recipe.classes else None,
        "calibration": recipe.calibration.report() if recipe.calibrates else None,
        "trimming": _describe_trimming(weighted) if recipe.trims else None,
        "network": None,
        "export": _describe_export(run, weighted, export) if export else None,
    }
    if run.links and run.inputs.links:
        body["network"] = describe_network(weighted, run.links, study) | {"columns": run.inputs.links.roles}
    if study and "quantile" in options.stat and options.variance_method in ("jackknife", "supplied"):
        log.note(
            "jackknife_quantile",
            "Replicates give the variance of the distribution function, for Woodruff's interval. A "
            "jackknife of the "
            "quantile itself, which other programs compute from exported weights, cannot be trusted.",
        )
    charts: dict[str, Any] = {}
    if options.wants_charts:
        charts = {"weights": weight_ranges(recipe), "theta_curve": theta_curve(run) if study else []}
    details = describe_run(command, run.inputs, options, run.variable_names, weighted.description)
    return Result(envelope(command, body, details, log), charts)


def _describe_trimming(weighted: Weighted) -> dict[str, Any]:
    (low, high), weight = weighted.recipe.limits, weighted.recipe.weight
    at_limit = np.isclose(weight, low, rtol=1e-12, atol=0) | np.isclose(weight, high, rtol=1e-12, atol=0)
    return {
        "low": low if np.isfinite(low) else None,
        "high": high if np.isfinite(high) else None,
        "rows_at_limit": int(at_limit.sum()),
    }


def _describe_export(run: Run, weighted: Weighted, export: UnitExport | ElementExport) -> dict[str, Any]:
    if coded := [column for table in export.tables(None) for column in table.metadata.missing_ranges]:
        run.log.note(
            "missing_codes_kept",
            f"The user-defined missing codes of {listing(dict.fromkeys(coded))} are written as they are. "
            "Only an SPSS file marks them as missing.",
        )
    replicates = export.replicates
    return {
        "rows": "elements" if isinstance(export, ElementExport) else "units",
        "weight": "mf_weight",
        "replicates": replicates.count if replicates else 0,
        "scales": replicates.scale.tolist() if replicates else [],
        "df": _export_df(run, weighted),
    }


def _export_df(run: Run, weighted: Weighted) -> float | None:
    given = run.options.df
    each = per_frame(given, run.survey.names, "--df")
    df = sum(
        own if value in (None, "strata") else float(value or 0)
        for value, own in zip(each, weighted.df, strict=True)
    )
    df = float(each[0] or 0) if set(given) == {""} and each[0] != "strata" else weighted.capped(np.array(df))
    return float(df) if np.isfinite(df) else None
