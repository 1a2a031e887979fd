"""Every warning's code and meaning. The manual is tested against this table."""

from collections.abc import Callable, Iterable, Iterator

from mfweight.checks import design, estimates, frames, models, weights
from mfweight.checks.note import Note
from mfweight.checks.subject import Subject
from mfweight.errors import UsageError, suggest
from mfweight.notices import Log

# A check is named for its code, and gives a message for each finding.
CHECKS: dict[Callable[[Subject], Iterator[str]], str] = {
    design.frame_not_given: "columns describe a frame whose file is not in the run",
    design.total_row: "a file seems to end in a line of totals",
    design.duplicate_id: "an id stands twice in a sample without replacement",
    design.design_column_unused: "a column named like `strata` or `cluster` fills no role",
    design.second_stage_omitted: "many of a stratum's PSUs are drawn and subsampled, and `fpc2` is not given",
    design.design_inconsistent: "the weights imply other population counts than `fpc` and `fpc2`",
    design.take_all_as_sampled: "a stratum with weights of 1 counts as sampled with replacement",
    design.every_unit_linked: "a network sample seems to lack the units that reported nothing",
    frames.screened_sample: "a frame that has a share of the overlap seems to have been screened",
    frames.overlap_disagreement: "the frames disagree on an overlap's size beyond sampling error",
    frames.thin_overlap: "under 10 rows of a frame stand for an overlap",
    frames.clustering_unseen: "a note: `--cluster-correlation` would change the shares, and probably help",
    frames.one_sided_information: "`hm` is biased, because the frames differ in what their units tell",
    frames.shares_inconsistent: "the files' probabilities give shares that do not sum to 1",
    frames.frame_size_mismatch: "a frame's weights miss its size by over 5% and beyond sampling error",
    frames.missing_differs_by_frame: "in an overlap, one frame lacks far more values than another",
    frames.no_duplicates_found: "`nm` finds no unit drawn twice where five or more were to be expected",
    frames.duplicates_differ: "a unit drawn twice has different values, and its first row is used",
    weights.thin_response_class: (
        "a class has under 10 respondents, or a factor above 5 and over 3 times its frame's"
    ),
    weights.response_differs_by_stratum: "strata in one response class respond at different rates",
    weights.relative_weights: "a total or size comes from weights scaled to a mean of about 1",
    weights.negative_weights: "some weights are negative",
    weights.extreme_weights: (
        "a few weights stand 20 times above all others. Weights over 10 times the median are a note"
    ),
    weights.tiny_probabilities: (
        "a note: rows with the share 1/m have probabilities under 0.01 and a fifth of the mean"
    ),
    weights.large_calibration: (
        "calibration doubles or halves the sum of the weights, or raises one over 5 times as much as the sum"
    ),
    weights.limit_before_normalize: "a trimming limit seems meant for the weights that `--normalize` writes",
    weights.household_weights_differ: (
        "under `--same-weight`, shares or adjustments differ within a household, and so do its weights"
    ),
    weights.shares_overfitted: "shares are optimised on few sampling units, or for a rare or skewed variable",
    weights.replicates_failed: "a step fails in some replicates, and the others stand for them",
    weights.negative_replicate_weights: "some replicate weights are negative",
    models.small_propensities: "a respondent's propensity is under a fifth of its frame's response rate",
    models.opt_in_support: "opt-in rows lack a part of the population, or have a Kish effect over 3",
    models.opt_in_disagrees: "a blended estimate differs beyond chance from the probability frames' alone",
    estimates.coded_variable: (
        'labelled codes are summed as numbers, or a code such as "Don\'t know" is ordered or put into a band'
    ),
    estimates.not_asked: "a note: a group has no answer to a question, and is left out of its tests",
    estimates.difference_untested: "a note: a difference has no p-value, since one group has no case",
    estimates.few_rows: "an estimate, or a level of a model's term, rests on under 10 rows",
    estimates.no_cases: "a variable is 0 in every row of an estimate, or a 0/1 variable is 1",
    estimates.single_psu_group: "a group lies within one PSU, so its mean has no standard error",
    estimates.dominant_stratum: "a stratum of few units holds most of the variance",
    estimates.skewed_estimate: "a note: an estimate is so skewed that `--interval skewed` would cover better",
    estimates.trimming_bias: "trimming shifts an estimate by over 0.5% and beyond chance",
    estimates.undefined_estimate: "a denominator is 0",
    estimates.undefined_test: "a test has too few degrees of freedom, or no variance",
    estimates.negative_variance: "an unbiased variance estimate is negative, so there is no standard error",
    estimates.quantile_interval: "the interval runs past the sample's range, or lies within tied values",
    estimates.group_vanishes: "a group has no weight in some replicates, and the others stand for them",
}
# These say how a file was read or a command went, and are raised where that happens.
_ELSEWHERE = {
    "short_rows": "lines end early, and their last cells are read as blank",
    "quoted_rows": "a quoted cell holds what look like whole rows, as after a stray quote",
    "formulas_without_values": "a workbook's formulas have no stored result",
    "stale_files": "an earlier run's files lie beside this one's, and could pass for them",
    "na_kept_as_label": "`NA` among words is kept. `--na COLUMN=NA` drops it, and `--na COLUMN=` confirms it",
    "similar_labels": (
        "groups, levels or strata differ only in case, spacing, a full stop or the layout of a date"
    ),
    "labels_conflict": "stacked files disagree on a column's value labels or missing codes",
    "where_undecided": "missing values leave `--where` undecided, and those rows are left out",
    "join_unmatched": "rows of a `--join` file have no match in the sample",
    "join_shared_keys": "a row of a `--join` file is matched in two frames, as when keys start again",
    "step_unused": "an `[[adjust]]` step matches no row",
    "targets_column_unused": "the targets file has a column that is not used",
    "shares_or_counts": "targets that sum to 100 are read as percentages, and could as well be counts",
    "lonely_psu": "`inspect` found a stratum with one PSU",
    "undercoverage": "in a simulation, some units lie in no frame",
    "runs_refused": "in a simulation, an estimator refused some samples",
}
WARNINGS = {check.__name__: meaning for check, meaning in CHECKS.items()} | _ELSEWHERE


def run_checks(subject: Subject, log: Log) -> None:
    for check in CHECKS:
        for message in check(subject):
            if isinstance(message, Note):
                log.note(check.__name__, str(message))
            else:
                log.warn(check.__name__, f"{message} If it is meant, pass --accept {check.__name__}.")


def check_codes(accepted: Iterable[str]) -> None:
    for code in accepted:
        if code not in WARNINGS:
            raise UsageError(
                "bad_option", f"--accept: there is no warning '{code}'.", suggest(code, WARNINGS)
            )
