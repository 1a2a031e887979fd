"""compare and inspect."""

from pathlib import Path

from helpers import PHONES, close, figures, frame_sizes, partial, synthetic

import mfweight

FRAMES, UNITS = synthetic(2)


def test_each_row_is_what_estimate_gives():
    options = {"by": "sex", "frame_size": frame_sizes(UNITS)}
    entries = mfweight.compare(FRAMES, **options).to_dict()["estimators"]
    assert [entry["name"] for entry in entries if entry["automatic"]] == ["pm"]
    simple = figures(FRAMES, estimator="sm", **options)
    for entry in entries:
        alone = figures(FRAMES, estimator=entry["name"], **options)
        close([[row["estimate"], row["se"]] for row in entry["estimates"]], alone)
        close([row["efficiency"] for row in entry["estimates"]], (simple[:, 1] / alone[:, 1]) ** 2)


def test_estimators_that_do_not_apply_have_a_reason():
    for command in (mfweight.compare, mfweight.inspect):
        table = command(partial(FRAMES)).to_polars().filter(applicable=False)
        assert set(table[:, 0]) == {"pm", "cm", "nm", "pml", "sfrak", "mrak"}
        assert table["reason"].str.contains("needs").all()


def test_the_theta_curve_bottoms_out_at_hartleys_share():
    found = mfweight.compare(config=PHONES).to_dict()
    hartley = next(entry for entry in found["estimators"] if entry["name"] == "hartley")
    best = min(found["theta_curve"], key=lambda point: point["se"])
    assert abs(best["theta"] - hartley["parameters"]["shares"][0]["shares"]["landline"]) <= 0.025
    close([best["estimate"], best["se"]], figures(None, config=PHONES, theta={"landline": best["theta"]})[0])


def test_the_curve_names_the_shares_in_use_and_what_they_are_for():
    result = mfweight.compare(config=PHONES, calibrate=PHONES.with_name("targets.csv"), report="r.html")
    shares = {
        own["name"]: own["parameters"]["shares"][0]["shares"]["landline"]
        for own in result.report["estimators"]
        if own["name"] in ("hartley", "crossfit")
    }
    for text in (" ".join(repr(result).split()), Path("r.html").read_text(encoding="utf-8")):
        for name, when in (("hartley", "before"), ("crossfit", "after")):
            assert (
                f"{name} uses {shares[name]:.2f}, optimised for the total of Spend, {when} calibration."
                in text
            )
    best = min(result.report["theta_curve"], key=lambda point: point["se"])["theta"]
    assert abs(shares["crossfit"] - best) < 0.05 < abs(shares["hartley"] - best)
