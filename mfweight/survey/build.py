"""Opened inputs to a validated survey."""

from dataclasses import replace

import numpy as np
import polars as pl

from mfweight.arrays import Bools, Ints, in_threads
from mfweight.errors import DataError, UsageError
from mfweight.files.labels import Labels, recode, unify
from mfweight.files.readers import read_matrix
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.options import Options
from mfweight.survey import membership
from mfweight.survey.design import read_design, with_joint
from mfweight.survey.inputs import Inputs
from mfweight.survey.model import FrameSample, Survey
from mfweight.survey.probabilities import read_own_probability, warn_of_total_row
from mfweight.survey.roles import per_frame
from mfweight.survey.rows import Part


def _preload(table: Table, inputs: Inputs, options: Options, with_identity: bool, with_study: bool) -> None:
    """Read a file once, for all the columns that the run is known to need."""
    categorical = "proportion" in options.stat
    numeric: list[str | None] = []
    text: list[str | None] = [table.find(name) for name in (*options.by, *options.nonresponse_class)]
    small: list[str] = []
    study = [table.find(name) for name in options.y]
    for part in (part for part in inputs.rows.parts if part.table is table):
        for role, column in part.roles.items():
            if role in ("stratum", "psu", "domain") or (
                with_identity and role.startswith(("id", "stratum_"))
            ):
                text.append(column)
            elif role == "multiplicity" or role.startswith("in_"):
                small.append(column)
            elif role.startswith(("pi", "design_weight", "fpc", "id")):
                numeric.append(column)
            elif role == "y" and not options.y:
                study.append(column)
    if with_study:
        (text if categorical else numeric).extend(study)
        numeric.append(table.find(options.over) if options.over else None)
    table.load([c for c in numeric if c], [c for c in text if c], small)


def build_survey(inputs: Inputs, options: Options, with_identity: bool, with_study: bool, log: Log) -> Survey:
    parts = inputs.rows.parts
    names = [part.name for part in parts]
    kinds = per_frame(options.design, names, "--design")
    joints = per_frame(options.joint, names, "--joint")
    # A network's multiplicity counts links over all frames, so its units need no overlap information.
    disjoint = inputs.links is not None and not any(membership.overlap_roles(part, names) for part in parts)

    def read(frame: int) -> tuple[FrameSample, Log]:
        part, own_log = parts[frame], Log()
        _preload(part.table, inputs, options, with_identity, with_study)
        pi, by_weight = read_own_probability(part)
        warn_of_total_row(part, pi, by_weight, own_log)
        design = replace(read_design(part, kinds[frame], by_weight, own_log), stated=bool(kinds[frame]))

        if path := joints[frame]:
            if part.name.casefold() in map(str.casefold, options.design) or (
                kinds[frame] not in (None, "wor") and all(joints)
            ):
                raise UsageError(
                    "design_conflict", f"--design and --joint both set frame '{part.name}'.", "Use one."
                )
            joint, inputs.matrices[path] = read_matrix(path, part.size, options.sha256, own_log)
            design = with_joint(design, part, pi, joint, path)
        responded = _responded(part, options.respondent) if options.respondent else None
        if disjoint:
            alone = np.ones(part.size, dtype=np.int8)
            own = np.full(part.size, 1 << frame, dtype=np.uint32)
            found = membership.infer(own, 0 * own, alone, {frame: pi}, len(names), lambda *_: None)
        else:
            found = membership.read_membership(part, names, pi, responded, options.blank_means_no, own_log)
        if separate and not with_identity:
            _release_roles(part, options)
        return FrameSample(part.name, pi, found, design, responded), own_log

    separate = len(inputs.rows.tables) == len(parts)
    for table in inputs.rows.tables:
        table.log = Log()
    read_frames = in_threads(read, range(len(parts)), inputs.rows.size if separate else 0)
    # Threads finish in any order, so each kept its own log.
    for part, (_, own_log) in zip(parts, read_frames, strict=True):
        log.absorb(part.table.log)
        log.absorb(own_log)
    for table in inputs.rows.tables:
        table.log = log
    samples = [sample for sample, _ in read_frames]
    identity = None
    if with_identity and (ids := inputs.rows.role("id", required=False)):
        identity = ids.labels().codes
        samples = [
            replace(s, strata=_other_strata(part, samples)) for s, part in zip(samples, parts, strict=True)
        ]
    for part in parts:
        _release_roles(part, options)
    return Survey(tuple(samples), identity)


def _responded(part: Part, name: str) -> Bools:
    column = part.table.require(name)
    yes, no = membership.read_flag(part, column)
    part.check(~(yes | no), "missing_value", "the response flag is blank.", "Mark each row 1 or 0.", column)
    if not yes.any():
        raise DataError(
            "no_respondents",
            f"nobody in frame '{part.name}' responded.",
            "Check the flag.",
            file=part.table.name,
            column=column,
        )
    return yes


def _other_strata(part: Part, samples: list[FrameSample]) -> dict[int, Ints]:
    strata = {}
    for frame, sample in enumerate(samples):
        if sample.name != part.name and (column := part.roles.get(f"stratum_{sample.name}")):
            names = sample.design.stratum_names
            theirs = Labels(np.arange(len(names)), pl.Series(names))
            theirs, ours = unify([theirs, replace(part.labels(column), names={})])
            strata[frame] = recode(ours.codes, ours.levels, theirs.levels.gather(theirs.codes))
    return strata


def _release_roles(part: Part, options: Options) -> None:
    reused = {part.table.find(name) for name in (*options.y, *options.by)}
    part.table.release([c for role, c in part.roles.items() if role not in ("y", "id") and c not in reused])
