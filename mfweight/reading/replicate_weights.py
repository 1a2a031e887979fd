"""Read the replicate weights that came with each frame."""

import json
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from fractions import Fraction

import numpy as np

from mfweight.errors import DataError, UsageError
from mfweight.files.names import name_key
from mfweight.files.streams import open_seekable
from mfweight.numerics.arrays import Bools, Floats, Ints, divide, sums
from mfweight.reading.probabilities import has_only_counts, read_own_probability
from mfweight.reading.rows import Part, Rows
from mfweight.settings.stages import VarianceSettings
from mfweight.survey.model import FrameSample, Survey
from mfweight.survey.names import per_frame
from mfweight.survey.replicate_weights import SuppliedReplicates


def read_supplied(rows: Rows, survey: Survey, settings: VarianceSettings) -> dict[int, SuppliedReplicates]:
    """Each frame's replicate factors and their scales."""
    names = survey.names[:-1] if survey.has_opt_in else survey.names
    if not names:
        message = "an opt-in sample has no design weights, and so no replicates of them."
        raise UsageError(
            "option_not_used", message, "For the benchmark's, write --replicate-weights benchmark=PATTERN."
        )
    patterns = per_frame(settings.replicate_weights, names, "--replicate-weights")
    scales = per_frame(settings.replicate_scale, names, "--replicate-scale")
    kinds = per_frame(settings.replicate_type, names, "--replicate-type")
    given = {}
    for frame, (part, sample, span) in enumerate(
        zip(rows.parts[: len(names)], survey.frames, survey.spans, strict=False)
    ):
        pattern, scale, kind = (
            _required(part.name, patterns[frame], scales[frame], kinds[frame]),
            scales[frame],
            kinds[frame],
        )
        columns, factors, blanks = _factors(part, sample, pattern)
        if survey.household is not None:
            factors = _household_factors(factors, sample.weight, survey.household[span])
        count = len(columns)
        given[frame] = SuppliedReplicates(
            rows=span,
            columns=columns,
            factors=factors,
            scale=_scale(scale, count, part.name)
            if scale
            else np.full(count, _named_scale(kind or "", count)),
            blanks=blanks,
        )
    if survey.shared and any(not np.array_equal(other.scale, given[0].scale) for other in given.values()):
        message = "under --shared-psu the frames' replicates go together, and their numbers or scales differ."
        raise DataError(
            "bad_replicate_weights", message, "Give replicates that were made for all frames at once."
        )
    return given


def _required(frame: str, pattern: str | None, scale: str | None, kind: str | None) -> str:
    """The frame's pattern, which must come with either a scale or a type."""
    hint = "Give every frame a pattern, and either a type such as jk1 or a scale such as 1/500."
    if pattern is None:
        raise UsageError("missing_option", f"frame '{frame}' has no --replicate-weights.", hint)
    if scale and kind:
        raise UsageError(
            "option_not_used", f"frame '{frame}' has both a --replicate-type and a --replicate-scale.", hint
        )
    if not (scale or kind):
        raise UsageError(
            "missing_option", f"frame '{frame}' has no --replicate-scale or --replicate-type.", hint
        )
    return pattern


def _household_factors(factors: Floats, weight: Floats, household: Ints) -> Floats:
    """The factors that give each row of a household the mean of its replicate weights."""
    count = int(household.max()) + 1
    share = divide(weight, sums(household, weight, count)[household])
    return np.array([sums(household, replicate * share, count)[household] for replicate in factors])


def check_blanks(rows: Rows, given: Mapping[int, SuppliedReplicates], needed: Bools) -> None:
    """Refuse a blank replicate weight in a row that is `needed`."""
    hint = (
        "Write 0 for a row that the replicate deletes. A row needs one if it has a weight, or if a step such "
        "as the nonresponse adjustment uses its design weight."
    )
    for frame, replicates in given.items():
        part, span = rows.parts[frame], replicates.rows
        for column, blank in replicates.blanks.items():
            part.check(blank & needed[span], "missing_value", "a replicate weight is missing.", hint, column)


def _matches(column: str, pattern: str) -> bool:
    """A shell pattern, a stem that a number follows, or a regular expression."""
    name, stem = name_key(column), name_key(pattern)
    if (name != stem and fnmatchcase(name, stem)) or re.fullmatch(re.escape(stem) + r"_?\d+", name):
        return True
    try:
        return bool(re.search(r"[\\+^$]|\.\*", pattern) and re.fullmatch(pattern, column, re.IGNORECASE))
    except re.error:
        return False


def _factors(part: Part, sample: FrameSample, pattern: str) -> tuple[list[str], Floats, dict[str, Bools]]:
    """The columns that match the pattern, their replicates × rows factors, and their blanks."""
    columns = [c for c in part.table.columns if _matches(c, pattern) and c not in part.roles.values()]
    # A column without a number beside numbered ones is a flag or the full weight.
    numbered = [column for column in columns if re.search(r"\d", column)]
    columns = numbered if len(numbered) > 1 else columns
    part.table.load(numeric=columns)
    # In a stacked file, a frame with fewer replicates leaves the last columns blank.
    weights = {c: values for c in columns if not np.isnan(values := part.numbers(c)).all()}
    if len(weights) < 2:
        message = (
            f"'{pattern}' matches {len(weights)} filled columns in frame '{part.name}', and two or more are "
            "needed."
        )
        raise DataError("unknown_column", message, "Give a pattern such as 'repw*'.", file=part.table.name)
    blanks = {column: blank for column, values in weights.items() if (blank := np.isnan(values)).any()}
    factors = np.nan_to_num(np.array(list(weights.values())), copy=False)
    # Relative weights may since have been brought to the frame's size.
    stored = None if has_only_counts(part) else read_own_probability(part)[1]
    weight = sample.weight if stored is None else stored
    hint = "Give such a row a replicate weight of 0 too, or a design weight."
    part.check(
        (weight == 0) & factors.any(axis=0),
        "bad_replicate_weights",
        "a row of weight 0 has replicate weights.",
        hint,
    )
    if (filled := ~np.logical_or.reduce([weight == 0, *blanks.values()])).any():
        _check_whole(part, list(weights), factors if filled.all() else factors[:, filled], weight[filled])
    return list(weights), factors / np.where(weight == 0, 1, weight), blanks


def _check_whole(part: Part, columns: list[str], replicates: Floats, weight: Floats) -> None:
    level, mean = replicates.sum(axis=1) / weight.sum(), replicates.mean(axis=0)
    typical, odd = float(np.median(level)), int(np.abs(np.log(np.maximum(level, 1e-300))).argmax())
    column, hint = (
        columns[0],
        "Give whole weights (design weight × replicate factor), before any sharing among frames.",
    )
    if not 0.8 < typical < 1.25:
        message = f"the replicate weights sum to {typical:.3g} times the design weights."
    elif ((mean - 1) ** 2).sum() < 0.25 * ((mean - weight) ** 2).sum():
        message = "the replicate weights average 1 in each row, so they are multipliers."
    else:
        message = ""
    if not message and np.ptp(replicates[odd]) <= 1 and not 0.1 < level[odd] < 10:
        column, message = columns[odd], f"this column sums to {level[odd]:.3g} times the design weights."
        hint = "If it is no replicate weight, narrow the pattern of --replicate-weights."
    if message:
        raise DataError("bad_replicate_weights", message, hint, file=part.table.name, column=column)


def _named_scale(kind: str, count: int) -> float:
    """For squared deviations from the full sample's estimate."""
    name, _, rho = kind.partition(":")
    return {"bootstrap": 1, "brr": 1, "jk1": count - 1, "sdr": 4, "fay": (1 - float(rho or 0)) ** -2}[
        name
    ] / count


def _stored_scales(path: str) -> list[str]:
    """From a scales file or a JSON report."""
    with open_seekable(path) as file:
        stored = json.load(file)
    stored = stored.get("export") or stored if isinstance(stored, dict) else {}
    return list(map(str, stored.get("scales", [])))


def _scale(text: str, count: int, frame: str) -> Floats:
    try:
        items = _stored_scales(text) if text.endswith(".json") else text.split(",")
        scale = np.array([float(Fraction(item.strip())) for item in items])
    except (ValueError, ZeroDivisionError, OverflowError):
        scale = np.zeros(0)
    if len(scale) not in (1, count) or (scale < 0).any() or not scale.any():
        message = f"--replicate-scale: frame '{frame}' needs one positive number, or {count} of 0 or more."
        raise UsageError(
            "bad_option",
            message,
            "Write it as 0.002 or 1/500, list them with commas, or name a .scales.json file.",
        )
    return np.broadcast_to(scale, count).copy()
