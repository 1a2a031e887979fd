"""A paragraph for a methods note that describes one run."""

from collections.abc import Iterator

from mfweight.report import Comparison, Frame, WeightedReport
from mfweight.reporting.banners import banner_notes
from mfweight.reporting.document import fixed, number
from mfweight.reporting.estimate_sections import INTERVALS
from mfweight.reporting.survey_sections import DESIGNS
from mfweight.reporting.weight_sections import variance_method


def methods_paragraph(report: WeightedReport | Comparison) -> str:
    return " ".join(_sentences(report))


def _frame(frame: Frame) -> str:
    design = frame.design
    parts = [f"{frame.rows:,} rows"]
    if design.psus < frame.rows:
        parts.append(f"{design.psus} PSUs")
    if design.strata > 1:
        parts.append(f"{design.strata} strata")
    return f"{frame.name} ({', '.join(parts)}, {DESIGNS[design.kind]})"


def _sentences(report: WeightedReport | Comparison) -> Iterator[str]:
    frames, options, estimator = report.frames, report.run.options, report.estimator
    drawn = (
        (
            f"Samples were drawn within the same PSUs from {len(frames)} frames"
            if report.variance.shared_psu
            else f"Independent samples were drawn from {len(frames)} frames"
        )
        if len(frames) > 1
        else "The sample was drawn from one frame"
    )
    yield f"{drawn}: {', '.join(map(_frame, frames))}."
    if isinstance(report, WeightedReport) and (classes := report.nonresponse):
        respondents = sum(frame.respondents for frame in frames)
        yield (
            f"The design weights of the {respondents} respondents were adjusted for nonresponse within "
            f"{len(classes)} classes, frame by frame."
        )
    if steps := list(dict.fromkeys(own.step for own in report.adjustments if own.step != "nonresponse")):
        yield f"Within each frame the weights passed through these steps: {', '.join(steps)}."
    if isinstance(report, Comparison):
        compared = [own.name for own in report.estimators if own.applicable]
        yield (
            f"These estimators were compared: {', '.join(compared)}. The automatic choice is "
            f"{estimator.name or 'none'}. {estimator.reason}"
        )
    elif len(frames) > 1:
        yield (
            f"Units listed in several frames were shared among them by the {estimator.name} estimator "
            f"({estimator.title})."
        )
        if estimator.requested == "auto":
            yield estimator.reason
    if options.get("misclassification"):
        yield "The shares were corrected for known rates of wrong answers about the frames."
    if unsure := sum(frame.unknown_membership or 0 for frame in frames):
        yield f"The {unsure:,} rows that did not know their frames took the mean share of those that did."
    if isinstance(report, WeightedReport):
        yield from _weighting(report)
    if options.get("where"):
        yield f"Estimates refer to the subpopulation where {options['where']}."
    if options.get("missing") == "drop":
        yield "Units with a missing value were left out of the estimates that use it."
    variance = report.variance
    if report.command != "weights":
        kind = (
            "bootstrap percentiles"
            if variance.interval == "percentile"
            else "based on t with Satterthwaite's degrees of freedom"
        )
        special = [
            text
            for stat, text in (
                ("proportion", "on the logit scale for proportions"),
                ("quantile", "by Woodruff's method for quantiles"),
            )
            if stat in options.get("stat", ()) and variance.interval != "percentile"
        ]
        if variance.interval not in ("t", "percentile"):
            special[0] = f"and {INTERVALS[variance.interval]}"
        yield f"Variance method: {variance_method(variance)}."
        yield f"The {100 * variance.confidence:g}% intervals are {', '.join([kind, *special])}."
        if isinstance(report, WeightedReport):
            yield from _analysis(report)
    elif variance.method != "analytic":
        yield f"Replicate weights were exported: {variance_method(variance)}."
    seed = "" if report.run.seed is None else f" with seed {report.run.seed}"
    yield f"The computations used mfweight {report.run.version}{seed}."


def _weighting(report: WeightedReport) -> Iterator[str]:
    if calibration := report.calibration:
        bounds = " and ratios between {:g} and {:g}".format(*calibration.bounds) if calibration.bounds else ""
        yield (
            f"The weights were calibrated to {len(calibration.targets)} targets with the "
            f"{calibration.distance} distance{bounds}."
        )
    if trimming := report.trimming:
        kept = "the targets" if calibration and trimming.when == "within" else "their sum"
        when = "" if trimming.when == "within" else f" {trimming.when} calibration"
        yield f"The weights were trimmed{when}, keeping {kept}; {trimming.rows_at_limit} lie at a limit."
    if weights := report.weights:
        yield (
            f"The nonzero weights range from {number(weights.min)} to {number(weights.max)}, with a "
            f"Kish effect of {fixed(weights.kish_effect, 2)}."
        )
    if network := report.network:
        yield (
            f"The units' weights were shared among {network.elements} elements through "
            f"{network.links} links ({network.link_weights} link weights)."
        )


def _analysis(report: WeightedReport) -> Iterator[str]:
    options = report.run.options
    if model := report.model:
        yield (
            f"A {model.family} model of {model.outcome} was fitted with the weights, and its terms were "
            "tested with Wald's F."
        )
    elif report.tests:
        yield (
            "Groups were compared with Rao and Scott's second-order F for proportions, and otherwise "
            "with Wald's F."
        )
    if options.get("banner"):
        yield from banner_notes(report)
    rules = [
        *["miss the NCHS standard"] * bool(options.get("suppress")),
        *[f"rest on under {options.get('min_rows')} rows"] * bool(options.get("min_rows")),
        *[f"have a CV over {options.get('max_cv')}"] * bool(options.get("max_cv")),
    ]
    if rules:
        yield f"Cells that {' or '.join(rules)} are suppressed."
