"""Levy's parameters of a whole population's links, for planning a two-stage network sample."""

import numpy as np

from mfweight.errors import DataError, UsageError
from mfweight.network.links import check_elements, match_units, own_weights
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, Ints, counts, cross, divide, first_rows, sums
from mfweight.reading.design import design_labels
from mfweight.reading.inputs import Inputs
from mfweight.reading.observations import read_observations, study_columns
from mfweight.reading.probabilities import own_roles, read_own_probability
from mfweight.reading.rows import Rows
from mfweight.report import LevyParameters, Planning, SamplePlan
from mfweight.settings.stages import NetworkSettings, StatisticSettings


def intraclass_correlation(between: float, within: float, psus: float, mean_size: float) -> float | None:
    """δ = (B − N̄ S₂²) / (B + N̄(N̄ − 1) S₂²) with B = (M − 1)/M · S₁²: Levy (1977) section 2.1."""
    spread = (psus - 1) / psus * between
    total = spread + mean_size * (mean_size - 1) * within
    return (spread - mean_size * within) / total if total > 0 else None


def is_population(inputs: Inputs, settings: NetworkSettings) -> bool:
    """Links on units that have no inclusion probabilities, or only 1s, describe a whole population."""
    if inputs.links is None:
        return False
    whole = all(
        not own_roles(part) or (read_own_probability(part)[0] == 1).all() for part in inputs.rows.parts
    )
    if settings.plan_psus and not whole:
        message = (
            "--plan-psus needs a whole population, and these units have inclusion probabilities below 1."
        )
        raise DataError(
            "not_a_population", message, "Give every unit and link of the population, or pass --col pi="
        )
    return whole


def plan(inputs: Inputs, settings: NetworkSettings, statistics: StatisticSettings, log: Log) -> Planning:
    """Levy's variance parameters of a whole population, and the variance of any planned sample."""
    assert inputs.links is not None
    links, (units, *others) = inputs.links, inputs.rows.parts
    psus = design_labels(units, "psu")
    if others or psus is None or design_labels(units, "stratum") or "cluster" in links.roles:
        message = (
            "Levy's parameters are for one frame of units in PSUs, without strata or clusters of elements."
        )
        raise DataError(
            "design_conflict",
            message,
            "Give one file with a 'psu' column, a stratum at a time.",
            file=units.table.name,
        )
    psu = psus.codes
    if settings.plan_psus and settings.plan_psus > len(psus.levels):
        raise UsageError(
            "bad_option", f"--plan-psus: the population has only {len(psus.levels)} PSUs.", "Plan fewer."
        )
    _, unit, element = match_units(links, inputs.rows, np.zeros(units.size, dtype=np.bool_))
    check_elements(links, element, [column.name for column in study_columns(Rows((links,)), statistics)])
    cell, cells = cross(element, psu[unit])
    multiplicity, in_psu = counts(element, 1)[element], counts(cell, 1)[cell]
    if "multiplicity" in links.roles:
        message = (
            "the multiplicity is not the number of the element's links in this file, so it is no whole "
            "population."
        )
        links.check(
            links.numbers(links.roles["multiplicity"]) != multiplicity,
            "not_a_population",
            message,
            "For a sample, give the units' probabilities.",
            links.roles["multiplicity"],
        )
    rules = {
        "multiplicity": 1 / multiplicity,
        "psu": 1 / (in_psu * counts(element[first_rows(cell, cells)], 1)[element]),
    }
    if settings.link_weights and settings.link_weights.lower() in rules:
        rules = {settings.link_weights.lower(): rules[settings.link_weights.lower()]}
    elif settings.link_weights:
        rules[settings.link_weights] = own_weights(links, links.table.require(settings.link_weights), element)
    study = read_observations(Rows((links,)), statistics, np.ones(links.size, dtype=np.bool_), log)
    elements = int(element.max()) + 1
    rows = [
        _parameters(
            rule,
            name,
            psu,
            sums(unit, weight * values, units.size),
            settings,
            float((sums(cell, weight, cells) ** 2).sum() / elements),
        )
        for rule, weight in rules.items()
        for name, values in [(None, np.ones(links.size)), *((v.name, v.values) for v in study.variables)]
    ]
    planned = (
        SamplePlan(psus=settings.plan_psus, fraction=settings.plan_fraction or 1.0)
        if settings.plan_psus
        else None
    )
    return Planning(
        psus=len(psus.levels),
        units=units.size,
        elements=elements,
        links=links.size,
        plan=planned,
        parameters=rows,
    )


def _parameters(
    rule: str, name: str | None, psu: Ints, values: Floats, settings: NetworkSettings, e_k: float
) -> LevyParameters:
    """S₁², S₂², δ, and V = M²(1 − m/M) S₁²/m + (M/m) N S₂² (1 − f)/f for Levy's eq. 1."""
    size = counts(psu, 1)
    psus, totals = len(size), sums(psu, values, len(size))
    between = float(totals.var(ddof=1)) if psus > 1 else 0.0
    within = float(divide(size, size - 1.0) @ sums(psu, (values - (totals / size)[psu]) ** 2, psus)) / len(
        values
    )
    variance = None
    if drawn := settings.plan_psus:
        fraction = settings.plan_fraction or 1.0
        variance = (
            psus * (psus - drawn) * between / drawn
            + psus / drawn * len(values) * within * (1 - fraction) / fraction
        )
    return LevyParameters(
        link_weights=rule,
        variable=name,
        e_k=None if name else e_k,
        total=float(totals.sum()),
        between_variance=between,
        within_variance=within,
        delta=intraclass_correlation(between, within, psus, len(values) / psus),
        variance=variance,
        se=None if variance is None else variance**0.5,
    )
