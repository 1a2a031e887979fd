"""The table of checks."""

from mfweight.checks import design, estimates, frames, weights
from mfweight.checks.subject import Subject

CHECKS = (
    design.second_stage_omitted,
    design.design_inconsistent,
    design.take_all_as_sampled,
    design.duplicate_id,
    design.design_column_unused,
    frames.shares_inconsistent,
    frames.frame_size_mismatch,
    frames.missing_differs_by_frame,
    weights.response_differs_by_stratum,
    weights.shares_overfitted,
    estimates.no_cases,
    estimates.dominant_stratum,
    estimates.coded_variable,
    estimates.trimming_bias,
)


def run_checks(subject: Subject) -> None:
    for check in CHECKS:
        for message in check(subject):
            code = check.__name__
            subject.context.log.warn(code, f"{message} If it is meant, pass --accept {code}.")
