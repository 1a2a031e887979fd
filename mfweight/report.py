"""What a command reports: frozen, typed records. JSON is one rendering of them, field by field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

SCHEMA_VERSION = 1
Record = TypeVar("Record")
Number = float | None
Labels = Mapping[str, str]


def optional() -> Any:
    """A field that JSON leaves out where it is None."""
    return field(default=None, metadata={"optional": True})


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def record(kind: type[Record]) -> type[Record]:
    return dataclass(frozen=True, eq=False, kw_only=True, slots=True, match_args=False)(kind)


@record
class Notice:
    code: str
    message: str


@record
class Measured:
    """What an estimate is of."""

    variable: str | None
    statistic: str
    level: str | None
    quantile: Number


@record
class Estimate(Measured):
    group: Labels
    estimate: Number
    se: Number
    variance: Number
    cv: Number
    ci_low: Number
    ci_high: Number
    df: Number
    deff: Number
    se_mc_error: Number = optional()
    n: int
    variance_by_frame: Mapping[str, Number]
    # In a banner: Kish's effective size, the column's letter, and the letters of those that it exceeds.
    effective_n: Number = optional()
    letter: str | None = optional()
    exceeds: str | None = optional()
    # Set under a rule for small cells. A reason without suppression marks the cell for review.
    suppressed: bool | None = optional()
    suppression_reason: str | None = optional()
    # In a banner: the sum of the weights of its n rows.
    weighted_n: Number = optional()
    # Whether the level is a net of several answers.
    net: bool | None = optional()

    @property
    def margin_of_error(self) -> Number:
        """Half the interval's width."""
        return None if self.ci_low is None or self.ci_high is None else (self.ci_high - self.ci_low) / 2

    @property
    def is_fixed(self) -> bool:
        """Whether it has no sampling error, as when the weights were calibrated to it."""
        margin = self.margin_of_error
        return bool(self.estimate) and margin is not None and margin <= 1e-8 * abs(self.estimate or 0)


@record
class Difference(Estimate):
    against: Labels
    # The columns in which every group is compared with one of its own kind.
    within: Sequence[str] | None = optional()
    p_value: Number


@record
class Test:
    """Of a statistic across groups, or of a model's term."""

    term: str | None = optional()
    variable: str | None
    statistic: str
    # For a net, or an item of a multiple-response set, which is tested on its own.
    level: str | None = optional()
    quantile: Number = None
    by: Sequence[str]
    method: str
    f: Number
    df1: Number
    df2: Number
    p_value: Number


@record
class Question:
    """What a table for people says of a column, beyond its label."""

    # Who was asked, where not everyone was.
    base: str | None = optional()
    # Its levels in their stored order, with those that nobody chose.
    order: Sequence[str] | None = optional()
    # Whether its mean is of the codebook's scores, and whether a row can have several of its levels.
    scored: bool | None = optional()
    multiple: bool | None = optional()


@record
class MarginOfError:
    """For a proportion of 50% in one group."""

    group: Labels
    n: int
    design_effect: Number
    margin: Number
    # Whether the design effect rests on the run's proportions, and so allows for clustering.
    from_estimates: bool


@record
class Coefficient:
    term: str
    estimate: float
    se: Number
    ci_low: Number
    ci_high: Number
    df: Number
    p_value: Number
    # exp(estimate) and its interval, for the logistic and Poisson families.
    odds_ratio: Number = optional()
    rate_ratio: Number = optional()
    ratio_low: Number = optional()
    ratio_high: Number = optional()


@record
class Model:
    family: str
    outcome: str
    exposure: str | None = optional()
    n: int
    iterations: int
    references: Labels


@record
class FrameAllocation:
    frame: str
    rows: float
    # Those that are not screened out.
    interviews: float
    cost: float


@record
class Precision(Measured):
    group: Labels
    estimate: float
    se: float
    cv: float


@record
class Plan:
    name: str
    estimator: str
    cost: float
    allocation: Sequence[FrameAllocation]
    shares: Sequence["DomainShares"]
    precision: Sequence[Precision]


@record
class ComparedEstimate(Estimate):
    efficiency: Number


@record
class DomainShares:
    domain: Sequence[str]
    shares: Mapping[str, float]


@record
class DomainSize:
    domain: Sequence[str]
    size: float


@record
class Parameters:
    """What an estimator was given or found."""

    theta: Mapping[str, float] | None = optional()
    order: Sequence[str] | None = optional()
    constrained: bool | None = optional()
    # By frame: what its rate or its probabilities were divided by, for its clustering.
    cluster_divisors: Mapping[str, float] | None = optional()
    domain_sizes: Sequence[DomainSize] | None = optional()
    shares: Sequence[DomainShares] | None = optional()
    # By reported domain, allowing for wrong answers.
    corrected_shares: Sequence[DomainShares] | None = optional()
    optimize_for: Sequence[str] | None = optional()
    # Whether they were optimised for the estimate before or after calibration.
    optimized: str | None = optional()
    distinct_units: int | None = optional()
    repeats: int | None = optional()


@record
class Choice:
    name: str | None
    title: str | None = optional()
    requested: str
    reason: str
    parameters: Parameters = field(default_factory=Parameters)


@record
class VarianceMethod:
    method: str
    confidence: float
    interval: str
    nm_formula: str | None = optional()
    held_fixed: Sequence[str] | None = optional()
    replicates: int | None = optional()
    failed_replicates: int | None = optional()
    scheme: str | None = optional()
    draws: str | None = optional()
    # What the bootstrap's deviations are multiplied by, unless it is 1.
    fay_factor: float | None = optional()
    grouped: bool | None = optional()
    shared_psu: bool | None = optional()
    seed: int | None = None
    columns: Mapping[str, Sequence[str]] | None = optional()


@record
class FrameDesign:
    kind: str
    strata: int
    psus: int
    df: float


@record
class Frame:
    name: str
    file: str
    rows: int
    respondents: int
    # The product of the weighted response rates of its steps.
    response_rate: Number = optional()
    unknown_membership: int | None = optional()
    information: Mapping[str, int]
    domains: Mapping[str, int]
    design: FrameDesign
    columns: Labels


@record
class OverlapEstimate:
    rows: int
    size: float
    se: float


@record
class Overlap:
    domain: Sequence[str]
    agree: bool
    z: Number
    frames: Mapping[str, OverlapEstimate]


@record
class WeightSummary:
    step: str | None = optional()
    rows: int
    zero: int
    sum: float
    min: Number = None
    mean: Number = None
    max: Number = None
    kish_effect: Number = None
    effective_sample_size: Number = None
    by_frame: "Mapping[str, WeightSummary] | None" = optional()
    steps: "Sequence[WeightSummary] | None" = optional()


@record
class ResponseClass:
    step: str | None = optional()
    frame: str
    levels: Labels = field(metadata={"key": "class"})
    rows: int
    respondents: int
    factor: float


@record
class PropensityModel:
    """One frame's logistic model of response."""

    step: str
    frame: str
    coefficients: Mapping[str, float]
    response_rate: float
    # Over the rows that it was fitted to, and the least among the respondents.
    min: float
    max: float
    respondent_min: float
    classes: int | None = optional()


@record
class Balance:
    """A covariate's mean or a level's share: the reference's, and the opt-in rows' before and after."""

    covariate: str
    level: str | None
    reference: float
    before: float
    after: float
    # The reference's standard deviation, which puts covariates on one scale.
    sd: float


@record
class OptInSample:
    frame: str
    # Whether it is blended with probability frames, or else matched to a benchmark.
    blended: bool
    rows: int
    weight_share: float
    # Of the weights that the model gives its rows.
    kish_effect: float
    # The share of the probability frames' weight whose covariates no opt-in row has.
    unsupported_share: float
    balance: Sequence[Balance]
    assumption: str


@record
class Unblended(Measured):
    """An estimate from the probability frames alone, and the test of its difference from the blend."""

    term: str | None = optional()
    group: Labels
    estimate: Number
    se: Number
    ci_low: Number
    ci_high: Number
    n: int
    p_value: Number
    suppressed: bool | None = optional()


@record
class Derivation:
    name: str
    frame: str | None
    sql: str


@record
class AdjustmentSummary:
    """One step in one frame."""

    step: str
    frame: str
    rows_before: int
    rows_after: int
    weight_before: float
    weight_after: float
    # Of a transfer: the receivers' share of the weight that it concerns.
    response_rate: Number
    factor_min: float
    factor_max: float


@record
class TargetOutcome:
    name: str
    kind: str
    variable: str | None
    level: str | None
    frame: str | None
    target: float
    before: float
    after: float
    where: str | None = optional()
    # The relative miss, where trimming follows calibration.
    slip: Number = optional()
    # For a level of a margin: its share of the margin in the target, among the rows, and after all steps.
    target_share: Number = optional()
    unweighted_share: Number = optional()
    weighted_share: Number = optional()


@record
class CalibrationSummary:
    distance: str
    bounds: Sequence[float] | None
    iterations: int
    ratio_min: float
    ratio_max: float
    sum_ratio: Number = None
    # The number of groups, if the targets hold within each.
    groups: int | None = optional()
    targets: Sequence[TargetOutcome]


@record
class TrimmingSummary:
    low: Number
    high: Number
    rows_at_limit: int
    when: str = "within"


@record
class Multiplicity:
    multiplicity: int
    elements: int
    estimated_elements: float


@record
class VarianceComponents:
    variable: str | None
    frame: str
    variance: float
    between_psus: float
    within_psus: float
    intraclass_correlation: Number


@record
class Network:
    link_weights: str
    links: int
    elements: int
    units_with_links: int
    multiplicities: Sequence[Multiplicity]
    components: Sequence[VarianceComponents]
    columns: Labels


@record
class Export:
    rows: str
    weight: str
    replicates: int
    scales: Sequence[float]
    df: Number
    declarations: Labels
    # What the written weights were multiplied by.
    normalized_by: Number = optional()


@record
class InputFile:
    file: str
    bytes: int | None
    rows: int
    sha256: str | None


@record
class RunDetails:
    version: str
    command: str | None = optional()
    seed: int | None
    options: Mapping[str, Any]
    inputs: Sequence[InputFile]


@record
class Report:
    schema_version: int = SCHEMA_VERSION
    command: str
    title: str | None = optional()
    warnings: Sequence[Notice] = field(default=(), metadata={"last": True})
    notes: Sequence[Notice] = field(default=(), metadata={"last": True})
    run: RunDetails = field(metadata={"last": True})


@record
class SurveyReport(Report):
    estimator: Choice
    frames: Sequence[Frame]
    overlaps: Sequence[Overlap]
    derived: Sequence[Derivation] = ()
    adjustments: Sequence[AdjustmentSummary] = ()


@record
class WeightedReport(SurveyReport):
    variance: VarianceMethod
    estimates: Sequence[Estimate] = ()
    weights: WeightSummary
    nonresponse: Sequence[ResponseClass] | None
    calibration: CalibrationSummary | None
    trimming: TrimmingSummary | None
    network: Network | None
    export: Export | None
    # The labels that the files give to the columns of the tables.
    labels: Labels | None = optional()
    propensities: Sequence[PropensityModel] | None = optional()
    opt_in: OptInSample | None = optional()
    unblended: Sequence[Unblended] | None = optional()
    questions: Mapping[str, Question] | None = optional()
    margins_of_error: Sequence[MarginOfError] | None = optional()
    differences: Sequence[Difference] | None = optional()
    tests: Sequence[Test] | None = optional()
    model: Model | None = optional()
    coefficients: Sequence[Coefficient] | None = optional()
    # The best allocation, and every plan with that one first.
    allocation: Sequence[FrameAllocation] | None = optional()
    plans: Sequence[Plan] | None = optional()


@record
class Candidate:
    name: str
    title: str
    applicable: bool
    automatic: bool
    reason: str | None


@record
class Inspection(SurveyReport):
    estimators: Sequence[Candidate]


@record
class ComparedEstimator(Candidate):
    parameters: Parameters = field(default_factory=Parameters)
    weights: WeightSummary | None = None
    estimates: Sequence[ComparedEstimate] = ()
    # Its shares were fitted to the values, so its standard errors and efficiency flatter it.
    optimistic: bool = False
    warnings: Sequence[Notice] = ()


@record
class SplitPoint(Measured):
    theta: float
    estimate: Number
    se: Number


@record
class Sensitivity(Measured):
    """An estimate as it would be corrected, were other frames `missed` or `invented` at this rate."""

    estimator: str
    error: str
    rate: float
    estimate: Number
    se: Number


@record
class Comparison(SurveyReport):
    variance: VarianceMethod
    estimators: Sequence[ComparedEstimator]
    theta_curve: Sequence[SplitPoint]
    sensitivity: Sequence[Sensitivity] = ()


@record
class LevyParameters:
    link_weights: str
    variable: str | None
    total: float
    between_variance: float
    within_variance: float
    delta: Number
    variance: Number
    se: Number
    e_k: Number


@record
class SamplePlan:
    psus: int
    fraction: float


@record
class Planning:
    psus: int
    units: int
    elements: int
    links: int
    plan: SamplePlan | None
    parameters: Sequence[LevyParameters]


@record
class PlanningReport(Report):
    planning: Planning


@record
class MethodRuns:
    estimator: str
    variance_method: str
    chosen: Mapping[str, int]
    warnings: Mapping[str, int]


@record
class SimulatedSetting:
    name: str
    runs: int
    units: int
    rows: Mapping[str, float]
    probabilities_under_1_percent: float
    methods: Sequence[MethodRuns]
    remarks: Labels


@record
class Score:
    setting: str
    estimator: str
    variance_method: str
    measure: str
    true_value: float
    runs: int
    refused: int
    mse: Number
    exact_variance: Number
    exact_cv: Number
    relative_bias: Number
    relative_bias_mc_error: Number
    relative_rmse: Number
    relative_rmse_mc_error: Number
    variance_relative_bias: Number
    variance_relative_bias_mc_error: Number
    variance_relative_rmse: Number
    variance_relative_rmse_mc_error: Number
    coverage: Number
    coverage_mc_error: Number
    # How often the interval lay below the true value, and above it.
    too_low: Number = None
    too_low_mc_error: Number = None
    too_high: Number = None
    too_high_mc_error: Number = None
    warned: Number = None
    warned_mc_error: Number = None
    silent_misses: Number = None
    silent_misses_mc_error: Number = None


@record
class Summary:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int


@record
class Simulation(Report):
    title: str = ""
    settings: Sequence[SimulatedSetting]
    results: Sequence[Score]
    summaries: Sequence[Summary]


@record
class Charts:
    """Figures that only the HTML report needs."""

    # Each frame's minimum, quartiles and maximum.
    weights: Mapping[str, Sequence[float]] | None = optional()
    theta_curve: Sequence[SplitPoint] | None = optional()
