"""Opened inputs to a validated survey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mfweight.errors import DataError, UsageError, listing
from mfweight.files.labels import Labels, recode, unify
from mfweight.files.readers import read_matrix
from mfweight.files.table import Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints
from mfweight.numerics.threads import Output, in_threads
from mfweight.reading import membership
from mfweight.reading.adjustments import read_adjustments
from mfweight.reading.classes import read_unknown
from mfweight.reading.design import read_design, read_shared, with_joint
from mfweight.reading.error_file import read_error_rates
from mfweight.reading.inputs import Inputs
from mfweight.reading.probabilities import (
    has_only_counts,
    implied_probability,
    is_relative,
    probabilities_from_counts,
    read_own_probability,
)
from mfweight.reading.rows import Part
from mfweight.settings.stages import DesignSettings, InputSettings, MembershipSettings, ResponseSettings
from mfweight.survey.model import OPT_IN, Design, FrameSample, Survey
from mfweight.survey.names import per_frame
from mfweight.weighting.steps.adjustment import Adjustment
from mfweight.weighting.steps.rescaling import Rescaling


@dataclass(frozen=True)
class Wanted:
    """The other columns that a run is known to need, so that each file is read once for all of them."""

    numeric: Sequence[str] = ()
    labels: Sequence[str] = ()
    # Whether units are to be matched across frames.
    identity: bool = False
    replicates: bool = False
    # The numeric columns that models of response are to read as categories.
    categorical: Sequence[str] = ()


def _preload(table: Table, inputs: Inputs, wanted: Wanted) -> None:
    numeric, few = ([c for c in map(table.find, names) if c] for names in (wanted.numeric, wanted.labels))
    text: list[str] = []
    small: list[str] = []
    for part in (part for part in inputs.rows.parts if part.table is table):
        for role, column in part.roles.items():
            if role in ("stratum", "domain"):
                few.append(column)
            elif role == "psu" or (wanted.identity and role.startswith(("id", "stratum_"))):
                text.append(column)
            elif role == "multiplicity" or role.startswith("in_"):
                small.append(column)
            elif role.startswith(("pi", "design_weight", "fpc", "id")):
                numeric.append(column)
    table.load(numeric, text, small, few)


def _each_frame(inputs: Inputs, read: Callable[[int, Log], Output], log: Log) -> list[Output]:
    """Separate files are read side by side. Threads finish in any order, so each keeps its own log."""
    rows = inputs.rows
    logs = [Log() for _ in rows.parts]
    for table in rows.tables:
        table.log = Log()
    threaded = rows.size * (len(rows.tables) == len(rows.parts))
    results = in_threads(lambda frame: read(frame, logs[frame]), range(len(logs)), threaded)
    for part, frame_log in zip(rows.parts, logs, strict=True):
        log.absorb(part.table.log)
        log.absorb(frame_log)
    for table in rows.tables:
        table.log = log
    return results


class _Sampling(NamedTuple):
    pi: Floats
    weight: Floats | None
    design: Design
    relative: bool = False


def _on_one_scale(
    frames: list[_Sampling], names: list[str], sizes: list[float | None] | None
) -> list[_Sampling]:
    """With `sizes`, relative weights are brought to them. Without, the frames must have been scaled
    together.
    """
    weights = (
        [1 / sampled.pi if sampled.weight is None else sampled.weight for sampled in frames]
        if any(sampled.weight is not None and is_relative(sampled.weight) for sampled in frames)
        else []
    )
    relative = bool(weights) and not sizes
    if relative and len(frames) > 1:
        means = np.array([of_frame[of_frame > 0].mean() for of_frame in weights])
        overall = sum(of_frame.sum() for of_frame in weights) / sum(map(np.count_nonzero, weights))
        if abs(overall - 1) > 0.02 or (np.abs(means - 1) < 0.05).all():
            scaled = listing(
                name for name, of_frame in zip(names, weights, strict=True) if is_relative(of_frame)
            )
            message = (
                f"the weights of {scaled} are scaled frame by frame, so they do not tell how large the "
                "frames are beside each other."
            )
            raise DataError(
                "relative_weights", message, "Give each frame's --frame-size FRAME=N, and --rescale."
            )
    scaled_frames = []
    for frame, (pi, weight, design, _) in enumerate(frames):
        if weight is not None and sizes and is_relative(weight):
            weight = weight * ((sizes[frame] or 0) / weight.sum())
        if relative and design.kind not in ("wr", "fpc"):
            message = (
                f"the {design.kind} design needs probabilities, and frame '{names[frame]}' has relative "
                "weights."
            )
            raise UsageError(
                "design_conflict",
                message,
                "Leave out --design and give 'fpc', or --frame-size with --rescale.",
            )
        scaled_frames.append(
            _Sampling(
                pi if weight is None else implied_probability(weight, relative), weight, design, relative
            )
        )
    return scaled_frames


def build_survey(
    inputs: Inputs,
    reading: InputSettings,
    designs: DesignSettings,
    response: ResponseSettings,
    unknown: MembershipSettings,
    sizes: Mapping[str, float],
    wanted: Wanted,
    log: Log,
) -> tuple[Survey, list[Adjustment]]:
    """Read each frame's design, then the steps within the frames, then the memberships of the rows left."""
    rows, parts = inputs.rows, inputs.rows.parts
    names = [part.name for part in parts]
    # An opt-in sample comes last. The options on designs and memberships are about the other frames.
    sampled = names[:-1] if inputs.has_opt_in else names
    kinds, joints = (
        per_frame(designs.design, sampled, "--design"),
        per_frame(designs.joint, sampled, "--joint"),
    )
    known_sizes = per_frame(sizes, sampled, "--frame-size")
    # A network's multiplicity counts links over all frames, so its units need no overlap information.
    disjoint = inputs.links is not None and not any(membership.overlap_roles(part, names) for part in parts)

    errors = read_error_rates(inputs.error_rates, sampled) if inputs.error_rates else [None] * len(names)

    def release(part: Part, roles: Callable[[str], bool]) -> None:
        reused = {part.table.find(name) for name in (*wanted.numeric, *wanted.labels)}
        part.table.release([c for role, c in part.roles.items() if roles(role) and c not in reused])

    def read_sampling(frame: int, log: Log) -> _Sampling:
        part = parts[frame]
        _preload(part.table, inputs, wanted)
        if frame == len(sampled):
            return _Sampling(
                np.ones(part.size), None, Design(OPT_IN, np.zeros(part.size, dtype=np.int32), [""])
            )
        if has_only_counts(part) and not designs.shared_psu:
            pi, weight = probabilities_from_counts(part, read_design(part, None, False, Log()), log), None
        else:
            pi, weight = read_own_probability(part)
        design = read_design(
            part,
            kinds[frame],
            weight is not None and not ("pi" in part.roles and (part.numbers(part.roles["pi"]) > 0).any()),
            log,
        )
        if path := joints[frame]:
            named = part.name.casefold() in map(str.casefold, designs.design)
            if named or (kinds[frame] not in (None, "wor") and all(joints)):
                message = f"--design and --joint both set frame '{part.name}'."
                raise UsageError("design_conflict", message, "Use one.")
            joint, inputs.matrices[path] = read_matrix(path, part.size, reading.sha256, log)
            design = with_joint(design, part, pi, joint, path)
        if part.rows is None and not designs.shared_psu:
            release(part, lambda role: role in ("stratum", "psu", "fpc", "fpc2", "pi", "design_weight"))
        return _Sampling(pi, weight, replace(design, stated=bool(kinds[frame])))

    def read_frame(frame: int, log: Log) -> FrameSample:
        part, (pi, weight, design, relative) = parts[frame], sampling[frame]
        responded = None if kept.all() else kept[rows.spans[frame]]
        if disjoint or frame == len(sampled):
            own_frame = np.full(part.size, 1 << frame, dtype=np.uint32)
            told = membership.infer(
                own_frame,
                0 * own_frame,
                np.ones(part.size, np.int8),
                {frame: pi},
                len(names),
                lambda *_: None,
            )
        else:
            told = membership.read_membership(
                part,
                sampled,
                pi,
                responded,
                reading.blank_means_no,
                unknown.unknown_membership == "average",
                log,
            )
        return FrameSample(
            part.name,
            pi,
            told,
            design,
            responded,
            known_size=known_sizes[frame] if frame < len(sampled) else None,
            given_weight=weight,
            relative=relative,
            errors=errors[frame] if frame < len(sampled) else None,
        )

    if response.rescale and None in known_sizes:
        raise UsageError(
            "missing_option", "--rescale needs the size of every frame.", "Give each a --frame-size FRAME=N."
        )
    sampling = _each_frame(inputs, read_sampling, log)
    sampling[: len(sampled)] = _on_one_scale(
        sampling[: len(sampled)], sampled, known_sizes if response.rescale else None
    )
    present = [
        np.ones(len(drawn.pi), np.bool_) if drawn.weight is None else drawn.weight > 0 for drawn in sampling
    ]
    adjustments, kept = read_adjustments(
        rows, response, wanted.categorical, len(sampled), np.concatenate(present), log
    )
    if response.rescale:
        adjustments.append(
            Rescaling(rows.frame, np.array([*known_sizes, 0.0][: len(names)], dtype=np.float64))
        )
    samples, identity = _each_frame(inputs, read_frame, log), None
    if wanted.identity and (ids := rows.role("id", required=False)):
        identity = ids.labels().codes
        samples = [
            replace(s, strata=_other_strata(part, samples)) for s, part in zip(samples, parts, strict=True)
        ]
    shared = (
        read_shared(rows, [sample.design for sample in samples], wanted.replicates)
        if designs.shared_psu
        else None
    )
    for part in parts:
        release(part, lambda role: role not in ("y", "id"))
    survey = Survey(tuple(samples), identity, refusal=rows.refusal, shared=shared, rescaled=response.rescale)
    if all(sample.membership.unknown is None for sample in samples):
        return survey, adjustments
    masks = [
        np.zeros(len(sample.pi), np.bool_) if sample.membership.unknown is None else sample.membership.unknown
        for sample in samples
    ]
    classed = rows.as_seen_from(range(len(sampled))) if inputs.has_opt_in else rows
    unknown_frames = read_unknown(
        classed, np.concatenate(masks), survey.responded & ~survey.opted_in, unknown.membership_class
    )
    if count := np.count_nonzero(unknown_frames.rows):
        log.note(
            "unknown_membership",
            f"{count} rows do not know their frames, and take the mean share of the rows of their frame "
            "and class that do.",
        )
    return replace(survey, unknown=unknown_frames if count else None), adjustments


def _other_strata(part: Part, samples: list[FrameSample]) -> dict[int, Ints]:
    strata = {}
    for frame, sample in enumerate(samples):
        if sample.name != part.name and (column := part.roles.get(f"stratum_{sample.name}")):
            names = sample.design.stratum_names
            theirs = Labels(np.arange(len(names)), pl.Series(names))
            theirs, ours = unify([theirs, replace(part.labels(column), names={})])
            strata[frame] = recode(ours.codes, ours.levels, theirs.levels.gather(theirs.codes))
    return strata
