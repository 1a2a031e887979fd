"""Network samples, on a population small enough to enumerate."""

import numpy as np
import polars as pl
import pytest
from enumeration import assert_unbiased, independent, simple, two_stage
from helpers import SAMPLES, changed, close, codes, figures, only, refused, report, weighted

import mfweight

REPORTERS = {"a": [0, 1, 3], "b": [1], "c": [2, 4, 8], "d": [4, 5], "e": [0, 6], "f": [8]}
VALUES = {"a": 3.0, "b": 7.0, "c": 2.5, "d": 11.0, "e": 4.0, "f": 6.0}
UNITS = pl.DataFrame({"id": range(9)}).with_columns(psu=pl.col("id") // 3, side=pl.col("id") % 2)
DESIGN = two_stage([(0, 1, 2), (3, 4, 5), (6, 7, 8)], 2, 2)


def links_of(reporters):
    psu = pl.col("id") // 3
    rows = [(unit, name, VALUES[name]) for name, units in reporters.items() for unit in units]
    return pl.DataFrame(rows, ["id", "element", "y"], orient="row").with_columns(
        multiplicity=pl.len().over("element"),
        links_in_psu=pl.len().over("element", psu),
        psu_count=psu.n_unique().over("element"),
        own=(pl.col("id") + 1) / (pl.col("id") + 1).sum().over("element"),
    )


LINKS = links_of(REPORTERS)


def drawn(sample, links=LINKS):
    units = UNITS[list(sample)].with_columns(pi=4 / 9, fpc=3, fpc2=3)
    return {"frames": units, "links": links.filter(pl.col("id").is_in(sample))}


SAMPLE = drawn((0, 1, 3, 4))


def plan(links, **options):
    found = mfweight.inspect(UNITS, links=links, plan_psus=2, plan_fraction=2 / 3, **options).to_dict()
    return {(row["link_weights"], row["variable"]): row for row in found["planning"]["parameters"]}


@pytest.mark.parametrize("rule", ["multiplicity", "psu", "own"])
def test_estimate_and_variance_are_unbiased_and_planning_is_exact(rule):
    outcomes = [(p, only(**drawn(sample), link_weights=rule)) for sample, p in DESIGN]
    assert_unbiased(outcomes, sum(VALUES.values()))
    close(
        plan(LINKS, link_weights=rule)[rule, "y"]["variance"], sum(p * row["variance"] for p, row in outcomes)
    )


@pytest.mark.parametrize("rule", ["multiplicity", "psu"])
def test_levys_parameters_are_their_definitions(rule):
    weight = 1 / (
        pl.col("multiplicity") if rule == "multiplicity" else pl.col("links_in_psu") * pl.col("psu_count")
    )
    links = LINKS.with_columns(z=weight)
    values = np.bincount(links["id"], links["z"], 9).reshape(3, 3)
    centred = values - values.mean()
    pairs = sum(row[j] * row[k] for row in centred for j in range(3) for k in range(3) if j != k)
    in_psu = links.group_by("element", pl.col("id") // 3).agg(pl.sum("z"))["z"]
    found = plan(LINKS)[rule, None]
    close(
        [found[key] for key in ("between_variance", "within_variance", "delta", "e_k")],
        [
            values.sum(axis=1).var(ddof=1),
            values.var(axis=1, ddof=1).mean(),
            pairs / 2 / (centred**2).sum(),
            (in_psu**2).sum() / 6,
        ],
    )


@pytest.mark.parametrize("rule", ["multiplicity", "psu"])
def test_levys_two_theorems(rule):
    """Both variances from the links alone: z[α, i, j] is element α's weight on unit j of PSU i."""
    z = np.zeros((6, 3, 3))
    for unit, name, multiplicity, in_psu, psus in LINKS.drop("y", "own").rows():
        z[list(VALUES).index(name), unit // 3, unit % 3] = 1 / (
            in_psu * psus if rule == "psu" else multiplicity
        )
    found, others, by_psu = plan(LINKS)[rule, None], 1 - np.eye(6), z.sum(axis=2)
    across = (others * (by_psu @ by_psu.T)).sum()
    close(found["between_variance"], (3 * 2 * (found["e_k"] - 2) + across) / 2)
    mean, e = by_psu.sum(axis=0) / 3, (z**2).sum(axis=(0, 2)) / by_psu.sum(axis=0)
    within = np.einsum("ab,aij,bij->", others, z, z)
    close(found["within_variance"], (9 / 2 * mean @ (e - mean) + 3 / 2 * within) / 9)


def test_units_from_several_frames():
    design = independent(simple(range(4), 3), simple(range(4, 9), 4))

    def outcome(sample):
        frames = {
            "A": pl.DataFrame({"id": sample[:3], "pi": 3 / 4}),
            "B": pl.DataFrame({"id": sample[3:], "pi": 4 / 5}),
        }
        return only(frames, links=LINKS.filter(pl.col("id").is_in(sample)))

    assert_unbiased([(p, outcome(sample)) for sample, p in design], sum(VALUES.values()))


def test_members_of_a_cluster_share_its_weight():
    links = LINKS.with_columns(house=pl.col("element").replace({"b": "a", "f": "c"}))

    def inputs(sample):
        seen = links.filter(pl.col("id").is_in(sample))
        rest = links.filter(
            pl.col("house").is_in(seen["house"].to_list()),
            ~pl.col("element").is_in(seen["element"].to_list()),
        )
        listed = pl.concat([seen, rest.unique("element").with_columns(id=pl.lit(None, pl.Int64))])
        return drawn(sample) | {"links": listed, "col": {"cluster": "house"}}

    assert_unbiased([(p, only(**inputs(sample))) for sample, p in DESIGN], sum(VALUES.values()))
    rows = weighted(**inputs((0, 2, 3, 5))).filter(house="a")
    close(rows["mf_weight"], [2 * 9 / 4 / 4] * 2)


def test_element_weights_and_their_replicates_reproduce_the_report():
    folder = SAMPLES / "network"
    options = {"links": folder / "links.csv", "replicates": 30, "population_size": 1800}
    rows = weighted(folder / "households.csv", **options)
    assert rows["element"].is_unique().all()
    totals = rows["grams"].to_numpy() @ rows.select("mf_weight", "^mf_rep_.*$").to_numpy()
    expected = [totals[0], np.sqrt(np.mean((totals[1:] - totals[0]) ** 2))]
    close(figures(folder / "households.csv", y="grams", **options)[0], expected)


def test_groups_by_an_elements_or_a_units_column():
    links = SAMPLE["links"].with_columns(big=pl.col("y") > 5)
    assert figures(SAMPLE["frames"], links=links, by="big", stat="size")[:, 0] == pytest.approx(
        np.array([1 + 1 / 3 + 1 / 2, 1.5]) * 9 / 4
    )
    assert figures(**SAMPLE, by="side", stat="size")[:, 0] == pytest.approx(np.array([5 / 3, 5 / 3]) * 9 / 4)
    close(figures(**SAMPLE, variance="jackknife"), figures(**SAMPLE))


def test_the_variance_splits_between_and_within_psus():
    found = report(**SAMPLE)
    part = next(part for part in found["network"]["components"] if part["variable"] == "y")
    close(part["between_psus"] + part["within_psus"], found["estimates"][0]["variance"])
    assert [(row["multiplicity"], row["elements"]) for row in found["network"]["multiplicities"]] == [
        (1, 1),
        (2, 2),
        (3, 2),
    ]
    assert "every_unit_linked" in codes(found)
    assert "every_unit_linked" not in codes(report(**drawn((0, 1, 6, 7))))


@pytest.mark.parametrize(
    ("column", "row", "value", "code", "lines"),
    [
        ("id", 3, 8, "unknown_unit", [4]),
        ("id", 1, 0, "repeated_link", [1, 2]),
        ("y", 1, 3.5, "inconsistent_element", [1, 2, 3]),
        ("multiplicity", 2, 4, "inconsistent_element", [1, 2, 3]),
        ("multiplicity", 3, 0, "bad_multiplicity", [4]),
    ],
)
def test_bad_links_are_refused_with_their_lines(column, row, value, code, lines):
    with refused(code, lines=lines):
        report(SAMPLE["frames"], links=changed(SAMPLE["links"], column, row, value))


def test_more_sampled_links_than_the_multiplicity():
    with refused("too_many_links", lines=[1, 2, 3]):
        report(SAMPLE["frames"], links=SAMPLE["links"].with_columns(multiplicity=2))
