"""compare and inspect."""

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
