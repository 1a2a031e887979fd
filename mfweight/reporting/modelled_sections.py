"""Report sections on models of response, and on an opt-in sample."""

from collections.abc import Iterator, Sequence

from mfweight.report import OptInSample, Unblended, WeightedReport
from mfweight.reporting.document import (
    HIDDEN,
    Block,
    Grid,
    Section,
    count,
    figure,
    fixed,
    measure_name,
    number,
    p_value,
    percent,
    standard_error,
)
from mfweight.reporting.questions import base_line, wording

OPT_IN_SECTION = "The opt-in sample"


def propensities(report: WeightedReport) -> Iterator[Section]:
    blocks: list[Block] = []
    for model in report.propensities or ():
        use = f"cut into {model.classes} classes" if model.classes else "used as inverse weights"
        title = f"{model.frame}, {model.step}: propensities from {model.min:.3f} to {model.max:.3f}, {use}"
        blocks.append(
            Grid(
                ["term", "log odds"],
                [[term, number(value)] for term, value in model.coefficients.items()],
                caption=title,
            )
        )
    if blocks:
        yield Section("Response propensities", blocks)


def weight_share(sample: OptInSample) -> str:
    return f"The {count(sample.rows)} opt-in rows hold {percent(sample.weight_share, 0)} of the weight."


def opt_in(report: WeightedReport) -> Iterator[Section]:
    """Each covariate's balance before and after weighting."""
    if not (sample := report.opt_in):
        return
    rows = []
    for entry in sample.balance:
        values = (entry.reference, entry.before, entry.after)
        shown = [number(value, 3, entry.sd) if entry.level is None else percent(value) for value in values]
        rows.append([wording(report, entry.covariate), entry.level or "mean", *shown])
    header = [
        "covariate",
        "",
        "probability frames" if sample.blended else "benchmark",
        "opt-in, before",
        "after",
    ]
    text = (
        f"{weight_share(sample)} Their modelled weights have a Kish effect of {fixed(sample.kish_effect, 2)}."
    )
    yield Section(OPT_IN_SECTION, [text, Grid(header, rows, 2, "Balance")] if rows else [text])


def _name(row: Unblended) -> str:
    return row.term or ", ".join(filter(None, (measure_name(row), *row.group.values())))


def _beside(report: WeightedReport, rows: Sequence[Unblended]) -> Iterator[Section]:
    """Each estimate without the opt-in rows, beside the blended one."""
    blended: dict[object, tuple[float | None, bool | None]] = {
        row.term: (row.estimate, False) for row in report.coefficients or ()
    }
    blended |= {
        (measure_name(row), *row.group.items()): (row.estimate, row.suppressed) for row in report.estimates
    }
    lines = []
    for row in rows:
        value, hidden = blended[row.term or (measure_name(row), *row.group.items())]
        alone = (
            [HIDDEN] * 3
            if hidden or row.suppressed
            else [figure(row, row.estimate), standard_error(row), p_value(row.p_value)]
        )
        lines.append([_name(row), HIDDEN if hidden else figure(row, value), *alone])
    if lines:
        grid = Grid(
            ["", "blended", "without", "SE", "p"], lines, base=base_line(report, None), name="Without opt-in"
        )
        remark = "p tests the difference. A large p does not show that the blend is unbiased."
        yield Section("Without the opt-in rows", [grid, remark], True)


def unblended(report: WeightedReport) -> Iterator[Section]:
    return _beside(report, report.unblended or ())


def whole_unblended(report: WeightedReport) -> Iterator[Section]:
    """The same, leaving out a banner's groups."""
    return _beside(
        report,
        [row for row in report.unblended or () if not (row.group and report.run.options.get("banner"))],
    )
