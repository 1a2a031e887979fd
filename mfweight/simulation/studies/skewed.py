"""The coverage study's steps and designs on skewed variables and small groups, under both intervals."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.reporting.document import fixed
from mfweight.simulation.scenario import Study, merged, summary
from mfweight.simulation.studies.coverage import DESIGNS, SCENARIO, STEPS, VARIABLES, is_possible

# The frames have 1,000 rows together.
_SMALL_GROUP = {"group": 0.05, "group_of_psus": False}
_VERY_SKEWED = {"model": "lognormal", "parameters": [1, 1.6]}
CASES: dict[str, dict[str, Any]] = {
    "normal, 50 rows": {"population": VARIABLES["symmetric"]} | _SMALL_GROUP,
    "σ = 1, 50 rows": {"population": VARIABLES["skewed"]} | _SMALL_GROUP,
    "σ = 1.6, 50 rows": {"population": _VERY_SKEWED} | _SMALL_GROUP,
    "σ = 1.6, all rows": {"population": _VERY_SKEWED},
    "5% cases, 200 rows": {"population": VARIABLES["rare"]} | _SMALL_GROUP | {"group": 0.2},
}
_METHODS = ("analytic", "analytic skewed")


def coverage_skewed() -> Study:
    """Each step meets each case, and the designs rotate."""
    settings = []
    for (row, step), (column, case) in product(enumerate(STEPS), enumerate(CASES)):
        design = list(DESIGNS)[(row + column) % len(DESIGNS)]
        design = design if is_possible(step, design) else "two-stage"
        entry = CASES[case] | {"name": f"{step} / {case} / {design}"}
        settings.append(merged(merged(DESIGNS[design], STEPS[step]), entry))
    scenario = SCENARIO | {
        "title": "The t and the skewed interval, on synthetic two-frame populations.",
        "statistics": ["total", "mean", "ratio"],
        "variances": list(_METHODS),
        "runs": 200,
    }
    return Study(scenario | {"settings": settings}, _summarise)


def _tails(scores: Sequence[Score]) -> list[str]:
    """For each interval: the mean coverage, how often it lay too low and too high, and the least coverage."""
    cells = []
    for method in _METHODS:
        figures = 100 * np.array(
            [[row.coverage, row.too_low, row.too_high] for row in scores if row.variance_method == method]
        )
        cells += [fixed(value, 1) for value in (*figures.mean(axis=0), figures[:, 0].min())]
    return cells


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    header = [
        "t: % covered",
        "too low",
        "too high",
        "least",
        "skewed: % covered",
        "too low",
        "too high",
        "least",
    ]
    return [
        summary(
            f"By {name}",
            [name, *header],
            [
                [key, *_tails([row for row in results if row.setting.split(" / ")[place] == key])]
                for key in keys
            ],
        )
        for name, place, keys in (("case", 1, CASES), ("step", 0, STEPS))
    ]
