"""A row's inclusion probability in its own frame."""

import numpy as np

from mfweight.errors import DataError, suggest
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, counts, divide
from mfweight.reading.rows import Part
from mfweight.survey.model import Design

_ROUNDING_ALWAYS = 5e-4
_ROUNDING_AT_MOST = 0.05
_RELATIVE_MEAN = 2


def own_roles(part: Part) -> list[str]:
    return [role for role in ("pi", "design_weight", f"pi_{part.name}") if role in part.roles]


def has_only_counts(part: Part) -> bool:
    """Whether the frame gives population counts, and no probability or weight."""

    def is_filled(role: str) -> bool:
        return not np.isnan(part.numbers(part.roles[role])).all()

    return "fpc" in part.roles and not any(map(is_filled, own_roles(part))) and is_filled("fpc")


def probabilities_from_counts(part: Part, design: Design, log: Log) -> Floats:
    """π = n/N in the stratum, times n_i/N_i in the PSU if there is a second stage."""
    assert design.fpc is not None
    pi = (counts(design.unit_stratum, 1) / design.fpc)[design.stratum]
    if design.fpc2 is not None:
        pi = pi * (counts(design.unit, 1) / design.fpc2)[design.unit]
    hint = "Give the population counts, or the probabilities."
    part.check(
        pi < 1e-14,
        "bad_probability",
        "a sampling fraction of 0 gives no probability.",
        hint,
        part.roles["fpc"],
    )
    log.note(
        "probability_from_counts",
        f"Frame {part.name} has no probabilities, so they are its sample counts over those of "
        f"'{part.roles['fpc']}'. The file must list every sampled unit.",
    )
    return np.asarray(pi)


def read_own_probability(part: Part) -> tuple[Floats, Floats | None]:
    """π per row, and the design weights if they are what the file gives. Those may be below 1, or 0."""
    given = {role: part.numbers(part.roles[role]) for role in own_roles(part)}
    given = {role: values for role, values in given.items() if not np.isnan(values).all()} or given
    if not given:
        near = (
            suggest("pi", part.table.columns)
            if not part.table.find("weight")
            else "'weight' is never guessed."
        )
        hint = (
            "Name it with --col pi=COLUMN or its inverse (design_weight) with --weight COLUMN, or "
            f"compute it, as in --derive 'pi=sampled / listed'. {near}"
        )
        message = f"frame '{part.name}' has no column of inclusion probabilities ('pi')."
        raise DataError("no_probability", message, hint, file=part.table.name)
    (first, pi), *others = [(role, _as_probability(part, role, values)) for role, values in given.items()]
    for role, other in others:
        if np.array_equal(pi, other):
            continue
        known = np.isfinite(pi) & np.isfinite(other)
        differ = np.flatnonzero(known)[np.abs(pi[known] - other[known]) > _ROUNDING_ALWAYS * pi[known]]
        bad = np.zeros(len(pi), dtype=np.bool_)
        explained = _is_rounding(given[first][differ], other[differ], first) | _is_rounding(
            given[role][differ], pi[differ], role
        )
        bad[differ] = ~explained
        part.check(
            bad,
            "contradiction",
            f"'{part.roles[first]}' and '{part.roles[role]}' give different probabilities for the row's own "
            "frame.",
            f"Correct one, or switch one off with --col {part.name}:{role}=",
            part.roles[first],
        )
        pi = np.where(np.isnan(pi), other, pi)
    hint = "Every sampled row needs one. Remove totals and notes from among the rows."
    if first == "design_weight":
        remedy = f"--derive 'w=coalesce({part.roles[first]}, 0)' --weight w"
        hint += f" If a blank means outside a subsample, pass {remedy}."
    part.check(
        np.isnan(pi), "missing_value", "the inclusion probability is missing.", hint, part.roles[first]
    )
    if first != "design_weight":
        zero = given.get("design_weight", pi) == 0
        return pi, ~zero / pi if zero.any() else None
    weight = np.where(np.isnan(given[first]), 1 / pi, given[first])
    part.check(
        np.full(len(pi), not weight.any()),
        "bad_probability",
        "every weight is 0.",
        "Check the column.",
        part.roles[first],
    )
    return pi, weight


def is_relative(weight: Floats) -> bool:
    """Weights scaled to a mean of about 1 or less, which say nothing of the population's size."""
    used = weight[weight > 0]
    return bool(used.min() < 1 - 1e-9 and used.mean() < _RELATIVE_MEAN)


def implied_probability(weight: Floats, relative: bool) -> Floats:
    """A row of weight 0 gets the average, and relative weights give a negligible sampling fraction."""
    filled = np.where(weight > 0, weight, weight[weight > 0].mean())
    return np.asarray(filled.min() / filled * 1e-6 if relative else np.minimum(1 / filled, 1.0))


def _as_probability(part: Part, role: str, values: Floats) -> Floats:
    if role == "design_weight":
        hint = "A design weight is 1/π, or 0 for a row that only marks its PSU."
        part.check(values < 0, "bad_probability", "a design weight is negative.", hint, part.roles[role])
        return divide(1.0, values, np.inf)
    hint = "Give probabilities as fractions; name a column of weights with --weight COLUMN."
    outside = (values < 1e-100) | (values > 1)
    part.check(outside, "bad_probability", "a probability is outside (0, 1].", hint, part.roles[role])
    return values


def _is_rounding(stored: Floats, pi: Floats, role: str) -> Bools:
    """Whether each stored value is `pi` (or its inverse) rounded to some number of decimals."""
    exact = 1 / pi if role == "design_weight" else pi
    gap = np.abs(stored - exact)
    explained = np.zeros(len(stored), dtype=np.bool_)
    for decimals in range(13):
        on_grid = np.abs(np.round(stored, decimals) - stored) <= 1e-7 * stored
        explained |= on_grid & (gap <= 0.5001 * 10.0**-decimals)
    return explained & (gap <= _ROUNDING_AT_MOST * exact)
