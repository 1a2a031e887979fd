"""One frame's strata, PSUs, population counts and kind of design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfweight.errors import DataError, UsageError, listing
from mfweight.files.labels import Labels, unify, warn_of_look_alikes
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints, compact, counts, first_rows
from mfweight.reading.rows import Part, Rows
from mfweight.survey.model import Design

# A sampling fraction of 0 stands for a population too large to matter.
_LEAST_FRACTION = 1e-15


def read_design(part: Part, kind: str | None, by_weight: bool, log: Log) -> Design:
    """`kind` is the user's choice; `by_weight` says that the frame gave weights, not probabilities."""
    strata, psus = design_labels(part, "stratum"), design_labels(part, "psu")
    if strata:
        warn_of_look_alikes(part.roles["stratum"], strata, log)
    design = _nested(strata, psus, part.size)
    fpc = _population_counts(Rows((part,)), "fpc", design.stratum, counts(design.unit_stratum, 1), "stratum")
    fpc2 = None if "fpc2" not in part.roles else _second_stage(part, design, fpc is not None, log)
    clustered = len(design.unit_stratum) < part.size or fpc2 is not None
    if kind is None:
        kind = "fpc" if fpc is not None else "wr" if psus or by_weight else "wor"
    elif kind == "wr" and fpc is not None:
        log.note(
            "fpc_applied",
            f"Frame {part.name} has population counts, which still apply under --design wr; --col fpc= "
            "drops them.",
        )
        kind = "fpc"
    elif clustered and kind == "wor" and fpc is not None:
        kind = "fpc"
    elif clustered and kind != "wr":
        needs = "the number of PSUs in each stratum ('fpc')" if kind == "wor" else "a sample without PSUs"
        message = f"the {kind} design needs {needs}, which frame '{part.name}' does not have."
        raise UsageError("design_conflict", message, f"Use --design {part.name}=wr.")
    elif kind != "wr":
        if fpc is not None:
            log.note(
                "fpc_unused",
                f"Frame {part.name} takes its sampling fractions from the probabilities, not from "
                f"'{part.roles['fpc']}'.",
            )
        return Design(kind, design.stratum, design.stratum_names)
    return replace(design, kind=kind, fpc=fpc, fpc2=fpc2)


def _nested(strata: Labels | None, psus: Labels | None, rows: int) -> Design:
    design = Design("wor", np.zeros(rows, dtype=np.int32), [""])
    if strata:
        codes, present = compact(strata.codes, len(strata.levels))
        design = Design("wor", codes, strata.levels.gather(present).to_list())
    if psus:
        width = len(psus.levels)
        codes, keys = compact(
            design.stratum.astype(np.int64) * width + psus.codes, len(design.stratum_names) * width
        )
        design = replace(design, psu=codes, psu_stratum=(keys // width).astype(np.int32))
    return design


def read_shared(rows: Rows, designs: Sequence[Design], replicates_supplied: bool) -> Design:
    """The first stage that all frames have in common."""
    if len(designs) < 2:
        raise UsageError("option_not_used", "--shared-psu needs two frames or more.", "Leave it out.")
    if replicates_supplied and all(of_frame.psu is None for of_frame in designs):
        return Design("wr", rows.frame.astype(np.int32), [part.name for part in rows.parts])
    if lacking := [
        part.name for part, of_frame in zip(rows.parts, designs, strict=True) if of_frame.psu is None
    ]:
        raise UsageError(
            "design_conflict",
            f"--shared-psu needs PSUs in every frame, and {listing(lacking)} has none.",
            "Name them with --col psu=COLUMN.",
        )

    def labels(role: str) -> Labels | None:
        by_frame = [design_labels(part, role) for part in rows.parts]
        if not any(by_frame):
            return None
        if not all(by_frame):
            raise DataError(
                "design_conflict",
                f"under --shared-psu, only some frames have a '{role}'.",
                "Give it in every frame, or in none.",
            )
        merged = unify([of_frame for of_frame in by_frame if of_frame])
        return replace(merged[0], codes=np.concatenate([of_frame.codes for of_frame in merged]))

    design = _nested(labels("stratum"), labels("psu"), rows.size)
    if len(design.unit_stratum) == sum(len(of_frame.unit_stratum) for of_frame in designs):
        raise DataError(
            "design_conflict",
            "no PSU holds rows of two frames.",
            "Give strata and PSUs the same codes in every frame, or leave out --shared-psu.",
        )
    fpc = _population_counts(rows, "fpc", design.stratum, counts(design.unit_stratum, 1), "stratum")
    return replace(design, kind="wr" if fpc is None else "fpc", fpc=fpc)


def design_labels(part: Part, role: str) -> Labels | None:
    if role not in part.roles:
        return None
    (labels,) = unify([replace(part.labels(part.roles[role]), names={})])
    blank = labels.codes < 0
    if blank.all():
        return None
    hint = f"Fill it in for every row of the frame, or switch it off with --col {part.name}:{role}="
    part.check(blank, "missing_value", f"the {role} is blank in some rows only.", hint, part.roles[role])
    return labels


def _second_stage(part: Part, design: Design, has_fpc: bool, log: Log) -> Floats | None:
    """The PSUs' sizes, if they are given and can be used."""
    if np.isnan(part.numbers(part.roles["fpc2"])).all():
        return None
    if design.psu is None:
        hint = "Name the PSUs with --col psu=COLUMN, or switch the counts off with --col fpc2="
        raise DataError(
            "design_conflict",
            "second-stage counts, but no PSUs.",
            hint,
            file=part.table.name,
            column=part.roles["fpc2"],
        )
    if not has_fpc:
        log.note(
            "fpc_unused",
            f"Frame {part.name} has no 'fpc', so its PSUs count as drawn with replacement and 'fpc2' plays "
            "no part.",
        )
        return None
    return _population_counts(Rows((part,)), "fpc2", design.psu, counts(design.psu, 1), "PSU")


def _population_counts(rows: Rows, role: str, group: Ints, sampled: Ints, within: str) -> Floats | None:
    if (column := rows.role(role)) is None:
        return None
    values = column.numbers()
    if np.isnan(values).all():
        return None
    hint = f"Give the number of units in the population's {within}, the same on each of its rows."
    column.check(np.isnan(values), "missing_value", "the population count is missing.", hint)
    sizes = values[first_rows(group, len(sampled))]
    column.check(
        values != sizes[group], "contradiction", f"the population count varies within a {within}.", hint
    )
    if sizes.min() >= 0 and sizes.min() < 1 and sizes.max() <= 1:
        return np.asarray(sampled / np.maximum(sizes, _LEAST_FRACTION))
    message = f"the population count is below the number sampled in the {within}."
    column.check(
        (sizes < sampled)[group], "contradiction", message, f"{hint} Or give sampling fractions throughout."
    )
    return sizes


def with_joint(design: Design, part: Part, pi: Floats, joint: Floats, path: str) -> Design:
    """Check a matrix of joint inclusion probabilities; published ones are rounded."""
    if len(design.unit_stratum) < part.size:
        message = f"--joint is for single-stage samples, and frame '{part.name}' has PSUs."
        raise UsageError("design_conflict", message, f"Leave out --joint, or pass --col {part.name}:psu=")
    slack = 0.01
    for bad, problem in (
        (~(joint > 0).all(axis=1), "a joint probability is missing, zero or negative"),
        (np.abs(np.diag(joint) - pi) > slack * pi, "the diagonal is not the rows' inclusion probabilities"),
        ((np.abs(joint - joint.T) > slack * joint).any(axis=1), "the matrix is not symmetric"),
        ((joint > (1 + slack) * pi[:, None]).any(axis=1), "a joint probability exceeds a row's own"),
    ):
        if bad.any():
            hint = f"Give the matrix in the row order of {part.table.name}, with enough decimals."
            raise DataError(
                "bad_joint", f"{problem}.", hint, file=path, lines=(np.flatnonzero(bad) + 1).tolist()
            )
    return Design("joint", design.stratum, design.stratum_names, joint=(joint + joint.T) / 2)
