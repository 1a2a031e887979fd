"""Wrong and missing answers about the frames, shared PSUs, and cross-fitted shares."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from enumeration import assert_unbiased, independent, simple
from helpers import (
    basic,
    close,
    codes,
    each,
    figures,
    frame_sizes,
    margins,
    only,
    partial,
    refused,
    report,
    synthetic,
    weighted,
)

import mfweight

FULL, UNITS = synthetic()
FRAMES = partial(FULL)


def rates(*lines):
    return pl.DataFrame(lines, ["frame", "true", "reported", "probability"], orient="row")


RATES = rates(
    ("A", "A+B", "A", 0.15), ("A", "A+B", "A+B+C", 0.05), ("A", "A", "A+C", 0.1), ("B", "A+B+C", "B", 0.2)
)


@pytest.mark.parametrize("options", [{"estimator": "sm"}, {"theta": {"A": 0.2, "B": 0.5}}, {"priority": "B"}])
def test_corrected_totals_and_variances_are_unbiased_over_every_set_of_answers(options):
    units = {"A": 3, "A+B": 50, "A+B+C": 700, "B": 11, "A+C": 20_000}
    rows, answers = [(frame, true) for true in units for frame in true.split("+")], []
    for frame, true in rows:
        wrong = dict(RATES.filter(frame=frame, true=true).select("reported", "probability").rows())
        answers.append([*wrong.items(), (true, 1 - sum(wrong.values()))])
    outcomes = []
    for said in product(*answers):
        census = pl.DataFrame(
            {
                "frame": [frame for frame, _ in rows],
                "d": [own for own, _ in said],
                "y": [units[true] for _, true in rows],
                "pi": 1.0,
            }
        )
        outcomes.append(
            (
                np.prod([chance for _, chance in said]),
                only(census, col={"domain": "d"}, misclassification=RATES, **options),
            )
        )
    # In a census the answers hold all of the variance.
    assert_unbiased(outcomes, sum(units.values()))


@pytest.mark.parametrize("estimator", ["rate", "hartley", "ess", "crossfit"])
def test_estimated_shares_are_corrected_too(estimator):
    parameters = report(FRAMES, estimator=estimator, misclassification=RATES)["estimator"]["parameters"]
    true, taken = (
        {"+".join(row["domain"]): row["shares"].get("A") for row in parameters[key]}
        for key in ("shares", "corrected_shares")
    )
    close(
        [
            0.8 * taken["A+B"] + 0.15 * taken["A"] + 0.05 * taken["A+B+C"],
            0.9 * taken["A"] + 0.1 * taken["A+C"],
        ],
        [true["A+B"], 1],
    )
    options = {"estimator": estimator, "misclassification": RATES, "stat": ["total", "mean"]}
    close(figures(FRAMES, variance="jackknife", replicates=60, **options), figures(FRAMES, **options), 0.4)


@pytest.mark.parametrize("method", [{"variance": "jackknife"}, {"replicates": 800}])
def test_replicates_show_the_chance_in_the_answers_of_a_census(method):
    frames = each(FRAMES, lambda table: _unsure(table).with_columns(pi=1.0, r=pl.col("id") % 8 > 0))
    for options in ({}, {"respondent": "r", "population_size": 500}):
        options |= {"estimator": "sm", "misclassification": RATES, "unknown_membership": "average"}
        close(figures(frames, **options, **method), figures(frames, **options), 0.08)


def test_a_strong_correction_warns_of_negative_weights():
    assert "negative_weights" in codes(report(FRAMES, misclassification=rates(("A", "A+B", "A", 0.6))))


@pytest.mark.parametrize(
    ("frames", "options", "code", "words", "status"),
    [
        (
            FRAMES,
            {"misclassification": rates(("A", "A+B", "A", 0.4), ("A", "A", "A+B", 0.6))},
            "bad_misclassification",
            "inverted",
            3,
        ),
        (
            FRAMES,
            {"misclassification": rates(("A", "A+B", "A", 0.6), ("A", "A+B", "A+C", 0.6))},
            "bad_misclassification",
            "sum to 1",
            3,
        ),
        (
            FRAMES,
            {"misclassification": rates(("A", "A+B", "B", 0.1))},
            "bad_misclassification",
            "lacks the frame",
            3,
        ),
        (
            FRAMES,
            {"misclassification": rates(("A", "A+D", "A", 0.1))},
            "bad_misclassification",
            "no set of frames",
            3,
        ),
        (
            FRAMES,
            {"misclassification": rates(("A", "A+B", "A", 15))},
            "bad_misclassification",
            "fractions",
            3,
        ),
        (FULL, {"estimator": "pm"}, "estimator_not_applicable", "sm, hartley, rate", 2),
        (FRAMES, {"frame_size": frame_sizes(UNITS)}, "option_not_used", "true frames", 2),
        (basic(FULL), {}, "estimator_not_applicable", "which frames each row reports", 3),
    ],
)
def test_what_cannot_be_corrected_is_refused(frames, options, code, words, status):
    with refused(code, words, exit_code=status):
        report(frames, **{"misclassification": RATES} | options)


def test_compare_shows_what_such_rates_would_do():
    def lines(missed, invented):
        for frame in "ABC":
            sets = [{frame, *own} for size in range(3) for own in combinations(set("ABC") - {frame}, size)]
            for true, said in product(sets, sets):
                chances = [
                    (1 - missed if q in said else missed)
                    if q in true
                    else (invented if q in said else 1 - invented)
                    for q in set("ABC") - {frame}
                ]
                yield frame, "+".join(true), "+".join(said), np.prod(chances)

    points = mfweight.compare(FRAMES, report="r.html").to_dict()["sensitivity"]
    assert len(points) == 8
    for point in points:
        table = rates(*lines(*(point["rate"] * (point["error"] == own) for own in ("missed", "invented"))))
        close(
            [point["estimate"], point["se"]],
            figures(FRAMES, estimator=point["estimator"], misclassification=table)[0],
            1e-8,
        )


def _unsure(table):
    return table.with_columns(pl.when(pl.col("id") % 6 > 0).then(pl.col("^(in|pi)_.*$")).name.keep())


UNSURE, AVERAGE = each(FULL, _unsure), {"unknown_membership": "average", "membership_class": "sex"}


@pytest.mark.parametrize("estimator", ["sm", "pm", "rate", "hartley", "crossfit", "screening"])
def test_a_row_without_an_answer_takes_its_classs_mean_share(estimator):
    rows = weighted(UNSURE, estimator=estimator, **AVERAGE).with_columns(told=pl.col("id") % 6 > 0)
    mean = (pl.col("mf_weight").filter("told").sum() / (1 / pl.col("pi")).filter("told").sum()).over(
        "mf_frame", "sex"
    )
    silent = rows.with_columns(mean=mean).filter(~pl.col("told"))
    close(silent["mf_alpha"], silent["mean"])
    close(silent["mf_weight"], silent["mean"] / silent["pi"])
    assert silent["mf_multiplicity"].is_null().all()


@pytest.mark.parametrize(
    "more", [{}, {"respondent": "r", "derive": {"r": "id % 5 > 0"}, "calibrate": margins(UNITS, "region")}]
)
def test_the_mean_share_is_linearised(more):
    options = {"estimator": "sm", "stat": ["size", "total", "mean"], "by": "sex"} | AVERAGE | more
    close(figures(UNSURE, **options), figures(UNSURE, variance="jackknife", **options), 0.015)


def test_rows_without_an_answer_are_counted_and_need_the_option():
    found = report(UNSURE, **AVERAGE)
    assert [own["unknown_membership"] for own in found["frames"]] == [
        (table["id"] % 6 == 0).sum() for table in UNSURE.values()
    ]
    assert not codes(found)
    with refused("no_overlap_information", "--unknown-membership average"):
        report(UNSURE)
    with refused("no_overlap_information", "no row knows its frames"):
        report(UNSURE, unknown_membership="average", membership_class="g", derive={"g": "id % 6"})
    with refused("estimator_not_applicable", "every row to know"):
        report(UNSURE, estimator="fb", **AVERAGE)


TOWNS = pl.DataFrame(
    {
        "psu": np.repeat([1, 2, 3], 4),
        "in_A": [1, 1, 0, 0, 1, 1, 1, 0, 1, 1, 0, 0],
        "in_B": [0, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1],
        "y": np.arange(12.0) ** 2,
    }
).with_row_index("id")


def test_frames_drawn_in_the_same_towns_have_an_unbiased_variance():
    outcomes = []
    for towns, chance in simple([1, 2, 3], 2):
        listed = {
            (frame, town): TOWNS.filter(pl.col(f"in_{frame}") == 1, psu=town)
            for frame in "AB"
            for town in towns
        }
        for drawn, within in independent(
            *(simple([(key, row) for row in range(len(own))], 2) for key, own in listed.items())
        ):
            rows = pl.concat(
                listed[key][row].with_columns(
                    frame=pl.lit(key[0]), fpc=3, fpc2=len(listed[key]), pi=2 / 3 * 2 / len(listed[key])
                )
                for key, row in drawn
            )
            outcomes.append((chance * within, only(rows, estimator="sm", shared_psu=True)))
    assert_unbiased(outcomes, TOWNS["y"].sum())


def _in_towns(table):
    return table.with_columns(psu=pl.col("id") % 9).with_columns(pl.col("y") * (1 + pl.col("psu") / 4))


SHARED = each(FRAMES, _in_towns)


@pytest.mark.parametrize("method", [{}, {"variance": "jackknife"}, {"replicates": 40}])
def test_shared_psus_are_those_of_the_stacked_rows(method):
    rows = weighted(SHARED, estimator="sm", shared_psu=True, **method)
    assert rows["mf_psu"].n_unique() == 18 and rows["mf_stratum"].n_unique() == 2
    stacked = rows.select("y", "sex", "stratum", "psu", design_weight="mf_weight")
    options = {"stat": ["total", "mean"], "by": "sex"} | method
    ours, theirs = report(SHARED, estimator="sm", shared_psu=True, **options), report(stacked, **options)
    for key in ("estimate", "se", "df"):
        close([row[key] for row in ours["estimates"]], [row[key] for row in theirs["estimates"]])
    close(sum(ours["estimates"][0]["variance_by_frame"].values()), ours["estimates"][0]["variance"])


def test_supplied_replicates_of_shared_psus_move_together():
    def deleting(table):
        return table.with_columns(
            **{f"w{town}": (pl.col("psu") != town) * 9 / 8 / pl.col("pi") for town in range(9)}
        ).drop("stratum")

    frames, options = each(SHARED, deleting), {"estimator": "sm", "shared_psu": True}
    supplied = only(
        each(frames, lambda table: table.drop("psu")), replicate_weights="w", replicate_type="jk1", **options
    )
    close([supplied["se"], supplied["df"]], [only(frames, **options)["se"], 8])


@pytest.mark.parametrize("estimator", ["rate", "hartley", "crossfit", "fb", "pml"])
def test_every_step_works_with_shared_psus(estimator):
    frames = each(SHARED, lambda table: table.with_columns(fpc=30, fpc2=2000, r=pl.col("id") % 7 > 0))
    options = {
        "estimator": estimator,
        "shared_psu": True,
        "respondent": "r",
        "calibrate": margins(UNITS, "sex"),
    }
    options |= {"frame_size": frame_sizes(UNITS)} if estimator == "pml" else {}
    for method in ({"variance": "jackknife", "replicates": 60}, {"replicates": 100}):
        ratio = only(frames, **options, **method)["se"] / only(frames, **options)["se"]
        # Replicates also show how unsteady shares are that were optimised on 18 PSUs.
        assert 0.75 < ratio < (1.35 if estimator in ("rate", "pml") else 2.5)


def test_frames_that_share_no_psu_are_refused():
    apart = {name: table.with_columns(psu=name + pl.col("psu").cast(str)) for name, table in SHARED.items()}
    with refused("design_conflict", "no PSU holds rows of two frames"):
        report(apart, shared_psu=True)
    with refused("design_conflict", "needs PSUs in every frame", exit_code=2):
        report(FRAMES, shared_psu=True)


def test_a_rows_own_value_never_moves_its_crossfit_share():
    def share(frames, estimator):
        return weighted(frames, estimator=estimator)["mf_alpha"][row]

    row = (FRAMES["A"]["in_B"] == 1).arg_max()
    moved = FRAMES | {"A": FRAMES["A"].with_columns(FRAMES["A"]["y"].clone().scatter(row, 900.0))}
    close(share(moved, "crossfit"), share(FRAMES, "crossfit"))
    assert share(moved, "hartley") < 0.8 * share(FRAMES, "hartley")
    assert (
        weighted(FRAMES, estimator="crossfit")
        .group_by("mf_frame", "in_A", "in_B", "in_C")
        .agg(pl.col("mf_alpha").round(9).n_unique())["mf_alpha"]
        .max()
        == 8
    )


def test_crossfit_optimises_the_calibrated_estimate():
    frames, units = synthetic(2, rows=1500, size=20_000)
    # Frame A's overlap rows are noisy in x, which the target explains, and frame B's in what it does not.
    first, second = (
        np.random.default_rng(seed).normal(size=(2, len(own))) for seed, own in enumerate(frames.values())
    )
    frames = {
        "A": frames["A"]
        .with_columns(x=pl.col("x") + 40 * pl.Series(first[0]) * pl.col("in_B"))
        .with_columns(y=2 * pl.col("x") + pl.Series(first[1])),
        "B": frames["B"].with_columns(y=2 * pl.col("x") + 5 * pl.Series(second[0])),
    }
    options = {
        "calibrate": pl.DataFrame({"variable": ["x"], "total": [units["x"].sum()]}),
        "distance": "linear",
    }
    hartley, crossfit = (report(frames, estimator=name, **options) for name in ("hartley", "crossfit"))
    assert [own["estimator"]["parameters"]["optimized"] for own in (hartley, crossfit)] == [
        "before calibration",
        "after calibration",
    ]
    best = min(only(frames, theta={"A": theta}, **options)["se"] for theta in np.linspace(0, 1, 11))
    assert crossfit["estimates"][0]["se"] < 1.02 * best < 0.8 * hartley["estimates"][0]["se"]
