"""Report sections that help to choose: estimators side by side, network planning, simulations."""

from collections.abc import Iterator
from dataclasses import replace

from mfweight.report import Comparison, Inspection, PlanningReport, Simulation
from mfweight.reporting.document import (
    Block,
    Grid,
    Section,
    by_measure,
    figure,
    fixed,
    full_name,
    marked,
    number,
    percent,
    standard_error,
)
from mfweight.reporting.weight_sections import splits_in_use, variance_method


def choice(report: Comparison | Inspection) -> Iterator[Section]:
    estimator = report.estimator
    blocks = [f"Automatic choice: {estimator.name or 'none'}. {estimator.reason}"]
    if isinstance(report, Comparison):
        blocks.append(f"Variance: {variance_method(replace(report.variance, held_fixed=()))}.")
    else:
        blocks.append(f"These apply: {', '.join(own.name for own in report.estimators if own.applicable)}.")
    yield Section("Estimators", blocks)


def obstacles(report: Comparison | Inspection) -> Iterator[Section]:
    if blocks := [
        f"{own.name}: {own.reason.removeprefix(own.name + ' ')}"
        for own in report.estimators
        if not own.applicable and own.reason
    ]:
        yield Section("Estimators that do not apply", blocks)


def side_by_side(report: Comparison) -> Iterator[Section]:
    tables: dict[str, list[list[str]]] = {}
    for own in report.estimators:
        for row in own.estimates:
            assert own.weights is not None
            weights, caption = own.weights, full_name(row)
            tables.setdefault(caption, []).append(
                [
                    own.name + " *" * own.automatic + " !" * bool(own.warnings),
                    figure(row, row.estimate),
                    standard_error(row),
                    marked(fixed(row.efficiency, 2), "<" * own.optimistic),
                    number(weights.min, 3),
                    number(weights.max, 3),
                    fixed(weights.kish_effect, 2),
                ]
            )
    header = ["estimator", "estimate", "SE", "efficiency", "min weight", "max weight", "Kish"]
    blocks: list[Block] = [Grid(header, rows, caption=caption) for caption, rows in tables.items()]
    blocks.append(
        "* the automatic choice; ! has warnings. Efficiency is the variance of sm over the estimator's; "
        "< marks it as optimistic, since the shares were fitted to this sample's values."
    )
    warned: dict[str, list[str]] = {}
    for own in report.estimators:
        for warning in own.warnings:
            warned.setdefault(f"[{warning.code}] {warning.message}", []).append(own.name)
    yield Section(
        "Comparison", blocks + [f"{', '.join(names)}: {text}" for text, names in warned.items()], True
    )


def theta(report: Comparison) -> Iterator[Section]:
    grids = [
        Grid(
            ["theta", "estimate", "SE"],
            [
                [fixed(row.theta, 1), figure(row, row.estimate), standard_error(row)]
                for row in rows
                if round(row.theta * 100) % 10 == 0
            ],
            caption=name,
        )
        for name, rows in by_measure(report.theta_curve).items()
    ]
    if grids:
        yield Section(
            "The split of the overlap",
            [
                f"theta is the share of frame {report.frames[0].name}.",
                *(said for _, said in splits_in_use(report).values()),
                *grids,
            ],
        )


def sensitivity(report: Comparison) -> Iterator[Section]:
    grids = []
    for name, rows in by_measure(report.sensitivity).items():
        by_error = {error: [row for row in rows if row.error == error] for error in ("missed", "invented")}
        cells = [
            [error, *(figure(row, row.estimate) for row in own), standard_error(own[0])]
            for error, own in by_error.items()
        ]
        grids.append(
            Grid(
                ["other frames", *(f"{row.rate:.0%}" for row in by_error["missed"]), "SE at 0%"],
                cells,
                caption=name,
            )
        )
    if grids:
        text = (
            f"The estimates of {report.sensitivity[0].estimator} as they would be corrected, if rows "
            "missed each other frame that lists them, or invented each one that does not, at these rates."
        )
        yield Section("Wrong answers about membership", [text, *grids], True)


def planning(report: PlanningReport) -> Iterator[Section]:
    found = report.planning
    text = (
        f"{found.units} units in {found.psus} PSUs have {found.links} links to {found.elements} "
        "elements. "
        + (
            f"The variance is exact for {found.plan.psus} PSUs and a fraction "
            f"{found.plan.fraction:g} of their units."
            if found.plan
            else "--plan-psus and --plan-fraction give the exact variance of a sample."
        )
    )
    keys = {
        "between": "between_variance",
        "within": "within_variance",
        "E_k": "e_k",
        "delta": "delta",
        "variance": "variance",
        "SE": "se",
    }
    rows = [
        [own.link_weights, own.variable or "size", *(number(getattr(own, key)) for key in keys.values())]
        for own in found.parameters
    ]
    yield Section("Levy's parameters", [text, Grid(["link weights", "total", *keys], rows, labels=2)], True)


def _with_error(value: float | None, error: float | None, decimals: int) -> str:
    return (
        fixed(None, 0)
        if value is None or error is None
        else f"{100 * value:.{decimals}f} ({100 * error:.{decimals}f})"
    )


def simulation(report: Simulation) -> Iterator[Section]:
    blocks: list[Block] = [report.title] if report.title else []
    blocks.append(
        "Figures are percentages, relative to the true value, with their Monte Carlo errors in brackets. "
        "'exact' is the closed-form CV."
    )
    yield Section("Simulation", blocks)
    if report.summaries:
        yield Section(
            "Summary",
            [
                Grid(
                    own.header,
                    [[c if isinstance(c, str) else number(c) for c in row] for row in own.rows],
                    own.labels,
                    own.title,
                )
                for own in report.summaries
            ],
            True,
        )
    for setting in report.settings if len(report.settings) <= 24 or not report.summaries else []:
        rows = [row for row in report.results if row.setting == setting.name]
        several = len({row.variance_method for row in rows}) > 1
        blocks = [
            f"{setting.runs} samples from {setting.units} units; expected rows: "
            + ", ".join(f"{n} {size:.0f}" for n, size in setting.rows.items())
            + "."
        ]
        for name in dict.fromkeys(row.measure for row in rows):
            own = [row for row in rows if row.measure == name]
            cells = [
                [
                    row.estimator + (f" {row.variance_method}" if several else ""),
                    _with_error(row.relative_bias, row.relative_bias_mc_error, 2),
                    _with_error(row.relative_rmse, row.relative_rmse_mc_error, 2),
                    _with_error(row.coverage, row.coverage_mc_error, 1),
                    percent(row.exact_cv, 2).rstrip("%"),
                    _with_error(row.variance_relative_bias, row.variance_relative_bias_mc_error, 1),
                    _with_error(row.variance_relative_rmse, row.variance_relative_rmse_mc_error, 1),
                ]
                for row in own
            ]
            blocks.append(
                Grid(
                    ["estimator", "bias", "RMSE", "coverage", "exact", "var. bias", "var. RMSE"],
                    cells,
                    caption=f"{name}, true value {number(own[0].true_value, 6)}",
                )
            )
        blocks += [f"{label}: {text}" for label, text in setting.remarks.items()]
        yield Section(setting.name, blocks)
