"""The options of each stage of a run. A class's docstring heads its part of the help."""

from dataclasses import dataclass
from typing import Any, ClassVar

from mfweight import limits
from mfweight.settings import codebook
from mfweight.settings import convert as parse
from mfweight.settings.convert import choice, name, positive, whole, word
from mfweight.settings.option import (
    ANALYSING,
    ESTIMATING,
    EVERY,
    READING,
    WEIGHTING,
    Condition,
    keyed,
    many,
    one,
    switch,
    tables,
)

DEFAULT_SEED = 2011
DEFAULT_REPLICATES = 500

_BOOTSTRAP: Condition = (lambda s: s.variance.method == "bootstrap", "--variance bootstrap")
_RESAMPLED: Condition = (
    lambda s: s.variance.method in ("bootstrap", "jackknife"),
    "--variance bootstrap or jackknife",
)
_SUPPLIED: Condition = (lambda s: "replicate_weights" in s.given, "--replicate-weights")
_TARGETS: Condition = (lambda s: s.targets.any, "calibration targets, such as --calibrate or --frame-size")
_LINKS: Condition = (lambda s: s.network.links is not None, "--links")
_JOIN: Condition = (lambda s: s.input.join, "--join")
_OPT_IN: Condition = (lambda s: s.opt_in.opt_in, "--opt-in")
_RATIO: Condition = (lambda s: "ratio" in s.statistics.stat, "--stat ratio")
_MEASURING = (*ESTIMATING, "allocate")
_GROUPS: Condition = (lambda s: s.statistics.by or s.statistics.banner, "--by or --banner")
EXPORTS: Condition = (lambda s: s.exports, "--out-dir")
# A pilot's limits say nothing of the weights of another allocation.
_TRIMMING = (*ESTIMATING, "regress", "weights")
_SIMULATING = (*WEIGHTING, "simulate")


@dataclass(frozen=True)
class InputSettings:
    """Input"""

    commands: ClassVar = READING
    col: dict[str, str] = keyed(
        lambda value: "" if value is None else parse.text(value),
        "ROLE=COLUMN",
        "Map a column to a role; FRAME:ROLE=COLUMN for one frame; ROLE= switches it off.",
        commands=EVERY,
        common=True,
    )
    weight: dict[str, str] = keyed(
        name,
        "COLUMN",
        "The design weights: short for --col design_weight=COLUMN; also FRAME=COLUMN.",
        common=True,
    )
    join: dict[str, Any] = keyed(
        parse.table, "FILE", "Add this file's columns to the inputs; FRAME=FILE for one frame.", path=True
    )
    on: tuple[str, ...] = many(name, "COLUMN", "The key of --join; repeatable.", needs=_JOIN, needed_by=_JOIN)
    derive: dict[str, str] = keyed(
        name,
        "NAME=SQL",
        "A new column; FRAME:NAME=SQL for one frame. One named like a role fills it.",
        common=True,
    )
    yes: tuple[str, ...] = one(
        parse.missing_codes,
        "CODE",
        "A code that means yes in flags; COLUMN=CODE for one column.",
        (),
        shape="many",
    )
    no: tuple[str, ...] = one(
        parse.missing_codes,
        "CODE",
        "A code that means no in flags; COLUMN=CODE for one column.",
        (),
        shape="many",
    )
    blank_means_no: bool = switch("Read a blank membership as no, instead of not known.")
    na: tuple[str, ...] = one(
        parse.missing_codes,
        "CODE",
        "A code that means missing; COLUMN=CODE for one column, or for a pattern such as 'q*'.",
        (),
        shape="many",
    )
    separator: dict[str, str] = keyed(parse.separator, "MARK", "Field separator; also FRAME=MARK.")
    decimal: dict[str, str] = keyed(parse.decimal, "MARK", "Decimal mark: point or comma; also FRAME=MARK.")
    encoding: dict[str, str] = keyed(
        parse.encoding, "NAME", "Text encoding, such as cp1250; also FRAME=NAME."
    )
    sheet: dict[str, str] = keyed(name, "NAME", "Worksheet, by name or number; also FRAME=NAME.")
    header_line: dict[str, int] = keyed(whole(1, 10_000), "N", "The line of the column names; also FRAME=N.")
    skip_rows: dict[str, int] = keyed(
        whole(0, 10), "N", "Rows under the header that describe the columns; also FRAME=N."
    )
    sha256: bool = switch("Record each input's checksum.")


@dataclass(frozen=True)
class StatisticSettings:
    """Statistics"""

    commands: ClassVar = ANALYSING
    y: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Study variable, or a pattern such as 'q27*'; repeatable. Default: the column y.",
        commands=EVERY,
        common=True,
    )
    stat: tuple[str, ...] = many(
        word,
        "NAME",
        "total (default), size, mean, proportion (default in a banner), ratio, quantile or sd; repeatable.",
        commands=(*_MEASURING, "simulate"),
        common=True,
    )
    over: str | None = one(
        name, "COLUMN", "The denominator of ratios.", needs=_RATIO, needed_by=_RATIO, commands=_MEASURING
    )
    quantile: tuple[float, ...] = many(
        parse.number(lambda n: 0 < n < 1, "a number between 0 and 1, such as 0.5"),
        "P",
        "Which quantile; repeatable. Default: 0.5.",
        needs=(lambda s: "quantile" in s.statistics.stat, "--stat quantile"),
        commands=_MEASURING,
    )
    by: tuple[str, ...] = many(
        name, "COLUMN", "Estimate by group; several columns are crossed.", common=True, commands=_MEASURING
    )
    banner: tuple[str, ...] = many(
        name,
        "COLUMN",
        "The whole sample, then this column's groups, side by side; a pattern too; repeatable.",
        commands=("estimate",),
        needs=(lambda s: not s.statistics.by, "no --by beside it; --derive can cross columns"),
        common=True,
    )
    where: str | None = one(name, "SQL", 'A subpopulation, such as "age >= 18".', common=True)
    missing: str = one(
        choice("error", "drop"), "RULE", "error (default), or drop variable by variable.", "error"
    )

    questions: dict[str, dict[str, Any]] = tables(
        codebook.questions,
        "The codebook, by column or pattern: text, answers, nets, scores, base and base_text.",
    )
    sets: dict[str, dict[str, Any]] = tables(
        codebook.sets,
        "Multiple-response questions, by name: columns, or a column and a separator.",
        commands=_MEASURING,
    )

    @property
    def by_kind(self) -> bool:
        """Whether each variable gets what suits it: proportions for answers, and a mean for measurements."""
        return bool(self.banner) and not self.stat

    @property
    def may_give_proportions(self) -> bool:
        return "proportion" in self.names or (not self.stat and bool(self.questions or self.sets))

    @property
    def names(self) -> tuple[str, ...]:
        return self.stat or (("proportion", "mean") if self.banner else ("total",))


@dataclass(frozen=True)
class IntervalSettings:
    """Intervals"""

    commands: ClassVar = ESTIMATING
    confidence: float = one(
        parse.open_share,
        "LEVEL",
        "Level of the intervals. Default: 0.95.",
        0.95,
        commands=(*ESTIMATING, "regress"),
    )
    interval: str = one(
        choice("t", "skewed", "percentile", "korn-graubard", "wilson", "wald"),
        "KIND",
        "t (default); skewed for totals, means and ratios; percentile for the bootstrap; korn-graubard, "
        "wilson or wald for proportions.",
        "t",
        needs=(
            lambda s: {
                "percentile": s.variance.method == "bootstrap" and s.variance.scheme != "separate",
                "skewed": s.variance.method != "supplied"
                and (not s.statistics.stat or {"total", "size", "mean", "ratio"} & set(s.statistics.stat)),
            }.get(s.intervals.interval, s.statistics.may_give_proportions),
            "--variance bootstrap and the combined scheme for percentile; a total, mean or ratio, and a "
            "design in place of --replicate-weights, for skewed; and --stat proportion for the others",
        ),
    )
    df: dict[str, float | str] = keyed(
        parse.freedom,
        "N",
        "Degrees of freedom: N, FRAME=N, inf or strata. Default: each estimate's own.",
        commands=(*ESTIMATING, "regress", "weights"),
    )
    deff: str = one(
        choice("wor", "wr"),
        "KIND",
        "Design effects against sampling without replacement (wor, default) or with (wr).",
        "wor",
    )


@dataclass(frozen=True)
class TableSettings:
    """Comparisons and small cells"""

    commands: ClassVar = ("estimate",)
    difference: tuple[str, ...] = many(
        name, "LABEL", "Each group less this one; also COLUMN=LABEL.", needs=_GROUPS
    )
    test: bool = switch(
        "Test whether the groups differ; in a banner, also mark the columns that do.",
        needs=(_GROUPS[0], f"{_GROUPS[1]} (regress without -x tests a mean against 0)"),
    )
    suppress: str | None = one(
        choice("nchs"),
        "RULE",
        "nchs hides proportions that miss the NCHS standard, and other cells under 30 rows.",
    )
    min_rows: int | None = one(whole(1, 10**9), "N", "Hide cells with fewer rows.")
    max_cv: float | None = one(parse.fraction, "CV", "Hide cells with a larger CV, such as 0.3.")

    @property
    def hides(self) -> bool:
        return bool(self.suppress or self.min_rows or self.max_cv)


@dataclass(frozen=True)
class ModelSettings:
    """Model"""

    commands: ClassVar = ("regress",)
    x: tuple[str, ...] = many(
        name,
        "COLUMN",
        "A term, a pattern, or an interaction A:B; repeatable. Words and labelled codes are categories. "
        "Without any, the mean is tested against 0.",
        common=True,
    )
    family: str = one(
        choice("linear", "logistic", "poisson"),
        "NAME",
        "linear (default), logistic or poisson.",
        "linear",
        common=True,
    )
    exposure: str | None = one(
        name,
        "COLUMN",
        "The time or size over which each count was seen. Its log is the model's offset.",
        needs=(lambda s: s.model.family == "poisson", "--family poisson"),
    )
    categorical: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Read this numeric term as categories, also in --propensity and --match-on.",
        commands=READING,
    )
    reference: dict[str, str] = keyed(
        name, "COLUMN=LEVEL", "The level that the others are compared with. Default: the first."
    )


@dataclass(frozen=True)
class AllocationSettings:
    """Allocation"""

    commands: ClassVar = ("allocate",)
    cost: dict[str, float] = keyed(
        positive,
        "C",
        "The cost of a row; FRAME=C for one frame.",
        needed_by=(lambda s: True, "allocate"),
        common=True,
    )
    budget: float | None = one(
        positive,
        "AMOUNT",
        "Spend this much, for the least mean squared CV.",
        needs=(lambda s: not s.allocation.target_cv, "no --target-cv beside it"),
        needed_by=(lambda s: not s.allocation.target_cv, "allocate without --target-cv"),
        common=True,
    )
    target_cv: float | None = one(
        parse.fraction,
        "CV",
        "Reach this CV, such as 0.02, for every estimate at the least cost.",
        common=True,
    )
    screening_cost: dict[str, float] = keyed(
        positive, "C", "The cost of a call that only screens a unit out; also FRAME=C."
    )


@dataclass(frozen=True)
class DesignSettings:
    """Design"""

    commands: ClassVar = READING
    design: dict[str, str] = keyed(
        choice("wor", "wr", "poisson"), "KIND", "wor, wr or poisson; also FRAME=KIND."
    )
    joint: dict[str, str] = keyed(name, "FRAME=FILE", "A matrix of joint inclusion probabilities.", path=True)
    lonely_psu: str = one(
        choice("error", "adjust", "average", "certainty"),
        "RULE",
        "error (default), adjust, average or certainty.",
        "error",
    )
    shared_psu: bool = switch(
        "Strata and PSUs mean the same in every frame.",
        commands=(*ESTIMATING, "regress", "weights", "inspect"),
        needs=(
            lambda s: s.variance.scheme != "separate",
            "the combined scheme, since the frames are drawn together",
        ),
    )


@dataclass(frozen=True)
class MembershipSettings:
    """Unknown membership"""

    commands: ClassVar = READING
    unknown_membership: str = one(
        choice("error", "average"),
        "RULE",
        "A row that does not know its frames: error (default), or the average share of those that do.",
        "error",
    )
    membership_class: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Average within these classes, frame by frame.",
        needs=(lambda s: s.membership.unknown_membership == "average", "--unknown-membership average"),
    )


@dataclass(frozen=True)
class ResponseSettings:
    """Adjustments within each frame"""

    commands: ClassVar = READING
    respondent: str | None = one(name, "COLUMN", "A yes/no column that marks the respondents.")
    nonresponse_class: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Adjust within these classes, frame by frame.",
        commands=WEIGHTING,
        needs=(lambda s: s.response.respondent, "--respondent"),
    )
    propensity: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Model response on this column, frame by frame, and weigh by the inverse; repeatable.",
        needs=(
            lambda s: s.response.respondent and not s.response.nonresponse_class,
            "--respondent, and no --nonresponse-class beside it",
        ),
    )
    propensity_classes: int | None = one(
        whole(2, 100),
        "K",
        "Adjust within K classes of the propensity instead; 10 leaves little bias.",
        needs=(lambda s: s.response.propensity, "--propensity"),
    )
    adjust: tuple[dict[str, Any], ...] = one(
        parse.adjustments,
        "",
        "Steps within each frame, in order: each has from (with to, and by or model), drop or multiply, in "
        "SQL, and perhaps a frame.",
        (),
        shape="config",
        needs=(
            lambda s: not s.response.respondent,
            "no --respondent beside it, which is the one-step case",
        ),
    )
    rescale: bool = switch(
        "Scale each frame's weights to its --frame-size before sharing.",
        needs=(lambda s: s.targets.frame_size, "--frame-size"),
    )


@dataclass(frozen=True)
class OptInSettings:
    """Opt-in samples"""

    commands: ClassVar = READING
    opt_in: str | None = one(
        name,
        "FRAME",
        "This input has no probabilities. It is blended with the others, or alone matched to --benchmark.",
        needs=(
            lambda s: (
                not (s.command == "allocate" or s.design.shared_psu or s.targets.same_weight)
                and s.network.links is None
            ),
            "no --shared-psu, --same-weight, --links or allocate, which rest on a design",
        ),
    )
    match_on: tuple[str, ...] = many(
        name, "COLUMN", "A column that explains who opts in; repeatable.", needs=_OPT_IN, needed_by=_OPT_IN
    )


@dataclass(frozen=True)
class EstimatorSettings:
    """Estimator"""

    commands: ClassVar = WEIGHTING
    estimator: str = one(
        word,
        "NAME",
        "auto (default), sm, pm, cm, hm, hm2, nm, rate, hartley, crossfit, ess, screening, fb, pml, "
        "sfrak or mrak.",
        "auto",
        commands=("estimate", "weights", "regress", "allocate", "simulate"),
    )
    theta: dict[str, float] = keyed(parse.share, "FRAME=SHARE", "A fixed split of the overlaps, for hartley.")
    optimize_for: tuple[str, ...] = many(
        name, "COLUMN", "What optimal shares minimise the variance of. Default: the study variables."
    )
    priority: tuple[str, ...] = many(
        name, "FRAME", "The frames that come first in screening. Default: the input order."
    )
    cluster_correlation: float = one(
        parse.share,
        "RHO",
        "Give clustered frames smaller shares, under rate or pm. 0.1 suits most surveys. Default: 0.",
        0.0,
    )
    misclassification: Any = one(
        parse.table,
        "FILE",
        "Known rates of wrong answers, with columns frame, true, reported and probability.",
        path=True,
    )


@dataclass(frozen=True)
class TargetSettings:
    """Targets"""

    commands: ClassVar = WEIGHTING
    calibrate: Any = one(
        parse.table, "FILE", "Targets, with columns variable, level and total.", path=True, common=True
    )
    benchmark: Any = one(
        parse.table,
        "FILE",
        "Another survey's rows, whose estimates serve as targets, with their errors.",
        path=True,
        commands=READING,
        needs=(
            lambda s: s.command == "inspect" or s.targets.margin or s.opt_in.opt_in,
            "--margin, or an --opt-in sample",
        ),
    )
    margin: tuple[str, ...] = many(
        name,
        "COLUMN",
        "A margin of --benchmark, such as sex or 'sex*age'; or a column for --write-targets. Repeatable.",
        commands=READING,
        needs=(
            lambda s: s.output.write_targets or s.targets.benchmark is not None,
            "--benchmark or --write-targets",
        ),
    )
    calibrate_within: str | None = one(
        name,
        "COLUMN",
        "Meet the targets in each of this column's groups, such as waves.",
        needs=(
            lambda s: s.targets.any and s.network.calibrate_on == "units",
            "calibration targets for the units",
        ),
    )
    population_size: float | None = one(positive, "N", "The known size of the population.")
    frame_size: dict[str, float] = keyed(positive, "FRAME=N", "A frame's known size.", commands=READING)
    overlap_size: dict[str, float] = keyed(
        positive, "FRAME+FRAME=N", "The known number of units in all of these frames."
    )
    agree_on: tuple[str, ...] = many(
        name, "COLUMN", "Make the frames agree on this total (or on 'size') in each overlap."
    )

    calibrate_missing: str = one(
        choice("error", "known", "hotdeck"),
        "RULE",
        "A missing value in a margin: error (default), known to rake the other rows, or hotdeck.",
        "error",
        needs=(lambda s: s.targets.calibrate is not None or s.targets.margin, "--calibrate or --margin"),
    )
    same_weight: str | None = one(
        name,
        "COLUMN",
        "Give the rows of each household in this column one weight.",
        needs=(
            lambda s: not s.targets.agree_on and s.network.calibrate_on == "units",
            "no --agree-on or --calibrate-on elements beside it",
        ),
    )

    @property
    def any(self) -> bool:
        sizes = self.frame_size or self.overlap_size or self.population_size
        return bool(sizes or self.agree_on or self.margin or self.calibrate is not None)


@dataclass(frozen=True)
class CalibrationSettings:
    """Calibration and trimming"""

    commands: ClassVar = WEIGHTING
    distance: str | None = one(
        choice("raking", "linear", "logit", "el"),
        "NAME",
        "raking (default), linear, logit or el.",
        needs=_TARGETS,
    )
    bounds: tuple[float, float] | None = one(
        parse.bounds,
        "LOW HIGH",
        "Limits on the ratio of calibrated to earlier weight.",
        shape="pair",
        needs=(
            lambda s: s.targets.any and s.calibration.distance != "el",
            "calibration targets and a distance other than el",
        ),
        needed_by=(lambda s: s.calibration.distance == "logit", "--distance logit"),
    )
    trim: str | None = one(
        parse.weight_limit,
        "WEIGHT",
        "The largest weight; 5x is five times the median, and p95 the 95th percentile.",
        commands=_TRIMMING,
    )
    trim_below: str | None = one(
        parse.weight_limit, "WEIGHT", "The smallest weight, as a number, 0.2x or p5.", commands=_TRIMMING
    )
    trim_when: str = one(
        choice("within", "before", "after"),
        "WHEN",
        "within (default), before or after calibration.",
        "within",
        commands=_TRIMMING,
        needs=(
            lambda s: s.calibration.trims and s.targets.any,
            "--trim or --trim-below, and calibration targets",
        ),
    )

    @property
    def method(self) -> str:
        return self.distance or ("logit" if self.bounds else "raking")

    @property
    def trims(self) -> bool:
        return bool(self.trim or self.trim_below)


@dataclass(frozen=True)
class VarianceSettings:
    """Variance"""

    commands: ClassVar = WEIGHTING
    variance: str | None = one(
        choice("analytic", "bootstrap", "jackknife", "supplied"),
        "METHOD",
        "analytic (default), bootstrap, jackknife or supplied.",
        commands=_SIMULATING,
    )
    replicates: int | None = one(
        whole(2, limits.REPLICATES),
        "N",
        "Bootstrap replicates (500), or the most for the jackknife. Alone, it asks for the bootstrap.",
        commands=_SIMULATING,
        needs=_RESAMPLED,
    )
    seed: int | None = one(
        whole(0, 2**53),
        "N",
        "Seed of the random draws. Default: 2011.",
        commands=_SIMULATING,
        needs=(
            lambda s: _RESAMPLED[0](s) or s.targets.calibrate_missing == "hotdeck",
            f"{_RESAMPLED[1]}, or a hot deck",
        ),
    )
    scheme: str | None = one(
        choice("combined", "separate"),
        "NAME",
        "Bootstrap scheme: combined (default) or separate.",
        needs=_BOOTSTRAP,
    )
    draws: str | None = one(
        choice("random", "sobol-stratum", "sobol-frame"),
        "KIND",
        "random (default), sobol-stratum or sobol-frame.",
        needs=_BOOTSTRAP,
    )
    replicate_weights: dict[str, str] = keyed(
        name,
        "PATTERN",
        "Columns of supplied replicate weights, such as 'repw*'; also FRAME=PATTERN.",
        needs=(lambda s: s.variance.method == "supplied", "--variance supplied, or no --variance"),
        needed_by=(lambda s: s.variance.method == "supplied", "--variance supplied"),
    )
    replicate_scale: dict[str, str] = keyed(
        name,
        "SCALE",
        "Their scale factor, such as 1/500, or a .scales.json file; also FRAME=SCALE.",
        needs=_SUPPLIED,
        path=".json",
    )
    replicate_type: dict[str, str] = keyed(
        parse.replicate_type,
        "KIND",
        "In place of a scale: bootstrap, jk1, brr, fay:RHO or sdr; also FRAME=KIND.",
        needs=_SUPPLIED,
    )

    @property
    def method(self) -> str:
        if self.variance:
            return self.variance
        return "supplied" if self.replicate_weights else "bootstrap" if self.replicates else "analytic"

    @property
    def count(self) -> int:
        return self.replicates or DEFAULT_REPLICATES

    @property
    def random_seed(self) -> int:
        return DEFAULT_SEED if self.seed is None else self.seed


@dataclass(frozen=True)
class NetworkSettings:
    """Network samples"""

    commands: ClassVar = READING
    links: Any = one(parse.table, "FILE", "One row per link from a sampled unit to an element.", path=True)
    link_weights: str | None = one(
        name, "RULE", "multiplicity (default), psu, or a column of the links file.", needs=_LINKS
    )
    calibrate_on: str = one(
        choice("units", "elements"),
        "ROWS",
        "Whose weights --calibrate, --population-size and --trim apply to: units (default) or elements.",
        "units",
        commands=WEIGHTING,
        needs=(
            lambda s: (
                s.network.links is not None
                and (s.calibration.trims or s.targets.population_size or s.targets.calibrate is not None)
            ),
            "--links, and --calibrate, --population-size or --trim",
        ),
    )
    plan_psus: int | None = one(
        whole(1, 10**9),
        "M",
        "For a whole population: the number of PSUs to draw.",
        commands=("inspect",),
        needs=_LINKS,
    )
    plan_fraction: float | None = one(
        parse.fraction,
        "F",
        "The fraction of units to draw in each. Default: 1.",
        commands=("inspect",),
        needs=(lambda s: s.network.plan_psus, "--links and --plan-psus"),
    )


@dataclass(frozen=True)
class SimulationSettings:
    """Simulation"""

    commands: ClassVar = ("simulate",)
    sample: dict[str, int] = keyed(
        whole(1, 10**9),
        "FRAME=N",
        "For a population file: the size of a frame's simple random sample.",
        common=True,
    )
    runs: int | None = one(
        whole(2, 10**8), "N", "Samples per setting. Default: the scenario's, or 1000.", common=True
    )
    jobs: int | None = one(whole(1, 1024), "N", "Processes to use. Default: one per core.", delivery=True)


@dataclass(frozen=True)
class OutputSettings:
    """Output"""

    commands: ClassVar = ("estimate", "weights")
    format: str | None = one(
        choice("table", "json", "csv", "markdown"),
        "KIND",
        "table (default), json, csv or markdown.",
        commands=EVERY,
        delivery=True,
        common=True,
    )
    report: tuple[str, ...] = many(
        name,
        "FILE",
        "Also write the report: .json, .csv, .md, .html, .xlsx or .txt.",
        commands=EVERY,
        path=True,
        delivery=True,
        common=True,
    )
    details: bool = switch(
        "Print the whole report in the terminal.",
        commands=EVERY,
        needs=(
            lambda s: s.output.format in (None, "table"),
            "the terminal's table; other formats are always whole",
        ),
        delivery=True,
        common=True,
    )
    title: str | None = one(name, "TEXT", "Heads the report.", commands=READING, delivery=True)
    output: str | None = one(
        name,
        "FILE",
        "One stacked file: .csv, .tsv, .csv.gz, .parquet, .dta or .sav.",
        commands=("weights",),
        needs=(lambda s: not s.output.out_dir, "no --out-dir beside it"),
        path=True,
        delivery=True,
        common=True,
        short="-o",
    )
    out_dir: str | None = one(
        name, "DIR", "A weighted file per frame, and the report.", path=True, delivery=True, common=True
    )
    out_format: str | None = one(
        word,
        "KIND",
        "For --out-dir: csv (default), tsv, csv.gz, parquet, dta or sav.",
        needs=(lambda s: s.output.out_dir, "--out-dir; the name given to -o sets its own format"),
        delivery=True,
    )
    replace: bool = switch(
        "Drop the input's mf_ columns instead of refusing them.", needs=EXPORTS, delivery=True
    )
    keep: tuple[str, ...] = many(
        name,
        "COLUMN",
        "Write only these of the input's columns; patterns such as 'q*' too.",
        needs=EXPORTS,
        delivery=True,
    )
    drop_zero_weights: bool = switch(
        ("Leave rows of weight 0 out of the weighted files."), needs=EXPORTS, delivery=True
    )
    normalize: bool = switch("Scale the exported weights to mean 1.", needs=EXPORTS)
    write_targets: str | None = one(
        name,
        "FILE",
        "Draft a table of targets to fill in.",
        commands=("inspect",),
        path=True,
        delivery=True,
        common=True,
    )
    write_config: str | None = one(
        name,
        "FILE",
        "Draft a TOML config for this survey.",
        commands=("inspect",),
        path=True,
        delivery=True,
        common=True,
    )

    @property
    def wants_charts(self) -> bool:
        return any(path.lower().endswith((".html", ".htm")) for path in self.report)


@dataclass(frozen=True)
class BatchSettings:
    """Batch jobs"""

    commands: ClassVar = EVERY
    strict: bool = switch("On any warning, exit 4 and write no file.", delivery=True)
    accept: tuple[str, ...] = many(
        word, "CODE", "Confirm that the input is meant: this warning becomes a note."
    )
    quiet: bool = switch("Print only results and errors.", delivery=True, short="-q")
