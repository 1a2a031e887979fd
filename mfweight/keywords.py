"""The keywords of the API's functions, for editors and type checkers. Made by .ci/keywords.py."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from mfweight.settings.convert import ArrowTable

Path = str | os.PathLike[str]


class _Config(TypedDict, total=False):
    config: Path | None
    """Inputs and options in TOML. Keywords win."""


class _Col(TypedDict, total=False):
    col: Mapping[str, str | None] | Sequence[str] | None
    """Map a column to a role; FRAME:ROLE=COLUMN for one frame; ROLE= switches it off."""
    y: str | Sequence[str] | None
    """Study variable, or a pattern such as 'q27*'; repeatable. Default: the column y."""
    report: Path | Sequence[Path] | None
    """Also write the report: .json, .csv, .md, .html, .xlsx or .txt."""
    details: bool | None
    """Print the whole report in the terminal."""
    strict: bool | None
    """On any warning, exit 4 and write no file."""
    accept: str | Sequence[str] | None
    """Confirm that the input is meant: this warning becomes a note."""
    quiet: bool | None
    """Print only results and errors."""


class _Weight(TypedDict, total=False):
    weight: str | Mapping[str, str] | Sequence[str] | None
    """The design weights: short for --col design_weight=COLUMN; also FRAME=COLUMN."""
    join: Path | ArrowTable | Mapping[str, Path | ArrowTable] | Sequence[str] | None
    """Add this file's columns to the inputs; FRAME=FILE for one frame."""
    on: str | Sequence[str] | None
    """The key of --join; repeatable."""
    derive: str | Mapping[str, str] | Sequence[str] | None
    """A new column; FRAME:NAME=SQL for one frame. One named like a role fills it."""
    yes: str | float | Sequence[str | float] | None
    """A code that means yes in flags; COLUMN=CODE for one column."""
    no: str | float | Sequence[str | float] | None
    """A code that means no in flags; COLUMN=CODE for one column."""
    blank_means_no: bool | None
    """Read a blank membership as no, instead of not known."""
    na: Mapping[str, Any] | Sequence[str | float] | float | None
    """A code that means missing; COLUMN=CODE for one column, or for a pattern such as 'q*'."""
    separator: str | Mapping[str, str] | Sequence[str] | None
    """Field separator; also FRAME=MARK."""
    decimal: str | Mapping[str, str] | Sequence[str] | None
    """Decimal mark: point or comma; also FRAME=MARK."""
    encoding: str | Mapping[str, str] | Sequence[str] | None
    """Text encoding, such as cp1250; also FRAME=NAME."""
    sheet: str | float | Mapping[str, str | float] | Sequence[str] | None
    """Worksheet, by name or number; also FRAME=NAME."""
    header_line: int | Mapping[str, int] | Sequence[str] | None
    """The line of the column names; also FRAME=N."""
    skip_rows: int | Mapping[str, int] | Sequence[str] | None
    """Rows under the header that describe the columns; also FRAME=N."""
    sha256: bool | None
    """Record each input's checksum."""
    categorical: str | Sequence[str] | None
    """Read this numeric term as categories, also in --propensity and --match-on."""
    design: str | Mapping[str, str] | Sequence[str] | None
    """wor, wr or poisson; also FRAME=KIND."""
    joint: Path | Mapping[str, Path] | Sequence[str] | None
    """A matrix of joint inclusion probabilities."""
    lonely_psu: str | None
    """error (default), adjust, average or certainty."""
    respondent: str | None
    """A yes/no column that marks the respondents."""
    propensity: str | Sequence[str] | None
    """Model response on this column, frame by frame, and weigh by the inverse; repeatable."""
    propensity_classes: int | None
    """Adjust within K classes of the propensity instead; 10 leaves little bias."""
    adjust: Sequence[Mapping[str, Any]] | None
    """Steps within each frame, in order: each has from (with to, and by or model), drop or multiply, in
    SQL, and perhaps a frame."""
    rescale: bool | None
    """Scale each frame's weights to its --frame-size before sharing."""
    unknown_membership: str | None
    """A row that does not know its frames: error (default), or the average share of those that do."""
    membership_class: str | Sequence[str] | None
    """Average within these classes, frame by frame."""
    opt_in: str | None
    """This input has no probabilities. It is blended with the others, or alone matched to --benchmark."""
    match_on: str | Sequence[str] | None
    """A column that explains who opts in; repeatable."""
    benchmark: Path | ArrowTable | None
    """Another survey's rows, whose estimates serve as targets, with their errors."""
    margin: str | Sequence[str] | None
    """A margin of --benchmark, such as sex or 'sex*age'; or a column for --write-targets. Repeatable."""
    frame_size: float | Mapping[str, float] | Sequence[str] | None
    """A frame's known size."""
    links: Path | ArrowTable | None
    """One row per link from a sampled unit to an element."""
    link_weights: str | None
    """multiplicity (default), psu, or a column of the links file."""
    title: str | None
    """Heads the report."""


class _Stat(TypedDict, total=False):
    stat: str | Sequence[str] | None
    """total (default), size, mean, proportion (default in a banner), ratio, quantile or sd; repeatable."""


class _Over(TypedDict, total=False):
    over: str | None
    """The denominator of ratios."""
    quantile: float | Sequence[float] | None
    """Which quantile; repeatable. Default: 0.5."""
    by: str | Sequence[str] | None
    """Estimate by group; several columns are crossed."""
    sets: Mapping[str, Mapping[str, Any]] | None
    """Multiple-response questions, by name: columns, or a column and a separator."""


class _Banner(TypedDict, total=False):
    banner: str | Sequence[str] | None
    """The whole sample, then this column's groups, side by side; a pattern too; repeatable."""
    difference: str | float | Sequence[str | float] | None
    """Each group less this one; also COLUMN=LABEL."""
    test: bool | None
    """Test whether the groups differ; in a banner, also mark the columns that do."""
    suppress: str | None
    """nchs hides proportions that miss the NCHS standard, and other cells under 30 rows."""
    min_rows: int | None
    """Hide cells with fewer rows."""
    max_cv: float | None
    """Hide cells with a larger CV, such as 0.3."""


class _Where(TypedDict, total=False):
    where: str | None
    """A subpopulation, such as "age >= 18"."""
    missing: str | None
    """error (default), or drop variable by variable."""
    questions: Mapping[str, Mapping[str, Any]] | None
    """The codebook, by column or pattern: text, answers, nets, scores, base and base_text."""


class _Confidence(TypedDict, total=False):
    confidence: float | None
    """Level of the intervals. Default: 0.95."""


class _Interval(TypedDict, total=False):
    interval: str | None
    """t (default); skewed for totals, means and ratios; percentile for the bootstrap; korn-graubard,
    wilson or wald for proportions."""
    deff: str | None
    """Design effects against sampling without replacement (wor, default) or with (wr)."""


class _Df(TypedDict, total=False):
    df: str | float | Mapping[str, str | float] | Sequence[str] | None
    """Degrees of freedom: N, FRAME=N, inf or strata. Default: each estimate's own."""
    trim: str | float | None
    """The largest weight; 5x is five times the median, and p95 the 95th percentile."""
    trim_below: str | float | None
    """The smallest weight, as a number, 0.2x or p5."""
    trim_when: str | None
    """within (default), before or after calibration."""


class _X(TypedDict, total=False):
    x: str | Sequence[str] | None
    """A term, a pattern, or an interaction A:B; repeatable. Words and labelled codes are categories.
    Without any, the mean is tested against 0."""
    family: str | None
    """linear (default), logistic or poisson."""
    exposure: str | None
    """The time or size over which each count was seen. Its log is the model's offset."""
    reference: str | Mapping[str, str] | Sequence[str] | None
    """The level that the others are compared with. Default: the first."""


class _Cost(TypedDict, total=False):
    cost: float | Mapping[str, float] | Sequence[str] | None
    """The cost of a row; FRAME=C for one frame."""
    budget: float | None
    """Spend this much, for the least mean squared CV."""
    target_cv: float | None
    """Reach this CV, such as 0.02, for every estimate at the least cost."""
    screening_cost: float | Mapping[str, float] | Sequence[str] | None
    """The cost of a call that only screens a unit out; also FRAME=C."""


class _SharedPsu(TypedDict, total=False):
    shared_psu: bool | None
    """Strata and PSUs mean the same in every frame."""


class _NonresponseClass(TypedDict, total=False):
    nonresponse_class: str | Sequence[str] | None
    """Adjust within these classes, frame by frame."""
    theta: float | Mapping[str, float] | Sequence[str] | None
    """A fixed split of the overlaps, for hartley."""
    optimize_for: str | Sequence[str] | None
    """What optimal shares minimise the variance of. Default: the study variables."""
    priority: str | Sequence[str] | None
    """The frames that come first in screening. Default: the input order."""
    cluster_correlation: float | None
    """Give clustered frames smaller shares, under rate or pm. 0.1 suits most surveys. Default: 0."""
    misclassification: Path | ArrowTable | None
    """Known rates of wrong answers, with columns frame, true, reported and probability."""
    calibrate: Path | ArrowTable | None
    """Targets, with columns variable, level and total."""
    calibrate_within: str | None
    """Meet the targets in each of this column's groups, such as waves."""
    population_size: float | None
    """The known size of the population."""
    overlap_size: float | Mapping[str, float] | Sequence[str] | None
    """The known number of units in all of these frames."""
    agree_on: str | Sequence[str] | None
    """Make the frames agree on this total (or on 'size') in each overlap."""
    calibrate_missing: str | None
    """A missing value in a margin: error (default), known to rake the other rows, or hotdeck."""
    same_weight: str | None
    """Give the rows of each household in this column one weight."""
    distance: str | None
    """raking (default), linear, logit or el."""
    bounds: Sequence[float] | None
    """Limits on the ratio of calibrated to earlier weight."""
    scheme: str | None
    """Bootstrap scheme: combined (default) or separate."""
    draws: str | None
    """random (default), sobol-stratum or sobol-frame."""
    replicate_weights: str | Mapping[str, str] | Sequence[str] | None
    """Columns of supplied replicate weights, such as 'repw*'; also FRAME=PATTERN."""
    replicate_scale: Path | Mapping[str, Path] | Sequence[str] | None
    """Their scale factor, such as 1/500, or a .scales.json file; also FRAME=SCALE."""
    replicate_type: str | Mapping[str, str] | Sequence[str] | None
    """In place of a scale: bootstrap, jk1, brr, fay:RHO or sdr; also FRAME=KIND."""
    calibrate_on: str | None
    """Whose weights --calibrate, --population-size and --trim apply to: units (default) or elements."""


class _Estimator(TypedDict, total=False):
    estimator: str | None
    """auto (default), sm, pm, cm, hm, hm2, nm, rate, hartley, crossfit, ess, screening, fb, pml, sfrak or
    mrak."""


class _Variance(TypedDict, total=False):
    variance: str | None
    """analytic (default), bootstrap, jackknife or supplied."""
    replicates: int | None
    """Bootstrap replicates (500), or the most for the jackknife. Alone, it asks for the bootstrap."""
    seed: int | None
    """Seed of the random draws. Default: 2011."""


class _PlanPsus(TypedDict, total=False):
    plan_psus: int | None
    """For a whole population: the number of PSUs to draw."""
    plan_fraction: float | None
    """The fraction of units to draw in each. Default: 1."""
    write_targets: Path | None
    """Draft a table of targets to fill in."""
    write_config: Path | None
    """Draft a TOML config for this survey."""


class _Sample(TypedDict, total=False):
    sample: int | Mapping[str, int] | Sequence[str] | None
    """For a population file: the size of a frame's simple random sample."""
    runs: int | None
    """Samples per setting. Default: the scenario's, or 1000."""
    jobs: int | None
    """Processes to use. Default: one per core."""


class _Output(TypedDict, total=False):
    output: Path | None
    """One stacked file: .csv, .tsv, .csv.gz, .parquet, .dta or .sav."""


class _OutDir(TypedDict, total=False):
    out_dir: Path | None
    """A weighted file per frame, and the report."""
    out_format: str | None
    """For --out-dir: csv (default), tsv, csv.gz, parquet, dta or sav."""
    replace: bool | None
    """Drop the input's mf_ columns instead of refusing them."""
    keep: str | Sequence[str] | None
    """Write only these of the input's columns; patterns such as 'q*' too."""
    drop_zero_weights: bool | None
    """Leave rows of weight 0 out of the weighted files."""
    normalize: bool | None
    """Scale the exported weights to mean 1."""


class EstimateKeywords(
    _Config,
    _Col,
    _Weight,
    _Stat,
    _Over,
    _Banner,
    _Where,
    _Confidence,
    _Interval,
    _Df,
    _SharedPsu,
    _NonresponseClass,
    _Estimator,
    _Variance,
    _OutDir,
):
    """Of `estimate`."""


class WeightsKeywords(
    _Config, _Col, _Weight, _Df, _SharedPsu, _NonresponseClass, _Estimator, _Variance, _Output, _OutDir
):
    """Of `weights`."""


class RegressKeywords(
    _Config, _Col, _Weight, _Where, _Confidence, _Df, _X, _SharedPsu, _NonresponseClass, _Estimator, _Variance
):
    """Of `regress`."""


class InspectKeywords(_Config, _Col, _Weight, _SharedPsu, _PlanPsus):
    """Of `inspect`."""


class CompareKeywords(
    _Config,
    _Col,
    _Weight,
    _Stat,
    _Over,
    _Where,
    _Confidence,
    _Interval,
    _Df,
    _SharedPsu,
    _NonresponseClass,
    _Variance,
):
    """Of `compare`."""


class AllocateKeywords(
    _Config, _Col, _Weight, _Stat, _Over, _Where, _Cost, _NonresponseClass, _Estimator, _Variance
):
    """Of `allocate`."""


class SimulateKeywords(_Config, _Col, _Stat, _Estimator, _Variance, _Sample):
    """Of `simulate`."""
