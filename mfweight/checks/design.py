"""Does the declared design fit the files?"""

import re
from collections.abc import Iterator

import numpy as np

from mfweight.checks.subject import Subject
from mfweight.errors import listing
from mfweight.files.names import name_key
from mfweight.numerics.arrays import counts, cross, divide, sums

# Names that statistical packages and public files give to design columns.
_DESIGN_NAMES = {
    "stratum": r"(var|v|sample|sampling)?(strat|strata|stratum|strate|estrato)(id|var|no)?|ststr|sdmvstra",
    "psu": r"(var|v|sample|sampling)?(cluster|clust|psu)s?(id|var|no)?|sdmvpsu",
}


def second_stage_omitted(subject: Subject) -> Iterator[str]:
    """The factor 1 − n/N also shrinks the variance within PSUs, which only `fpc2` puts back."""
    for sample in subject.survey.frames:
        design = sample.design
        if (
            design.fpc is None
            or sample.relative
            or design.fpc2 is not None
            or len(design.unit_stratum) == len(sample.pi)
        ):
            continue
        fraction = (counts(design.unit_stratum, 1) / design.fpc)[design.stratum]
        squares = sample.pi**-2
        if squares @ (fraction * ((fraction > 0.1) & (sample.pi < 0.75 * fraction))) > 0.05 * squares.sum():
            yield (
                f"Frame {sample.name} draws over a tenth of a stratum's PSUs and seems to subsample them, "
                "but has no 'fpc2', so standard errors are too small. Give the PSUs' sizes, or pass --col "
                "fpc= to err high."
            )


def design_inconsistent(subject: Subject) -> Iterator[str]:
    """Stratum by stratum, the weights must imply the number of PSUs that `fpc` gives."""
    for sample in subject.survey.frames:
        design, strata = sample.design, len(sample.design.stratum_names)
        clustered = len(design.unit_stratum) < len(sample.pi)
        if design.fpc is None or sample.relative or (clustered and design.fpc2 is None):
            continue
        stratum, sampled = design.unit_stratum, counts(design.unit_stratum, strata)
        implied = sums(design.unit, sample.weight, len(stratum)) / (
            1.0 if design.fpc2 is None else design.fpc2
        )
        total = sums(stratum, implied, strata)
        squares = sums(stratum, (implied - (total / sampled)[stratum]) ** 2, strata)
        error = np.sqrt(divide(sampled * squares, sampled - 1.0))
        if len(
            wrong := np.flatnonzero(
                (np.abs(total - design.fpc) > 0.25 * design.fpc + 4 * error) & (design.fpc < 1e14)
            )
        ):
            where = listing(filter(None, (design.stratum_names[code] for code in wrong)))
            yield (
                f"In frame {sample.name}{f', stratum {where}' if where else ''}, the weights imply "
                f"{total[wrong[0]] / design.fpc[wrong[0]]:.3g} times the units that the population counts "
                "give. If they leave out a stage of sampling, standard errors are too small. Correct the "
                "counts, or pass --col fpc= to err high."
            )


def take_all_as_sampled(subject: Subject) -> Iterator[str]:
    for sample in subject.survey.frames:
        design = sample.design
        if design.kind != "wr" or design.stated or sample.relative or sample.pi.max() < 1:
            continue
        whole = sums(design.stratum, sample.pi < 1, len(design.stratum_names)) == 0
        if not whole.all() and (whole := whole & (counts(design.unit_stratum, 1) > 1)).any():
            remedy = "Give 'fpc'" + (f" or --design {sample.name}=wor" if design.psu is None else "")
            yield (
                f"In frame {sample.name}, stratum "
                f"{listing(design.stratum_names[h] for h in np.flatnonzero(whole))} has weights of 1 but is "
                "treated as sampled with replacement, so standard errors are too large if it was taken "
                f"whole. {remedy}; --design {sample.name}=wr keeps it sampled."
            )


def duplicate_id(subject: Subject) -> Iterator[str]:
    for part, sample in zip(subject.rows.parts if subject.rows else (), subject.survey.frames, strict=False):
        design, column = sample.design, part.roles.get("id")
        if not column or (design.kind == "wr" and design.stated) or not part.table.has_repeats(column):
            continue
        ids = part.labels(column)
        named = np.flatnonzero(ids.codes >= 0)
        # Ids may start again in each PSU or stratum.
        unit, units = cross(ids.codes[named], (design.stratum if design.psu is None else design.psu)[named])
        if units < len(named):
            repeated = ids.levels.gather(np.unique(ids.codes[named][counts(unit, 1)[unit] > 1])[:50])
            yield (
                f"In frame {sample.name}, {len(named) - units} rows repeat an id ({listing(repeated)}), so "
                f"those units count twice. Remove the repeats, or pass --col psu={column} if the id names a "
                f"household. --design {sample.name}=wr says that units may be drawn twice."
            )


def design_column_unused(subject: Subject) -> Iterator[str]:
    supplied = subject.weighting and subject.weighting.replicates and subject.weighting.replicates.given
    for part in subject.rows.parts if subject.rows and not supplied else ():
        for role, pattern in _DESIGN_NAMES.items():
            if role in part.roles or role in part.declined:
                continue
            for column in part.table.columns:
                if column in part.roles.values() or not re.fullmatch(
                    pattern, re.sub(r"[\W_]", "", name_key(column))
                ):
                    continue
                codes = part.labels(column).codes
                if 1 < len(np.unique(codes[codes >= 0])) < part.size:
                    yield (
                        f"Frame {part.name} has a column '{column}' that is not used, so standard errors "
                        f"ignore it. Pass --col {role}={column}, or --col {role}= if it is no {role}."
                    )


def frame_not_given(subject: Subject) -> Iterator[str]:
    """Columns such as `in_x` and `pi_x` together suggest that frame x's file was left out."""
    parts = subject.rows.parts if subject.rows else ()
    frames = {name_key(part.name) for part in parts}
    for part in parts:
        free = {name_key(column) for column in set(part.table.columns) - set(part.roles.values())}
        flagged = {name[3:] for name in free if name.startswith("in_")}
        own_flag = f"in_{part.name}" in part.roles and len(parts) == 1
        if absent := sorted(name for name in flagged - frames if own_flag or f"pi_{name}" in free):
            yield (
                f"{part.table.name} has columns about {listing(absent)}, which the run does not have as a "
                f"frame. The estimates cover only the units of {listing(p.name for p in parts)}. Add its "
                "file."
            )
            return


def total_row(subject: Subject) -> Iterator[str]:
    """A spreadsheet's line of totals can pass for a sampled row."""
    for sample, span in zip(subject.survey.frames, subject.survey.spans, strict=True):
        for what, given in (("probabilities", sample.pi), ("weights", subject.survey.design_weight[span])):
            if len(given) > 10 and abs(given[:-1].sum() - given[-1]) < 1e-4 * given[-1]:
                yield (
                    f"The last row of frame {sample.name} holds the sum of the other rows' {what}. If it is "
                    "a line of totals, remove it."
                )


def every_unit_linked(subject: Subject) -> Iterator[str]:
    links = subject.survey.links
    if links and len(np.unique(links.unit)) == np.count_nonzero(subject.survey.responded):
        yield (
            "Every sampled unit has a link. If units that reported nothing were left out of the sample file, "
            "the standard errors are wrong: list them too."
        )
