"""Report sections on the method and the weights."""

from collections.abc import Iterator, Sequence

from mfweight.report import (
    Choice,
    ComparedEstimator,
    Comparison,
    Parameters,
    VarianceMethod,
    WeightedReport,
    WeightSummary,
)
from mfweight.reporting.document import (
    Block,
    Code,
    Grid,
    Section,
    count,
    fixed,
    number,
    percent,
)

_LANGUAGES = {"r": "R", "stata": "Stata", "sas": "SAS"}


def variance_method(variance: VarianceMethod) -> str:
    method, shared = variance.method, ", with PSUs that the frames share" * bool(variance.shared_psu)
    if method == "analytic":
        held = " and ".join(variance.held_fixed or ())
        return "analytic (linearised)" + (f", holding {held} fixed" if held else "") + shared
    detail = {
        "bootstrap": f"Rao-Wu bootstrap ({variance.scheme} scheme, {variance.draws} draws)",
        "jackknife": "delete-a-group jackknife" if variance.grouped else "delete-one jackknife",
    }.get(method, f"{method} replicate weights")
    return f"{detail}, {variance.replicates} replicates{shared}"


def method(report: WeightedReport) -> Iterator[Section]:
    estimator = report.estimator
    blocks: list[Block] = [f"Estimator: {estimator.name} ({estimator.title}). {estimator.reason}"]
    if report.command != "weights" or report.variance.method != "analytic":
        blocks.append(f"Variance: {variance_method(report.variance)}.")
    if where := report.run.options.get("where"):
        blocks.append(f"Subpopulation: {where}")
    if over := report.run.options.get("over"):
        blocks.append(f"Ratios are over {over}.")
    yield Section("Method", blocks)


def objective(parameters: Parameters) -> str:
    return f"the total of {', '.join(parameters.optimize_for or ['units'])}" + (
        f", {parameters.optimized}" if parameters.optimized else ""
    )


def splits_in_use(report: WeightedReport | Comparison) -> dict[str, tuple[float, str]]:
    """By estimator: the first of two frames' share of their overlap, and a sentence on what it is for."""
    used: Sequence[Choice | ComparedEstimator] = (
        [own for own in report.estimators if own.automatic or own.parameters.optimize_for is not None]
        if isinstance(report, Comparison)
        else [report.estimator]
    )
    found = {}
    for name, parameters in ((own.name or "", own.parameters) for own in used):
        if parameters.shares or name == "sm":
            share = parameters.shares[0].shares[report.frames[0].name] if parameters.shares else 0.5
            purpose = (
                "whatever the variable"
                if parameters.optimize_for is None
                else f"optimised for {objective(parameters)}"
            )
            found[name] = share, f"{name} uses {share:.2f}, {purpose}."
    return found


def shares(report: WeightedReport) -> Iterator[Section]:
    parameters, names = report.estimator.parameters, [frame.name for frame in report.frames]
    blocks: list[Block] = []
    if parameters.optimize_for:
        blocks.append(f"Optimised for {objective(parameters)}.")
    if parameters.repeats is not None:
        blocks.append(
            f"{parameters.distinct_units} distinct units; {parameters.repeats} repeats have weight 0."
        )
    for first, caption, table in (
        ("overlap", "", parameters.shares),
        ("reported domain", "Corrected for wrong answers", parameters.corrected_shares),
    ):
        if table:
            rows = [
                ["+".join(own.domain), *(fixed(own.shares[n], 3) if n in own.shares else "" for n in names)]
                for own in table
            ]
            blocks.append(Grid([first, *names], rows, caption=caption))
    if parameters.domain_sizes:
        blocks.append(
            Grid(
                ["domain", "size"],
                [["+".join(own.domain), number(own.size, 5)] for own in parameters.domain_sizes],
            )
        )
    if blocks:
        yield Section("Shares", blocks)


def weights(report: WeightedReport) -> Iterator[Section]:
    def grid(first: str, summaries: Sequence[tuple[str, WeightSummary]], caption: str = "") -> Grid:
        rows = [
            [
                name,
                count(own.rows),
                *map(number, (own.sum, own.min, own.mean, own.max)),
                fixed(own.kish_effect, 2),
                fixed(own.effective_sample_size, 0),
            ]
            for name, own in summaries
        ]
        return Grid(
            [first, "nonzero", "sum", "min", "mean", "max", "Kish", "effective n"], rows, caption=caption
        )

    summary, by_frame = report.weights, report.weights.by_frame or {}
    blocks: list[Block] = [
        grid(
            "frame",
            [*by_frame.items(), *([("all", summary)] if len(by_frame) > 1 else [])],
        ),
        grid("step", [(step.step or "", step) for step in summary.steps or ()], "After each step"),
    ]
    if trimming := report.trimming:
        when = "" if trimming.when == "within" else f" {trimming.when} calibration"
        ends = [
            f"{word} {number(end)}"
            for word, end in (("at least", trimming.low), ("at most", trimming.high))
            if end is not None
        ]
        blocks.append(
            f"Trimming{when} holds weights to {' and '.join(ends)}; {trimming.rows_at_limit} rows are "
            "at a limit."
        )
    yield Section("Weights", blocks)


def adjustments(report: WeightedReport) -> Iterator[Section]:
    if classes := report.nonresponse:
        chained = any(own.step not in (None, "nonresponse") for own in classes)
        rows = [
            [
                *([own.step or ""] * chained),
                own.frame,
                ", ".join(own.levels.values()) or "all",
                count(own.rows),
                count(own.respondents),
                fixed(own.factor, 3),
            ]
            for own in classes
        ]
        yield Section(
            "Nonresponse",
            [
                Grid(
                    [*["step"] * chained, "frame", "class", "rows", "respondents", "factor"],
                    rows,
                    labels=2 + chained,
                )
            ],
        )
    if calibration := report.calibration:
        slips = any(own.slip is not None for own in calibration.targets)
        rows = [
            [
                own.name,
                *(
                    number(_unless_rounding(value, own.before), 6)
                    for value in (own.target, own.before, own.after)
                ),
                *[percent(own.slip, 2)] * slips,
            ]
            for own in calibration.targets
        ]
        text = (
            f"Distance {calibration.distance}; weights are multiplied by "
            f"{number(calibration.ratio_min, 3)} to {number(calibration.ratio_max, 3)}."
        )
        yield Section("Calibration", [text, Grid(["", "target", "before", "after", *["slip"] * slips], rows)])


def _unless_rounding(value: float, scale: float) -> float:
    return 0.0 if abs(value) < 1e-7 * abs(scale) else value


def network(report: WeightedReport) -> Iterator[Section]:
    if not (found := report.network):
        return
    blocks: list[Block] = [
        f"{found.links} links join {found.units_with_links} units to {found.elements} elements. "
        f"Link weights: {found.link_weights}."
    ]
    if found.components:
        rows = [
            [
                own.variable or "size",
                own.frame,
                *map(number, (own.variance, own.between_psus, own.within_psus)),
                fixed(own.intraclass_correlation, 3),
            ]
            for own in found.components
        ]
        caption = "Variance of the totals, before any calibration"
        blocks.append(
            Grid(
                ["total", "frame", "variance", "between PSUs", "within PSUs", "intraclass"], rows, 2, caption
            )
        )
    if found.multiplicities:
        rows = [
            [count(own.multiplicity), count(own.elements), number(own.estimated_elements)]
            for own in found.multiplicities
        ]
        blocks.append(Grid(["multiplicity", "elements sampled", "estimated in all"], rows))
    yield Section("Network", blocks)


def export(report: WeightedReport) -> Iterator[Section]:
    if not (found := report.export) or not found.declarations:
        return
    text = "With the weighted rows of all frames stacked as d, these lines give the same estimates. " + (
        f"They use the {found.replicates} replicate weights with their scale factors."
        if found.replicates
        else (
            "Their standard errors take PSUs as drawn with replacement and the weights as fixed; "
            "--replicates exports the whole design."
        )
    )
    yield Section(
        "Using the weights",
        [text, *(Code(_LANGUAGES[key], lines) for key, lines in found.declarations.items())],
    )
