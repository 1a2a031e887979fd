"""A whole population: read from the user's file, or drawn from a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.files.readers import open_table
from mfweight.files.table import ReadOptions, Table
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints, cross
from mfweight.reading.design import design_labels
from mfweight.reading.flags import read_flag
from mfweight.reading.membership import parse_domain
from mfweight.reading.rows import Part
from mfweight.report import InputFile
from mfweight.simulation.scenario import PopulationSpec, Setting

Generator = np.random.Generator
Column = TypeVar("Column")

# By name: the default parameters, and the draw.
MODELS: dict[str, tuple[tuple[float, ...], Callable[..., Floats]]] = {
    "gamma": ((1.5, 2.0), lambda rng, size, shape, scale: rng.gamma(shape, scale, size)),
    "normal": ((10.0, 2.0), lambda rng, size, mean, sd: rng.normal(mean, sd, size)),
    "lognormal": ((1.0, 0.5), lambda rng, size, mean, sd: rng.lognormal(mean, sd, size)),
    "uniform": ((0.0, 10.0), lambda rng, size, low, high: rng.uniform(low, high, size)),
    "beta": ((2.0, 5.0, 10.0), lambda rng, size, a, b, scale: scale * rng.beta(a, b, size)),
    "binary": ((0.3,), lambda rng, size, p: rng.binomial(1, p, size).astype(np.float64)),
}
CHEN_SITTER = "chen-sitter-2"


@dataclass(frozen=True)
class Population:
    y: Floats
    # The size measure of Rao-Sampford samples, and the denominator of ratios.
    x: Floats | None
    # Frames × units.
    listed: Bools
    stratum: Ints | None
    psu: Ints | None
    source: InputFile | None = None


def make_population(setting: Setting, log: Log) -> Population:
    spec = setting.population
    if spec.file is None:
        return _drawn(setting, np.random.default_rng([setting.seed, 0]))
    if spec != PopulationSpec(file=spec.file, columns=spec.columns) or any(
        f.coverage for f in setting.frames.values()
    ):
        raise UsageError(
            "bad_scenario",
            "a population file goes with no model and no 'coverage'.",
            "Keep 'file' and 'columns' only.",
        )
    return _read(open_table(spec.file, spec.file, ReadOptions(), log), setting, log)


def _read(table: Table, setting: Setting, log: Log) -> Population:
    """A population from the user's file."""
    flags = [f"in_{name}" for name in setting.frames]
    known = ["y", "x", "stratum", "psu", *flags]
    mapped = {role.casefold(): column for role, column in (setting.population.columns or {}).items()}
    for role in set(mapped) - {role.casefold() for role in known}:
        raise UsageError("unknown_role", f"a population has no role '{role}'.", suggest(role, known))
    column_of = {
        role: table.require(mapped.get(role.casefold(), role))
        if role.casefold() in mapped or role in ("y", *flags)
        else table.find(role)
        for role in known
    }
    part = Part("population", table, roles={role: column for role, column in column_of.items() if column})

    def values(role: str) -> Floats:
        numbers = part.numbers(part.roles[role])
        part.check(
            np.isnan(numbers),
            "missing_value",
            "a value is missing.",
            "A population needs every value.",
            part.roles[role],
        )
        return numbers

    listed = []
    for role in flags:
        yes, no = read_flag(part, part.roles[role])
        part.check(
            ~(yes | no), "missing_value", "a membership is blank.", "Mark each unit 1 or 0.", part.roles[role]
        )
        listed.append(yes)
    if uncovered := np.count_nonzero(~np.any(listed, axis=0)):
        log.warn(
            "undercoverage",
            f"{uncovered} units of {table.name} are in none of {listing(setting.frames)}, which shows as "
            "bias.",
        )
    designs = {frame.design for frame in setting.frames.values()}
    strata, psus = design_labels(part, "stratum"), design_labels(part, "psu")
    psu = None if psus is None else cross(strata.codes, psus.codes)[0] if strata else psus.codes
    x = (
        values("x")
        if "x" in part.roles
        and (
            "rao-sampford" in designs
            or "ratio" in setting.statistics
            or "x" in setting.calibrate
            or any(frame.take_all for frame in setting.frames.values())
        )
        else None
    )

    return Population(
        values("y"), x, np.array(listed), strata.codes if strata else None, psu, table.describe()
    )


def _drawn(setting: Setting, rng: Generator) -> Population:
    """A synthetic population, as the setting describes it."""
    spec = setting.population
    if spec.model == CHEN_SITTER:
        if spec != PopulationSpec(model=CHEN_SITTER, domains=spec.domains):
            raise UsageError(
                "bad_scenario",
                f"the model {CHEN_SITTER} has its own size, strata and values.",
                "Give no other key.",
            )
        y, x, stratum = _chen_sitter(rng)
        return Population(y, x, _memberships(setting, np.zeros(len(y)), rng), stratum, None)
    if spec.model not in MODELS or spec.size is None or spec.columns:
        hint = (
            suggest(spec.model, [*MODELS, CHEN_SITTER])
            if spec.model not in MODELS
            else "'columns' goes with 'file'."
        )
        raise UsageError(
            "bad_scenario", "the population needs a 'file', or a 'size' and a known 'model'.", hint
        )
    defaults, draw = MODELS[spec.model]
    try:
        y = draw(rng, spec.size, *(spec.parameters or defaults))
    except (TypeError, ValueError):
        raise UsageError(
            "bad_scenario",
            f"these are no parameters of the {spec.model} model.",
            f"Its default is {list(defaults)}.",
        ) from None
    if spec.psu_effect and not spec.psu_size:
        raise UsageError("bad_scenario", "'psu_effect' needs PSUs.", "Add 'psu_size'.")
    psu = np.arange(spec.size) // (spec.psu_size or 1)
    shifts = rng.normal(0, spec.psu_effect, (2, psu[-1] + 1))[:, psu]
    listed = _memberships(setting, shifts[0], rng)
    y = y * np.exp(shifts[1]) * (1 + spec.overlap_effect * (listed.sum(axis=0) - 1))
    # Singh and Mecatti (2011) invert y = 5x + N(0, 1); a size measure must also be positive.
    noise = rng.normal(size=spec.size)
    x = np.maximum(np.abs(y - noise) / 5, 1e-3)
    if spec.x_correlation is not None:
        rank = np.searchsorted(np.sort(y), y)
        x = np.exp(
            0.4 * (spec.x_correlation * standardised(rank) + (1 - spec.x_correlation**2) ** 0.5 * noise)
        )
    return Population(y, x, listed, psu * spec.strata // (psu[-1] + 1), psu if spec.psu_size else None)


def standardised(values: Floats | Ints) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))


def weighting_classes(population: Population, setting: Setting) -> Ints:
    """Equally large classes that go with y, one per response rate or else three."""
    noise = np.random.default_rng([setting.seed, 2]).normal(size=len(population.y))
    rank = np.argsort(np.argsort(standardised(population.y) + 1.5 * noise))
    return rank * (len(setting.response) or 3) // len(rank)


def subpopulation(population: Population, setting: Setting) -> Bools:
    """The units that the estimates are for: a random share of the units, or of the PSUs."""
    chance = np.random.default_rng([setting.seed, 3]).random(len(population.y))
    if setting.group_of_psus:
        if setting.group is None:
            raise UsageError("bad_scenario", "'group_of_psus' needs 'group'.", "Add the group's share.")
        chance = chance[need(population.psu, "psu", "a group of PSUs")]
    return chance < (setting.group or 1.0)


def _chen_sitter(rng: Generator) -> tuple[Floats, Floats, Ints]:
    """Population 2 of Chen and Sitter (1999), as Aidara's eq. 6 and table 4 give it."""
    stratum = np.repeat(np.arange(4), 8000 - 300 * np.arange(1, 5))
    x = (stratum + 1) / 2 + rng.chisquare(2 * (stratum + 1))
    level, slope = np.array([2, 6, 10, 14])[stratum], np.array([0.5, 1, -0.5, -1])[stratum]
    return level + slope * x + 0.2 * x**-0.5 * rng.chisquare(stratum + 3), x, stratum


def _memberships(setting: Setting, shift: Floats, rng: Generator) -> Bools:
    """From the domains' shares, or by a trial per frame, given that some frame lists the unit."""
    names, domains, size = list(setting.frames), setting.population.domains, len(shift)
    coverage = [frame.coverage for frame in setting.frames.values()]
    if any(coverage) if domains else None in coverage:
        raise UsageError(
            "bad_scenario",
            "give the population's 'domains', or else every frame's 'coverage'.",
            "Use one of the two.",
        )
    if domains:
        masks, shares = (
            np.array([parse_domain(domain, names) for domain in domains]),
            np.array(list(domains.values())),
        )
        if not masks.all() or not shares.any():
            raise UsageError(
                "bad_scenario",
                "'domains' must give shares for sets of frames.",
                f"Join {listing(names)} with '+'.",
            )
        sizes = np.diff(np.round(np.append(0, np.cumsum(shares)) / shares.sum() * size)).astype(np.int64)
        return np.asarray(
            rng.permutation(np.repeat(masks, sizes)) >> np.arange(len(names))[:, None] & 1, dtype=np.bool_
        )
    chance = np.array(coverage)[:, None] * np.exp(shift)
    chance /= chance + 1 - np.array(coverage)[:, None]
    listed = np.zeros(chance.shape, dtype=np.bool_)
    for frame in range(len(names)):
        in_some = 1 - np.prod(1 - chance[frame:], axis=0)
        listed[frame] = rng.random(size) * np.where(listed.any(axis=0), 1, in_some) <= chance[frame]
    listed[-1] |= ~listed.any(axis=0)
    return listed


def need(values: Column | None, role: str, purpose: str) -> Column:
    if values is None:
        hint = f"Give the file a column '{role}', or a drawn population 'psu_size'."
        raise DataError("bad_scenario", f"{purpose} needs the population's '{role}'.", hint)
    return values
