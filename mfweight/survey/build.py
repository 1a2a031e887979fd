"""Opened inputs to a validated survey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mfweight.arrays import Floats, Ints, Output, in_threads
from mfweight.errors import UsageError
from mfweight.files.labels import Labels, recode, unify
from mfweight.files.readers import read_matrix
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.settings.stages import DesignSettings, InputSettings, ResponseSettings
from mfweight.survey import membership
from mfweight.survey.design import read_design, with_joint
from mfweight.survey.inputs import Inputs
from mfweight.survey.model import Design, FrameSample, Survey
from mfweight.survey.probabilities import read_own_probability
from mfweight.survey.response import read_adjustments
from mfweight.survey.roles import per_frame
from mfweight.survey.rows import Part


@dataclass(frozen=True)
class Wanted:
    """The other columns that a run is known to need, so that each file is read once for all of them."""

    numeric: Sequence[str] = ()
    labels: Sequence[str] = ()
    # Whether units are to be matched across frames.
    identity: bool = False


def _preload(table: Table, inputs: Inputs, wanted: Wanted) -> None:
    numeric, text = ([c for c in map(table.find, names) if c] for names in (wanted.numeric, wanted.labels))
    small: list[str] = []
    for part in (part for part in inputs.rows.parts if part.table is table):
        for role, column in part.roles.items():
            if role in ("stratum", "psu", "domain") or (
                wanted.identity and role.startswith(("id", "stratum_"))
            ):
                text.append(column)
            elif role == "multiplicity" or role.startswith("in_"):
                small.append(column)
            elif role.startswith(("pi", "design_weight", "fpc", "id")):
                numeric.append(column)
    table.load(numeric, text, small)


def _each_frame(inputs: Inputs, read: Callable[[int, Log], Output], log: Log) -> list[Output]:
    """Separate files are read side by side. Threads finish in any order, so each keeps its own log."""
    rows = inputs.rows
    logs = [Log() for _ in rows.parts]
    for table in rows.tables:
        table.log = Log()
    threaded = rows.size * (len(rows.tables) == len(rows.parts))
    found = in_threads(lambda frame: read(frame, logs[frame]), range(len(logs)), threaded)
    for part, own in zip(rows.parts, logs, strict=True):
        log.absorb(part.table.log)
        log.absorb(own)
    for table in rows.tables:
        table.log = log
    return found


def build_survey(
    inputs: Inputs,
    reading: InputSettings,
    designs: DesignSettings,
    response: ResponseSettings,
    sizes: Mapping[str, float],
    wanted: Wanted,
    log: Log,
) -> Survey:
    rows, parts = inputs.rows, inputs.rows.parts
    names = [part.name for part in parts]
    kinds, joints = per_frame(designs.design, names, "--design"), per_frame(designs.joint, names, "--joint")
    known_sizes = per_frame(sizes, names, "--frame-size")
    # A network's multiplicity counts links over all frames, so its units need no overlap information.
    disjoint = inputs.links is not None and not any(membership.overlap_roles(part, names) for part in parts)

    def release(part: Part, roles: Callable[[str], bool]) -> None:
        reused = {part.table.find(name) for name in (*wanted.numeric, *wanted.labels)}
        part.table.release([c for role, c in part.roles.items() if roles(role) and c not in reused])

    def read_sampling(frame: int, log: Log) -> tuple[Floats, Design]:
        part = parts[frame]
        _preload(part.table, inputs, wanted)
        pi, by_weight = read_own_probability(part)
        design = read_design(part, kinds[frame], by_weight, log)
        if path := joints[frame]:
            named = part.name.casefold() in map(str.casefold, designs.design)
            if named or (kinds[frame] not in (None, "wor") and all(joints)):
                message = f"--design and --joint both set frame '{part.name}'."
                raise UsageError("design_conflict", message, "Use one.")
            joint, inputs.matrices[path] = read_matrix(path, part.size, reading.sha256, log)
            design = with_joint(design, part, pi, joint, path)
        if part.rows is None:
            release(part, lambda role: role in ("stratum", "psu", "fpc", "fpc2", "pi", "design_weight"))
        return pi, replace(design, stated=bool(kinds[frame]))

    def read_frame(frame: int, log: Log) -> FrameSample:
        part, (pi, design) = parts[frame], sampling[frame]
        responded = None if kept is None else kept[rows.spans[frame]]
        if disjoint:
            own = np.full(part.size, 1 << frame, dtype=np.uint32)
            told = membership.infer(
                own, 0 * own, np.ones(part.size, np.int8), {frame: pi}, len(names), lambda *_: None
            )
        else:
            told = membership.read_membership(part, names, pi, responded, reading.blank_means_no, log)
        return FrameSample(part.name, pi, told, design, responded, known_size=known_sizes[frame])

    sampling = _each_frame(inputs, read_sampling, log)
    adjustments, kept = read_adjustments(rows, response)
    samples, identity = _each_frame(inputs, read_frame, log), None
    if wanted.identity and (ids := rows.role("id", required=False)):
        identity = ids.labels().codes
        samples = [
            replace(s, strata=_other_strata(part, samples)) for s, part in zip(samples, parts, strict=True)
        ]
    for part in parts:
        release(part, lambda role: role not in ("y", "id"))
    return Survey(tuple(samples), identity, tuple(adjustments), refusal=rows.refusal)


def _other_strata(part: Part, samples: list[FrameSample]) -> dict[int, Ints]:
    strata = {}
    for frame, sample in enumerate(samples):
        if sample.name != part.name and (column := part.roles.get(f"stratum_{sample.name}")):
            names = sample.design.stratum_names
            theirs = Labels(np.arange(len(names)), pl.Series(names))
            theirs, ours = unify([theirs, replace(part.labels(column), names={})])
            strata[frame] = recode(ours.codes, ours.levels, theirs.levels.gather(theirs.codes))
    return strata
