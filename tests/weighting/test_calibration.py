"""Calibration, nonresponse and trimming."""

import numpy as np
import polars as pl
import pytest
from helpers import (
    basic,
    changed,
    close,
    codes,
    each,
    figures,
    frame_sizes,
    margins,
    only,
    refused,
    report,
    synthetic,
    weighted,
    write,
)

FRAMES, UNITS = synthetic(rows=400)
MARGINS = margins(UNITS, "region", "sex")


def targets(*rows):
    schema = {"variable": str, "level": str, "total": float, "frame": str}
    return pl.DataFrame([(*row, None)[:4] for row in rows], schema, orient="row")


EVERYTHING = pl.concat(
    [MARGINS, targets(("x", None, UNITS["x"].sum()), ("x", None, UNITS.filter(in_B=1)["x"].sum(), "B"))],
    how="diagonal",
)
DISTANCES = [{"distance": "raking"}, {"distance": "linear"}, {"distance": "el"}, {"bounds": (0.6, 1.5)}]


def design_matrix(rows):
    levels = [rows[name] == level for name, level, _ in MARGINS.rows()]
    return np.column_stack([*levels, rows["x"], rows["x"] * rows["in_B"]]).astype(float)


@pytest.mark.parametrize("estimator", ["sm", "cm", "nm", "hartley", "fb", "screening"])
@pytest.mark.parametrize("distance", DISTANCES, ids=str)
def test_targets_are_met(estimator, distance):
    overlap = UNITS.filter(in_A=1, in_C=1).height
    rows = weighted(
        FRAMES,
        estimator=estimator,
        calibrate=EVERYTHING,
        frame_size=frame_sizes(UNITS),
        overlap_size={"A+C": overlap},
        **distance,
    )
    weight = rows["mf_weight"].to_numpy()
    close(weight @ design_matrix(rows), EVERYTHING["total"], 1e-8)
    close(weight @ rows.select("in_A", "in_B", "in_C").to_numpy(), list(frame_sizes(UNITS).values()), 1e-8)
    close(weight @ (rows["in_A"] * rows["in_C"]).to_numpy(), overlap, 1e-8)


@pytest.mark.parametrize(
    ("distance", "score"),
    [
        ({"distance": "raking"}, np.log),
        ({"distance": "linear"}, lambda g: g - 1),
        ({"distance": "el"}, lambda g: 1 - 1 / g),
        ({"bounds": (0.6, 1.5)}, lambda g: np.log((g - 0.6) / (1.5 - g))),
    ],
)
def test_ratios_have_the_form_of_their_distance(distance, score):
    rows = weighted(FRAMES, calibrate=EVERYTHING, **distance)
    scores, columns = (
        score((rows["mf_weight"] * rows["pi"] / rows["mf_alpha"]).to_numpy()),
        design_matrix(rows),
    )
    assert scores.std() > 0.01
    assert np.abs(scores - columns @ np.linalg.lstsq(columns, scores)[0]).max() < 1e-9


def test_group_variances_are_those_of_the_dense_residuals():
    rows = weighted(FRAMES, calibrate=EVERYTHING)
    before, final, columns = (
        (rows["mf_alpha"] / rows["pi"]).to_numpy(),
        rows["mf_weight"],
        design_matrix(rows),
    )
    for row in report(FRAMES, calibrate=EVERYTHING, by=["region", "stratum"])["estimates"]:
        inside = (rows["region"] == row["group"]["region"]) & (
            rows["stratum"] == int(row["group"]["stratum"])
        )
        y, root = (rows["y"] * inside).to_numpy(), np.sqrt(before)
        residual = y - columns @ np.linalg.lstsq(columns * root[:, None], y * root)[0]
        parts = rows.with_columns(z=final * residual).group_by("mf_stratum")
        close(row["variance"], parts.agg(v=(1 - pl.first("pi")) * pl.len() * pl.var("z"))["v"].sum(), 1e-8)


@pytest.mark.parametrize(
    "variance", [{}, {"variance": "jackknife", "replicates": 30}, {"replicates": 20}], ids=str
)
def test_a_calibration_variable_has_no_standard_error(variance):
    found = np.vstack(
        [
            figures(FRAMES, y="x", calibrate=EVERYTHING, **variance),
            figures(FRAMES, stat="size", by="region", calibrate=EVERYTHING, **variance),
        ]
    )
    assert (found[:, 1] < 1e-8 * found[:, 0]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"calibrate": EVERYTHING},
        {"calibrate": MARGINS, "distance": "el", "estimator": "nm"},
        {"estimator": "pml", "frame_size": frame_sizes(UNITS)},
        {"estimator": "mrak", "frame_size": frame_sizes(UNITS)},
        {"estimator": "fb"},
        {"estimator": "sm", "agree_on": ["size", "x"], "distance": "linear"},
        {"respondent": "answered", "nonresponse_class": "sex"},
        {"respondent": "answered", "nonresponse_class": "sex", "calibrate": EVERYTHING, "estimator": "ess"},
    ],
    ids=lambda options: "-".join(options),
)
def test_linearised_and_jackknife_standard_errors_agree(options):
    frames = each(FRAMES, lambda table: table.with_columns(answered=pl.col("id") % 4 > 0))
    options = options | {"stat": ["total", "mean"], "by": "stratum"}
    close(figures(frames, variance="jackknife", **options), figures(frames, **options), 0.04)


def test_crossed_margins_and_shares():
    cells = UNITS.group_by("region", "sex").len().rows()
    shares = targets(*(("region*sex", f"{region}*{sex}", n / UNITS.height) for region, sex, n in cells))
    found = figures(FRAMES, calibrate=shares, population_size=UNITS.height, stat="size", by=["region", "sex"])
    close(found[:, 0], [n for *_, n in sorted(cells)], 1e-8)
    # Without a size, the weights keep their sum.
    kept = figures(FRAMES, calibrate=shares, stat="size", by=["region", "sex"])[:, 0]
    close(kept, found[:, 0] * only(FRAMES, stat="size")["estimate"] / UNITS.height, 1e-8)


def test_the_report_shows_each_target_before_and_after():
    found = report(FRAMES, calibrate=MARGINS)
    (female,) = (target for target in found["calibration"]["targets"] if target["level"] == "f")
    close(female["before"], only(FRAMES, stat="size", where="sex = 'f'")["estimate"])
    close([female["target"], female["after"]], [UNITS.filter(sex="f").height] * 2, 1e-8)
    assert [step["step"] for step in found["weights"]["steps"]] == ["design", "shares", "calibration"]


@pytest.mark.parametrize("distance", ["linear", "el"])
def test_frames_agree_on_each_overlaps_total(distance):
    rows = weighted(FRAMES, estimator="sm", agree_on="y", distance=distance)
    own = rows.group_by("in_A", "in_B", "in_C", "mf_frame").agg(
        total=(pl.col("y") * pl.col("mf_weight") / pl.col("mf_alpha")).sum()
    )
    close(own.select(pl.mean("total").over("in_A", "in_B", "in_C"))["total"], own["total"], 1e-8)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (
            {"calibrate": pl.concat([margins(UNITS, "sex"), targets(("sex", "u", 5)).drop("frame")])},
            "target_without_rows",
            "sex = u",
        ),
        ({"calibrate": MARGINS[1:3]}, "level_without_target", "region = east"),
        (
            {"calibrate": changed(MARGINS, "total", 0, MARGINS["total"][0] + 70)},
            "margins_differ",
            "off by -70",
        ),
        ({"calibrate": MARGINS, "bounds": (0.999, 1.001)}, "bounds_not_met", "off by"),
        ({"calibrate": targets(("x", None, -5))}, "no_convergence", "the total of x"),
        ({"calibrate": MARGINS, "trim": 2}, "bounds_not_met", "--trim"),
        ({"calibrate": targets(("x", None, 7e4), ("x", None, 8e4))}, "targets_conflict", "the total of x"),
        ({"calibrate": targets(("sx", "f", 5))}, "unknown_column", "Did you mean 'sex'"),
    ],
)
def test_failures_are_loud_and_write_nothing(options, code, words, tmp_path):
    with refused(code, words):
        report(FRAMES, out_dir="out", **options)
    assert not list(tmp_path.iterdir())


def test_calibration_needs_its_variables_and_memberships():
    with refused("missing_value", "'sex'", lines=[4]):
        report(FRAMES | {"B": changed(FRAMES["B"], "sex", 3, None)}, calibrate=MARGINS)
    with refused("needs_information", "in_<frame>"):
        report(basic(FRAMES), frame_size={"A": 4000})


@pytest.mark.parametrize(
    ("content", "code", "option", "value"),
    [
        ('variable,level,total\nsex,f,"2,900"\nsex,m,"3,100"\n', "ambiguous_decimal", "decimal", "."),
        (
            "variable,level,total,source\nsex,f,2900,перепись\nsex,m,3100,перепись\n".encode("cp1251"),
            "unknown_encoding",
            "encoding",
            "cp1251",
        ),
    ],
)
def test_the_targets_file_has_reading_options_of_its_own(content, code, option, value):
    write("t.csv", content)
    with refused(code, f"--{option} targets="):
        report(FRAMES, calibrate="t.csv")
    settled = only(FRAMES, calibrate="t.csv", stat="size", **{option: {"targets": value}})
    close(settled["estimate"], 6000, 1e-8)


def test_a_bad_total_is_not_answered_with_na_which_never_reaches_the_targets():
    write("t.csv", "variable,level,total\nsex,f,2900\nsex,m,unknown\n")
    with refused("not_a_number", "Fix: Correct the cell.", lines=[3]):
        report(FRAMES, calibrate="t.csv")


def test_negative_weights_warn():
    far = pl.concat([MARGINS, targets(("x", None, 1.6 * UNITS["x"].sum())).drop("frame")])
    assert "negative_weights" in codes(report(FRAMES, calibrate=far, distance="linear"))


def test_respondents_take_over_their_class_in_each_frame():
    answered = pl.col("id") % 3 > 0
    frames = each(
        FRAMES, lambda t: t.with_columns(pl.when(answered).then(pl.col("y", "^in_.*$")), r=answered)
    )
    rows = weighted(frames, respondent="r", nonresponse_class="sex", estimator="sm")
    design, within = 1 / pl.col("pi"), ["mf_frame", "sex"]
    factor = design.sum().over(within) / (design * answered).sum().over(within)
    close(
        rows["mf_weight"],
        rows.select((design * factor / pl.sum_horizontal("^in_.*$") * answered).fill_nan(0)).to_series(),
    )
    found = only(frames, respondent="r", nonresponse_class="sex", estimator="sm")
    close(found["estimate"], (rows["y"] * rows["mf_weight"]).sum())
    with refused("no_respondents", "sex = f"):
        report(
            each(frames, lambda t: t.with_columns(r=answered & (pl.col("sex") == "m"))),
            respondent="r",
            nonresponse_class="sex",
        )


def test_trimming_keeps_the_targets_or_else_the_sum():
    loose = weighted(FRAMES, calibrate=EVERYTHING)["mf_weight"]
    high, low = loose.quantile(0.9), loose.quantile(0.1)
    rows = weighted(FRAMES, calibrate=EVERYTHING, trim=high, trim_below=low)
    assert (rows["mf_weight"].min(), rows["mf_weight"].max()) == pytest.approx((low, high))
    close(rows["mf_weight"].to_numpy() @ design_matrix(rows), EVERYTHING["total"], 1e-8)
    plain, trimmed = weighted(FRAMES)["mf_weight"], weighted(FRAMES, trim="1.5x")["mf_weight"]
    close([trimmed.sum(), trimmed.max()], [plain.sum(), 1.5 * plain.median()], 1e-8)
    assert report(FRAMES, trim="1.5x")["variance"]["held_fixed"] == []


@pytest.mark.parametrize("options", [{}, {"trim": "2.2x"}, {"estimator": "hartley"}], ids=str)
def test_exported_replicates_meet_the_targets(options):
    rows = weighted(FRAMES, calibrate=EVERYTHING, replicates=8, **options)
    totals = rows.select("^mf_rep_.*$").to_numpy().T @ design_matrix(rows)
    close(totals, np.tile(EVERYTHING["total"], (8, 1)), 1e-8)


def test_failed_replicates_are_counted():
    rare = each(FRAMES, lambda table: table.with_columns(rare=pl.lit("no")))
    rare["A"] = changed(changed(rare["A"], "rare", 0, "yes"), "rare", 1, "yes")
    rare = each(rare, lambda table: table.with_columns(psu=pl.int_range(pl.len())))
    found = report(rare, calibrate=targets(("rare", "yes", 12), ("rare", "no", 5988)), replicates=60)
    assert 0 < found["variance"]["failed_replicates"] < 30
    assert "replicates_failed" in codes(found)
