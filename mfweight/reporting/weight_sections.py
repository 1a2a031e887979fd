"""Report sections on the method and the weights."""

from collections.abc import Iterator, Sequence

from mfweight.report import (
    Choice,
    ComparedEstimator,
    Comparison,
    Parameters,
    TargetOutcome,
    VarianceMethod,
    WeightedReport,
    WeightSummary,
)
from mfweight.reporting.document import (
    UNDEFINED,
    Block,
    Code,
    Grid,
    Section,
    count,
    fixed,
    number,
)

_LANGUAGES = {"r": "R", "stata": "Stata", "sas": "SAS"}


def variance_method(variance: VarianceMethod) -> str:
    method, shared = variance.method, ", with PSUs that the frames share" if variance.shared_psu else ""
    if method == "analytic":
        held = " and ".join(variance.held_fixed or ())
        return "analytic (linearised)" + (f", holding {held} fixed" if held else "") + shared
    fay = f", deviations times {variance.fay_factor:g}" if variance.fay_factor else ""
    detail = {
        "bootstrap": f"Rao-Wu bootstrap ({variance.scheme} scheme, {variance.draws} draws{fay})",
        "jackknife": "delete-a-group jackknife" if variance.grouped else "delete-one jackknife",
    }.get(method, f"{method} replicate weights")
    return f"{detail}, {variance.replicates} replicates{shared}"


def method(report: WeightedReport) -> Iterator[Section]:
    estimator = report.estimator
    blocks: list[Block] = []
    if len(report.frames) > 1:
        blocks.append(f"Estimator: {estimator.name} ({estimator.title}). {estimator.reason}")
    if report.command != "weights" or report.variance.method != "analytic":
        blocks.append(f"Variance: {variance_method(report.variance)}.")
    if where := report.run.options.get("where"):
        blocks.append(f"Subpopulation: {where}")
    if over := report.run.options.get("over"):
        blocks.append(f"Ratios are over {over}.")
    if blocks:
        yield Section("Method", blocks)


def objective(parameters: Parameters) -> str:
    return f"the total of {', '.join(parameters.optimize_for or ['units'])}" + (
        f", {parameters.optimized}" if parameters.optimized else ""
    )


def splits_in_use(report: WeightedReport | Comparison) -> dict[str, tuple[float, str]]:
    """By estimator: the first of two frames' share of their overlap, and a sentence on what it is for."""
    used: Sequence[Choice | ComparedEstimator] = (
        [entry for entry in report.estimators if entry.automatic or entry.parameters.optimize_for is not None]
        if isinstance(report, Comparison)
        else [report.estimator]
    )
    splits = {}
    for name, parameters in ((entry.name or "", entry.parameters) for entry in used):
        if parameters.shares or name == "sm":
            share = parameters.shares[0].shares[report.frames[0].name] if parameters.shares else 0.5
            purpose = (
                "whatever the variable"
                if parameters.optimize_for is None
                else f"optimised for {objective(parameters)}"
            )
            splits[name] = share, f"{name} uses {share:.2f}, {purpose}."
    return splits


def shares(report: WeightedReport) -> Iterator[Section]:
    parameters, names = report.estimator.parameters, [frame.name for frame in report.frames]
    blocks: list[Block] = []
    if len(names) == 1:
        return
    if parameters.optimize_for:
        blocks.append(f"Optimised for {objective(parameters)}.")
    if parameters.cluster_divisors:
        by_frame = ", ".join(
            f"{frame} {divisor:.2f}" for frame, divisor in parameters.cluster_divisors.items()
        )
        blocks.append(f"The shares allow for clustering, with these divisors: {by_frame}.")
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
                [
                    "+".join(entry.domain),
                    *(fixed(entry.shares[n], 3) if n in entry.shares else "" for n in names),
                ]
                for entry in table
            ]
            blocks.append(Grid([first, *names], rows, caption=caption))
    if parameters.domain_sizes:
        blocks.append(
            Grid(
                ["domain", "size"],
                [["+".join(entry.domain), number(entry.size, 5)] for entry in parameters.domain_sizes],
            )
        )
    if blocks:
        yield Section("Shares", blocks)


def weights(report: WeightedReport) -> Iterator[Section]:
    def grid(first: str, summaries: Sequence[tuple[str, WeightSummary]], caption: str = "") -> Grid:
        rows = [
            [
                name,
                count(summarised.rows),
                *map(number, (summarised.sum, summarised.min, summarised.mean, summarised.max)),
                fixed(summarised.kish_effect, 2),
                fixed(summarised.effective_sample_size, 0),
            ]
            for name, summarised in summaries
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
        grid(
            "step",
            [
                (step.step or "", step)
                for step in summary.steps or ()
                if step.step != "shares" or len(by_frame) > 1
            ],
            "After each step",
        ),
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


def nonresponse(report: WeightedReport) -> Iterator[Section]:
    if classes := report.nonresponse:
        header = ["step", "frame", "class", "rows", "respondents", "factor"]
        rows = [
            [
                line.step or "",
                line.frame,
                ", ".join(line.levels.values()) or "all",
                count(line.rows),
                count(line.respondents),
                fixed(line.factor, 3),
            ]
            for line in classes
        ]
        first = 0 if any(line.step not in (None, "nonresponse") for line in classes) else 1
        yield Section("Nonresponse", [Grid(header[first:], [row[first:] for row in rows], labels=3 - first)])


def slip_in_points(target: TargetOutcome) -> str:
    """How far a level's weighted percentage lies from its target's."""
    if target.weighted_share is None or target.target_share is None:
        return UNDEFINED
    return fixed(100 * (target.weighted_share - target.target_share), 2)


def calibration(report: WeightedReport) -> Iterator[Section]:
    if not (summary := report.calibration):
        return
    slips, rows = any(target.slip is not None for target in summary.targets), []
    for target in summary.targets:
        figures = [
            number(_unless_rounding(value, target.before), 6)
            for value in (target.target, target.before, target.after)
        ]
        rows.append([target.name, *figures, *([slip_in_points(target)] if slips else [])])
    text = (
        f"Distance {summary.distance}; weights are multiplied by {number(summary.ratio_min, 3)} to "
        f"{number(summary.ratio_max, 3)}."
    )
    yield Section(
        "Calibration",
        [text, Grid(["", "target", "before", "after", *(["slip, in points"] if slips else [])], rows)],
    )


def _unless_rounding(value: float, scale: float) -> float:
    return 0.0 if abs(value) < 1e-7 * abs(scale) else value


def network(report: WeightedReport) -> Iterator[Section]:
    if not (links := report.network):
        return
    blocks: list[Block] = [
        f"{links.links} links join {links.units_with_links} units to {links.elements} elements. "
        f"Link weights: {links.link_weights}."
    ]
    if links.components:
        rows = [
            [
                component.variable or "size",
                component.frame,
                *map(number, (component.variance, component.between_psus, component.within_psus)),
                fixed(component.intraclass_correlation, 3),
            ]
            for component in links.components
        ]
        caption = "Variance of the totals, before any calibration"
        blocks.append(
            Grid(
                ["total", "frame", "variance", "between PSUs", "within PSUs", "intraclass"], rows, 2, caption
            )
        )
    if links.multiplicities:
        rows = [
            [count(entry.multiplicity), count(entry.elements), number(entry.estimated_elements)]
            for entry in links.multiplicities
        ]
        blocks.append(Grid(["multiplicity", "elements sampled", "estimated in all"], rows))
    yield Section("Network", blocks)


def export(report: WeightedReport) -> Iterator[Section]:
    if not (exported := report.export) or not exported.declarations:
        return
    text = "With the weighted rows of all frames stacked as d, these lines give the same estimates. " + (
        f"They use the {exported.replicates} replicate weights with their scale factors."
        if exported.replicates
        else (
            "Their standard errors take PSUs as drawn with replacement and the weights as fixed; "
            "--replicates exports the whole design."
        )
    )
    yield Section(
        "Using the weights",
        [text, *(Code(_LANGUAGES[key], lines) for key, lines in exported.declarations.items())],
    )
