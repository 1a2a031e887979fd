"""Every weighting step crossed with every design, statistic, variance method and kind of variable."""

from collections import Counter
from itertools import product
from typing import Any

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.reporting.document import fixed
from mfweight.simulation.scenario import Study, merged, summary

_RESPONSE = {"response": [0.5, 0.65, 0.8]}
STEPS: dict[str, dict[str, Any]] = {
    "sm": {"estimators": ["sm"]},
    "pm": {"frames": {name: {"information": "full"} for name in "AB"}},
    "rate": {},
    "nonresponse": _RESPONSE,
    "raking": {"calibrate": ["classes", "frames"]},
    "numeric target": {"calibrate": ["classes", "x"]},
    "trimming": {"trim": "1.8x"},
    "group": {"group": 0.4, "group_of_psus": True},
    "all steps": _RESPONSE | {"calibrate": ["classes", "frames"], "trim": "3x", "group": 0.6},
    "crossfit": {"estimators": ["crossfit"], "calibrate": ["classes"]},
    "wrong answers": {"misclassified": 0.08, "corrected": True},
    "no answer": {"unknown": 0.05, "calibrate": ["classes"]},
    "same weight": _RESPONSE | {"household_size": 10, "calibrate": ["classes"]},
    "screening": {"estimators": ["screening"], "calibrate": ["classes"]},
    "subgroup shares": {"calibrate": ["subgroup"]},
    "propensities": _RESPONSE | {"propensity": "inverse"},
    "propensity classes": _RESPONSE | {"propensity": "classes", "calibrate": ["classes"]},
    "benchmark": {"calibrate": ["classes"], "benchmark": 1000},
    "opt-in, blended": {"opt_in": {"n": 600}, "calibrate": ["classes"]},
    "opt-in alone": {"opt_in": {"n": 600, "alone": True}, "benchmark": 1000},
}


def _frames(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {"frames": {"A": first, "B": second}}


DESIGNS: dict[str, dict[str, Any]] = {
    "stratified": _frames({"design": "stratified"}, {"design": "stratified"}),
    "unequal": _frames({"design": "rao-sampford"}, {}) | {"population": {"size": 6000}},
    "two-stage": _frames({"design": "two-stage", "psus": 60}, {"design": "two-stage", "psus": 40}),
    "take-all": _frames({"take_all": 0.1}, {"design": "stratified"}) | {"population": {"size": 2000}},
    "shared PSUs": _frames({"design": "two-stage", "psus": 50}, {"design": "two-stage", "psus": 50})
    | {"shared_psu": True},
}
VARIABLES: dict[str, dict[str, Any]] = {
    "symmetric": {"model": "normal"},
    "skewed": {"model": "lognormal", "parameters": [1, 1]},
    "rare": {"model": "binary", "parameters": [0.05], "psu_effect": 0, "overlap_effect": 0},
}
VARIANCES = ("analytic", "bootstrap", "jackknife")
STATISTICS = (
    "size",
    "total",
    "mean",
    "ratio",
    "proportion",
    "quantile",
    "difference",
    "slope",
    "rao-scott",
    "wald",
)
INTERVALS = ("t", "korn-graubard", "wilson")
_BIAS, _LOWEST, _HIGHEST = 0.005, 0.93, 0.97
SCENARIO: dict[str, Any] = {
    "title": "Bias and coverage of the defaults, on synthetic two-frame populations.",
    "runs": 600,
    "estimators": ["auto"],
    "population": {
        "size": 20_000,
        "strata": 4,
        "psu_size": 40,
        "psu_effect": 0.1,
        "overlap_effect": 0.2,
        "x_correlation": 0.5,
    },
    "frames": {
        "A": {"coverage": 0.7, "n": 600, "information": "partial"},
        "B": {"coverage": 0.6, "n": 400, "information": "partial"},
    },
}


def is_possible(step: str, design: str) -> bool:
    return not ("opt_in" in STEPS[step] and DESIGNS[design].get("shared_psu"))


def coverage() -> Study:
    """Each step meets each design once. Variables, variance methods and intervals rotate so that every pair
    occurs.
    """
    settings = []
    for (row, step), (column, design) in product(enumerate(STEPS), enumerate(DESIGNS)):
        if not is_possible(step, design):
            continue
        variable, variance = list(VARIABLES)[(row + column) % 3], VARIANCES[(row // 3 + column) % 3]
        entry: dict[str, Any] = {
            "name": f"{step} / {design} / {variable} / {variance}",
            "population": VARIABLES[variable],
            "variances": [variance],
            "interval": INTERVALS[(row + 2 * column) % 3],
            # The median of a 0/1 variable says nothing.
            "statistics": [name for name in STATISTICS if (name, variable) != ("quantile", "rare")],
        }
        entry |= {} if variance == "analytic" else {"replicates": 20 if step == "crossfit" else 50}
        settings.append(merged(merged(DESIGNS[design], STEPS[step]), entry))
    return Study(SCENARIO | {"settings": settings}, _summarise)


def _is_fixed(row: Score) -> bool:
    return row.relative_rmse is not None and row.relative_rmse < 1e-8


def verdict(row: Score) -> str:
    """Goals are met within two Monte Carlo errors. A size that calibration fixes has no error to cover."""
    unbiased = abs(row.relative_bias or 0) <= _BIAS + 2 * (row.relative_bias_mc_error or 0)
    slack = 2 * (row.coverage_mc_error or 0)
    if unbiased and (_is_fixed(row) or _LOWEST - slack <= (row.coverage or 0) <= _HIGHEST + slack):
        return "met"
    quiet = (row.silent_misses or 0) <= 1 - _LOWEST + 2 * (row.silent_misses_mc_error or 0)
    return "warned" if quiet and (row.warned or 0) >= 0.5 else "missed"


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    """The verdicts on the intervals, counted by weighting step."""
    steps = []
    for step in STEPS:
        scores = [row for row in results if row.setting.startswith(f"{step} /")]
        verdicts = Counter(map(verdict, scores))
        varying = [100 * (row.coverage or 0) for row in scores if not _is_fixed(row)]
        bias = max(
            abs(100 * (row.relative_bias or 0)) for row in scores if row.measure in ("size", "total", "mean")
        )
        figures = [fixed(bias, 2), fixed(min(varying), 1), fixed(max(varying), 1)]
        steps.append([step, *(str(verdicts[name]) for name in ("met", "warned", "missed")), *figures])
    others = [
        [
            row.setting,
            row.measure,
            verdict(row),
            fixed(100 * (row.relative_bias or 0), 2),
            fixed(100 * (row.coverage or 0), 1),
            fixed(100 * (row.warned or 0), 0),
        ]
        for row in results
        if verdict(row) != "met"
    ]
    return [
        summary(
            "Cells by step",
            [
                "step",
                "met",
                "warned",
                "missed",
                "largest % bias of a total or mean",
                "lowest % coverage",
                "highest",
            ],
            steps,
        ),
        summary(
            "Cells that do not meet the goals",
            ["setting", "statistic", "verdict", "% bias", "% coverage", "% warned"],
            others,
            3,
        ),
    ]
