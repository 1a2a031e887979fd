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
        blocks.append(
            f"These apply: {', '.join(entry.name for entry in report.estimators if entry.applicable)}."
        )
    yield Section("Estimators", blocks)


def obstacles(report: Comparison | Inspection) -> Iterator[Section]:
    if blocks := [
        f"{entry.name}: {entry.reason.removeprefix(entry.name + ' ')}"
        for entry in report.estimators
        if not entry.applicable and entry.reason
    ]:
        yield Section("Estimators that do not apply", blocks)


def side_by_side(report: Comparison) -> Iterator[Section]:
    tables: dict[str, list[list[str]]] = {}
    for entry in report.estimators:
        for row in entry.estimates:
            assert entry.weights is not None
            weights, caption = entry.weights, full_name(row)
            tables.setdefault(caption, []).append(
                [
                    entry.name + " *" * entry.automatic + " !" * bool(entry.warnings),
                    figure(row, row.estimate),
                    standard_error(row),
                    marked(fixed(row.efficiency, 2), "<" * entry.optimistic),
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
    for entry in report.estimators:
        for warning in entry.warnings:
            warned.setdefault(f"[{warning.code}] {warning.message}", []).append(entry.name)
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
            [error, *(figure(row, row.estimate) for row in by_rate), standard_error(by_rate[0])]
            for error, by_rate in by_error.items()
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
    population = report.planning
    text = (
        f"{population.units} units in {population.psus} PSUs have {population.links} links to "
        f"{population.elements} elements. "
        + (
            f"The variance is exact for {population.plan.psus} PSUs and a fraction "
            f"{population.plan.fraction:g} of their units."
            if population.plan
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
        [
            entry.link_weights,
            entry.variable or "size",
            *(number(getattr(entry, key)) for key in keys.values()),
        ]
        for entry in population.parameters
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
                    summary.header,
                    [[c if isinstance(c, str) else number(c) for c in row] for row in summary.rows],
                    summary.labels,
                    summary.title,
                )
                for summary in report.summaries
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
            scores = [row for row in rows if row.measure == name]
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
                for row in scores
            ]
            blocks.append(
                Grid(
                    ["estimator", "bias", "RMSE", "coverage", "exact", "var. bias", "var. RMSE"],
                    cells,
                    caption=f"{name}, true value {number(scores[0].true_value, 6)}",
                )
            )
        blocks += [f"{label}: {text}" for label, text in setting.remarks.items()]
        yield Section(setting.name, blocks)
