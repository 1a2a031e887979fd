"""A methods statement that can be published as it is. It gives no advice, and names no option."""

import re
from collections.abc import Iterator

from mfweight.report import Comparison, Frame, SurveyReport, WeightedReport
from mfweight.reporting.document import Block, Grid, Section, count, fixed, marked, number, percent
from mfweight.reporting.estimate_sections import INTERVALS
from mfweight.reporting.modelled_sections import weight_share
from mfweight.reporting.questions import base_line, wording
from mfweight.reporting.survey_sections import DESIGNS
from mfweight.reporting.weight_sections import slip_in_points, variance_method
from mfweight.survey.model import OPT_IN

STATEMENT = "Methods statement"
_EQUALLY = "equally among those frames"
_BY_PROBABILITY = "among those frames in proportion to its chances of selection in them"
_LEAST_VARIANCE = "among those frames in the shares that were estimated to give the least variance"
# By estimator: how the weight of a unit in several frames was divided.
_IN_WORDS = {
    "sm": _EQUALLY,
    "mrak": _EQUALLY,
    "pm": _BY_PROBABILITY,
    "sfrak": _BY_PROBABILITY,
    "hm": f"{_BY_PROBABILITY} where those were known, and otherwise equally",
    "hm2": "by a mix of equal shares and its chances of selection where known, and otherwise equally",
    "cm": "among those frames by a mix of equal shares and its chances of selection",
    "nm": "by its chance of being drawn from any of them, and it was counted once",
    "rate": "among those frames in proportion to their effective sampling rates",
    "ess": "among those frames in proportion to their effective sample sizes in that overlap",
    "hartley": _LEAST_VARIANCE,
    "fb": _LEAST_VARIANCE,
    "crossfit": f"{_LEAST_VARIANCE}, each from other parts of the sample",
    "screening": "so that the first of those frames kept all of it",
    "pml": "among those frames by their sampling rates, with the overlaps' sizes estimated from all frames",
}
_DISTANCES = {"raking": "raked", "linear": "calibrated linearly", "logit": "calibrated", "el": "calibrated"}


def statement(report: WeightedReport | Comparison) -> Iterator[Section]:
    blocks: list[Block] = [_sample(report), _frames(report), " ".join(_weighting(report))]
    if isinstance(report, WeightedReport):
        blocks += _target_table(report)
        blocks += _precision(report)
    blocks.append(" ".join(_analysis(report)))
    yield Section(STATEMENT, blocks)


def _in_prose(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _sample(report: SurveyReport) -> str:
    frames = [frame for frame in report.frames if frame.design.kind != OPT_IN]
    respondents, sentences = sum(frame.respondents for frame in frames), []
    if len(frames) == 1:
        sentences.append(f"The sample was drawn from one frame, and has {respondents:,} respondents.")
    elif frames:
        drawn = (
            "within the same primary sampling units (PSUs)"
            if report.run.options.get("shared_psu")
            else "independently"
        )
        sentences.append(
            f"Samples were drawn {drawn} from {len(frames)} frames, "
            f"{_in_prose([frame.name for frame in frames])}. "
            f"They have {respondents:,} respondents in all."
        )
    if len(frames) < len(report.frames):
        sentences.append(
            f"{'A further ' if frames else 'The '}{report.frames[-1].respondents:,} respondents opted in."
        )
    return " ".join(sentences)


def _design(frame: Frame) -> str:
    parts = [f"{frame.design.strata:,} strata"] if frame.design.strata > 1 else []
    if frame.design.psus < frame.rows:
        parts.append(f"{frame.design.psus:,} PSUs")
    return ", ".join([*parts, DESIGNS[frame.design.kind]])


def _frames(report: SurveyReport) -> Grid:
    rows = [
        [
            frame.name,
            _design(frame),
            count(frame.rows),
            count(frame.respondents),
            percent(frame.response_rate),
        ]
        for frame in report.frames
    ]
    header = ["frame", "selection", "rows", "respondents", "response rate"]
    shown = len(header) if any(frame.response_rate is not None for frame in report.frames) else -1
    return Grid(header[:shown], [row[:shown] for row in rows], 2)


def _weighting(report: WeightedReport | Comparison) -> Iterator[str]:
    """The steps in their order."""
    options, estimator = report.run.options, report.estimator
    if report.frames[0].design.kind != OPT_IN:
        yield "Each sampled row started with its design weight."
    if steps := list(
        dict.fromkeys(re.sub(r"^adjust \d+ \((.*)\)$", r"\1", line.step) for line in report.adjustments)
    ):
        yield f"Within each frame, the weights were then adjusted in these steps: {_in_prose(steps)}."
    if any(frame.response_rate is not None for frame in report.frames):
        yield "A frame's response rate is the product of the weighted rates of its steps."
    if isinstance(report, WeightedReport) and report.propensities:
        terms = dict.fromkeys(
            term.partition("=")[0] for model in report.propensities for term in list(model.coefficients)[1:]
        )
        yield (
            f"The chance of response was modelled on {_in_prose(list(terms) or ['a constant'])}, by "
            "logistic regression."
        )
    if isinstance(report, Comparison):
        yield (
            "These estimators were compared: "
            f"{_in_prose([entry.name for entry in report.estimators if entry.applicable])}."
        )
        return
    if report.overlaps or any(frame.information["basic"] for frame in report.frames):
        how = (
            "among those frames in fixed shares"
            if estimator.parameters.theta
            else _IN_WORDS.get(estimator.name or "", "among them")
        )
        yield f"The weight of a unit that several frames list was divided {how} (estimator {estimator.name})."
    if options.get("misclassification"):
        yield "The shares were corrected for known rates of wrong answers about the frames."
    if unsure := sum(frame.unknown_membership or 0 for frame in report.frames):
        yield f"Respondents who did not know their frames ({unsure:,}) took the mean share of those who did."
    if sample := report.opt_in:
        aim = "blended with the sampled ones" if sample.blended else "weighted to a benchmark survey"
        yield (
            f"The opt-in rows were {aim}, by a model of their chance to opt in. {weight_share(sample)} "
            f"{sample.assumption}"
        )
    yield from _calibration(report)
    if options.get("calibrate_within"):
        yield f"The targets were met in each group of {wording(report, options['calibrate_within'])}."
    if options.get("benchmark") and options.get("margin"):
        yield (
            f"Those of {_in_prose(list(options['margin']))} are a benchmark survey's estimates, and the "
            "standard errors allow for that."
        )
    if network := report.network:
        yield (
            f"The units' weights were shared among {network.elements:,} elements through {network.links:,} "
            "links."
        )


def _calibration(report: WeightedReport) -> Iterator[str]:
    if calibration := report.calibration:
        known = [target for target in calibration.targets if target.kind not in ("sum", "subgroup")]
        names = [
            wording(report, target.variable)
            if target.kind in ("margin", "share") and target.variable
            else target.name
            for target in known
        ]
        bounds = (
            ", with factors between {:g} and {:g}".format(*calibration.bounds) if calibration.bounds else ""
        )
        yield (
            f"The weights were {_DISTANCES[calibration.distance]} to "
            f"{_in_prose(list(dict.fromkeys(names)))}{bounds}."
        )
    if trimming := report.trimming:
        ends = [
            f"{word} {number(end)}"
            for word, end in (("at least", trimming.low), ("at most", trimming.high))
            if end is not None
        ]
        when = f" {trimming.when} calibration" if calibration and trimming.when != "within" else ""
        kept = "the targets" if calibration and trimming.when == "within" else "their sum"
        yield (
            f"They were trimmed to {' and '.join(ends)}{when}, keeping {kept}. The number at a limit is "
            f"{trimming.rows_at_limit:,}."
        )


def _target_table(report: WeightedReport) -> Iterator[Grid]:
    """Each level's percentage in its target, among the rows, and under the final weights."""
    levels = [
        target
        for target in (report.calibration.targets if report.calibration else ())
        if target.target_share is not None
    ]
    slips = any(target.slip is not None for target in levels)
    rows = []
    for target in levels:
        scope = [
            f"in frame {target.frame}" if target.frame else "",
            f"where {target.where}" if target.where else "",
        ]
        variable = " ".join(filter(None, (wording(report, target.variable or ""), *scope)))
        shares = map(percent, (target.target_share, target.unweighted_share, target.weighted_share))
        rows.append([variable, target.level or "", *shares, *([slip_in_points(target)] if slips else [])])
    if rows:
        header = [
            "variable",
            "level",
            "target",
            "unweighted",
            "weighted",
            *(["slip, in points"] if slips else []),
        ]
        yield Grid(header, rows, 2, "The sample before and after weighting")


def _precision(report: WeightedReport) -> Iterator[Block]:
    """The weights' design effect, and the margins of error."""
    weights, margins = report.weights, report.margins_of_error or ()
    effect = "weighting effect" if report.opt_in else "design effect"
    yield (
        f"The final weights range from {number(weights.min)} to {number(weights.max)}. Their {effect} "
        f"(Kish's) is {fixed(weights.kish_effect, 2)}, for an effective sample size of "
        f"{fixed(weights.effective_sample_size, 0)}."
    )
    if not margins:
        return
    rows = [
        [
            wording(report, next(iter(margin.group), "")) or "All",
            next(iter(margin.group.values()), ""),
            count(margin.n),
            fixed(margin.design_effect, 2),
            marked(percent(margin.margin), before="±"),
        ]
        for margin in margins
    ]
    title = f"The {100 * report.variance.confidence:g}% margin of error of a proportion of 50%"
    yield Grid(
        ["", "group", "respondents", "design effect", "margin"], rows, 2, title, base=base_line(report, None)
    )
    basis = (
        "the weights and the clustering seen in the estimates"
        if margins[0].from_estimates
        else "the weights alone"
    )
    yield f"These margins allow for {basis}. Each estimate's own interval allows for the whole design."


def _analysis(report: WeightedReport | Comparison) -> Iterator[str]:
    """The variance method, the intervals, the tests and the rule for small cells."""
    options, variance = report.run.options, report.variance
    if options.get("missing") == "drop":
        yield "Units with a missing value were left out of the estimates that use it."
    if report.command != "weights":
        yield f"Variance method: {variance_method(variance)}."
        yield _intervals(report)
    elif variance.method != "analytic":
        yield f"Replicate weights were exported: {variance_method(variance)}."
    if isinstance(report, WeightedReport) and report.model:
        yield (
            f"A {report.model.family} model of {report.model.outcome} was fitted with the weights, and its "
            "terms were tested with Wald's F."
        )
    elif isinstance(report, WeightedReport) and report.tests:
        yield (
            "Groups were compared with Rao and Scott's second-order F for proportions, and otherwise with "
            "Wald's F."
        )
    if options.get("banner"):
        yield "The tables' effective base is Kish's."
    if options.get("banner") and options.get("test"):
        yield (
            "Their letters come from two-sided t tests, with Bonferroni's adjustment for the pairs of a "
            "banner's columns."
        )
    rules = {
        "suppress": "miss the NCHS standard",
        "min_rows": "rest on under {} rows",
        "max_cv": "have a CV over {}",
    }
    if used := [rule.format(options[name]) for name, rule in rules.items() if options.get(name)]:
        yield f"Cells that {' or '.join(used)} are suppressed."
    seed = "" if report.run.seed is None else f" with seed {report.run.seed}"
    yield f"The computations used mfweight {report.run.version}{seed}."


def _intervals(report: WeightedReport | Comparison) -> str:
    kind, lead = report.variance.interval, f"The {100 * report.variance.confidence:g}% intervals are"
    if kind == "percentile":
        return f"{lead} {INTERVALS[kind]}."
    rows = (
        report.estimates
        if isinstance(report, WeightedReport)
        else [row for entry in report.estimators for row in entry.estimates]
    )
    kinds = ["based on t with Satterthwaite's degrees of freedom"]
    if kind != "t":
        kinds.append(INTERVALS[kind])
    if kind in ("t", "skewed") and any(row.level is not None for row in rows):
        kinds.append("on the logit scale for proportions")
    if any(row.quantile is not None for row in rows):
        kinds.append("by Woodruff's method for quantiles")
    return f"{lead} {_in_prose(kinds)}."
