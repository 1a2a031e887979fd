"""Network samples: the links from sampled units to elements, and each link's weight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfweight.errors import DataError, UsageError, suggest
from mfweight.files.labels import Labels, unify
from mfweight.files.names import name_key
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, cross, first_rows, sums
from mfweight.reading.rows import Part, Rows
from mfweight.survey.model import Links, Survey


def role_column(part: Part, role: str) -> str:
    if role not in part.roles:
        hint = (
            f"{suggest(role, part.table.columns)} Name it with --col {part.name}:{role}=COLUMN, or compute "
            f"it with --derive {part.name}:{role}=SQL."
        )
        raise DataError(
            "unknown_column", "a network sample needs this column.", hint, file=part.table.name, column=role
        )
    return part.roles[role]


def _filled(part: Part, role: str) -> Labels:
    labels = part.labels(role_column(part, role))
    part.check(labels.codes < 0, "missing_value", f"the {role} is blank.", "Fill it in.", part.roles[role])
    return labels


def _repeats(codes: Ints) -> Bools:
    return np.asarray(counts(codes, 1)[codes] > 1)


def _join(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Every pair of positions with equal non-negative keys."""
    order = np.argsort(right, kind="stable")
    start, stop = np.searchsorted(right[order], left), np.searchsorted(right[order], left, side="right")
    matches = (stop - start) * (left >= 0)
    left_row = np.repeat(np.arange(len(left)), matches)
    return left_row, order[np.arange(len(left_row)) - (np.cumsum(matches) - matches - start)[left_row]]


def match_units(links: Part, units: Rows, shared: Bools) -> tuple[Ints, Ints, Ints]:
    """Pairs of (link row, unit row), and each link row's element. `shared` marks units of several frames."""
    *ours, theirs = unify(
        [
            replace(labels, names={})
            for labels in (
                *(_filled(part, "id") for part in units.parts),
                links.labels(role_column(links, "id")),
            )
        ]
    )
    unit_key, link_key = (
        np.concatenate([labels.codes for labels in ours]).astype(np.int64),
        theirs.codes.astype(np.int64),
    )
    frame = np.repeat(np.arange(len(units.parts)), [part.size for part in units.parts])
    units.check(
        _repeats(cross(frame, unit_key)[0]),
        "duplicate_id",
        "an id is repeated within its frame.",
        "Give each unit one row.",
        "id",
    )
    if "cluster" not in links.roles:
        links.check(
            link_key < 0,
            "missing_value",
            "the id is blank.",
            "Name the unit that reported the element.",
            links.roles["id"],
        )
    if "frame" in links.roles:
        labels = links.labels(links.roles["frame"])
        keys = [name_key(part.name) for part in units.parts]
        known = [keys.index(key) if key in keys else len(keys) for key in map(name_key, labels.shown())]
        link_frame = np.array([*known, len(keys)])[labels.codes]
        unit_key, link_key = unit_key * 64 + frame, np.where(link_key < 0, -1, link_key * 64 + link_frame)
    else:
        hint = "Add a 'frame' column to the links file, or make the ids distinct."
        units.check(
            _repeats(unit_key) & ~shared, "duplicate_id", "units of different frames share an id.", hint, "id"
        )
    row, unit = _join(link_key, unit_key)
    hint = "Every linked unit needs a row in its sample file, under the same id."
    links.check(
        (counts(row, links.size) == 0) & (link_key >= 0),
        "unknown_unit",
        "the link names a unit that is not in the sample.",
        hint,
        links.roles["id"],
    )
    element = _filled(links, "element").codes
    links.check(
        _repeats(cross(link_key + 1, element)[0]),
        "repeated_link",
        "a link is repeated.",
        "Keep one row per unit and element.",
        links.roles["element"],
    )
    return row, unit, element


def read_links(
    links: Part, units: Rows, survey: Survey, rule: str | None, columns: Sequence[str], log: Log
) -> Links:
    """Match each link with its sampled unit and its element, and give it its weight."""
    row, unit, element = match_units(links, units, survey.multiplicity > 1)
    links.check(
        counts(row[~survey.responded[unit]], links.size) > 0,
        "contradiction",
        "the linked unit did not respond.",
        "Correct the response flag, or remove the link.",
    )
    check_elements(links, element, columns)
    rule = rule or "multiplicity"
    rule = rule.lower() if rule.lower() in ("multiplicity", "psu") else links.table.require(rule)
    linked = counts(row, links.size) > 0
    multiplicity = None
    if rule in ("multiplicity", "psu") or "multiplicity" in links.roles:
        multiplicity = _count(links, "multiplicity", element, least=0 if "cluster" in links.roles else 1)
        # A unit that two frames drew is one link, though the file may list it under each.
        pair, pairs = cross(
            element[row],
            survey.identity[unit] if survey.identity is not None and survey.multiplicity.max() > 1 else unit,
        )
        sampled = np.minimum(
            counts(element[row][first_rows(pair, pairs)], element.max() + 1),
            counts(element[linked], element.max() + 1),
        )
        hint = (
            "The multiplicity counts the element's links in the whole population, the sampled ones among "
            "them."
        )
        links.check(
            sampled[element] > multiplicity,
            "too_many_links",
            "an element has more sampled links than its multiplicity.",
            hint,
            links.roles["multiplicity"],
        )
    if survey.multiplicity.max() > 1:
        log.note(
            "network_overlap",
            "Units are shared among their frames by the estimator, so an element's multiplicity must count "
            "a unit in several frames once.",
        )
    if "cluster" in links.roles:
        if rule != "multiplicity" or multiplicity is None:
            raise UsageError(
                "option_not_used",
                "clusters share their weight by multiplicity only.",
                "Leave out --link-weights.",
            )
        row, unit, weight = _share_in_clusters(links, row, unit, element, multiplicity)
    elif rule == "multiplicity" and multiplicity is not None:
        weight = 1 / multiplicity[row]
    elif rule == "psu" and multiplicity is not None:
        weight = _psu_weights(links, survey, row, unit, element, multiplicity)[row]
    else:
        weight = own_weights(links, rule, element)[row]
    order = np.lexsort((row, unit))
    return Links(unit[order], row[order], weight[order], rule, element, multiplicity)


def _constant(links: Part, column: str, values: Floats | Ints, group: Ints, what: str = "an element") -> None:
    first = values[first_rows(group, group.max() + 1)[group]]
    differs = (values != first) & ((values == values) | (first == first))
    bad = sums(group, differs, group.max() + 1)[group] > 0
    links.check(
        bad,
        "inconsistent_element",
        f"the value differs between the links of {what}.",
        "Give it the same value on each.",
        column,
    )


def check_elements(links: Part, element: Ints, columns: Sequence[str]) -> None:
    """Those of the `columns` that the links file has must describe elements."""
    for column in filter(None, map(links.table.find, columns)):
        try:
            values: Floats | Ints = links.numbers(column)
        except DataError:
            values = links.labels(column).codes
        _constant(links, column, values, element)


def _count(links: Part, role: str, group: Ints, least: int = 1, what: str = "an element") -> Floats:
    column = role_column(links, role)
    values = links.numbers(column)
    whole = (values >= least) & (values == np.floor(values))
    links.check(
        ~whole,
        "bad_multiplicity",
        f"expected a whole number, {least} or more.",
        "Count the links in the whole population.",
        column,
    )
    _constant(links, column, values, group, what)
    return values


def _psu_weights(
    links: Part, survey: Survey, row: Ints, unit: Ints, element: Ints, multiplicity: Floats
) -> Floats:
    """z = 1/(s_αi t_α), Levy (1977) section 2.1."""
    if survey.multiplicity.max() > 1 or any(sample.design.psu is None for sample in survey.frames):
        message = "--link-weights psu needs PSUs in every frame, and units that lie in one frame each."
        raise UsageError(
            "design_conflict",
            message,
            "Name the PSUs with --col psu=COLUMN, or use --link-weights multiplicity.",
        )
    psu = np.concatenate([sample.design.unit for sample in survey.frames])
    # Each link row has exactly one unit here, so `row` counts up.
    cell, cells = cross(element[row], survey.frame[unit], psu[unit])
    in_psu, psus = (
        _count(links, "links_in_psu", cell, what="an element in one PSU"),
        _count(links, "psu_count", element),
    )
    first = first_rows(cell, cells)
    seen_psus = counts(element[first], 1)[element]
    seen_links = sums(element[first], in_psu[first], element.max() + 1)[element]
    for bad, role, message in (
        (
            counts(cell, 1)[cell] > in_psu,
            "links_in_psu",
            "an element has more sampled links in the PSU than this.",
        ),
        (seen_psus > psus, "psu_count", "an element is linked to more sampled PSUs than this."),
        (
            (seen_links + psus - seen_psus > multiplicity)
            | ((seen_psus == psus) & (seen_links != multiplicity)),
            "links_in_psu",
            "the element's links by PSU cannot add up to its multiplicity.",
        ),
    ):
        links.check(
            bad, "too_many_links", message, "Count the links in the whole population.", links.roles[role]
        )
    return np.asarray(1 / (in_psu * psus))


def own_weights(links: Part, column: str, element: Ints) -> Floats:
    """The link weights that the user's column gives."""
    weight = links.numbers(column)
    hint = "An element's link weights are shares that sum to 1 over the whole population."
    links.check(
        ~((weight >= 0) & (weight <= 1)),
        "bad_link_weight",
        "a link weight is missing or outside [0, 1].",
        hint,
        column,
    )
    # Allow for weights rounded to two decimals.
    excess = sums(element, weight - 0.005, element.max() + 1) > 1
    links.check(
        excess[element],
        "bad_link_weight",
        "an element's sampled link weights sum to more than 1.",
        hint,
        column,
    )
    return weight


def _share_in_clusters(
    links: Part, row: Ints, unit: Ints, element: Ints, multiplicity: Floats
) -> tuple[Ints, Ints, Floats]:
    """Lavallée's weight share: a link to any member counts for all, over the cluster's total of links."""
    labels = _filled(links, "cluster")
    cluster, present = compact(labels.codes, len(labels.levels))
    _constant(links, links.roles["cluster"], cluster, element)
    reached = counts(cluster[row], len(present)) > 0
    links.check(
        ~reached[cluster],
        "unknown_unit",
        "no sampled unit is linked to this cluster.",
        "Remove it, or give its link.",
        links.roles["cluster"],
    )
    members = first_rows(element, element.max() + 1)
    total = sums(cluster[members], multiplicity[members], len(present))
    link, member = _join(cluster[row], cluster[members])
    return members[member], unit[link], 1 / total[cluster[row][link]]
