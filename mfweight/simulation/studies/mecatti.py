"""Mecatti (2007), section 4 and tables 1 to 7. Her SF is pm, and her multiplicity estimator sm."""

from collections.abc import Sequence
from typing import Any

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.reporting.document import fixed
from mfweight.simulation.scenario import Study, summary
from mfweight.simulation.studies.tables import beside, describe, scaled

# The six of her table 3, and one assumed.
COVERAGES = (
    (0.6,) * 3,
    (0.35,) * 3,
    (0.85,) * 3,
    (0.35, 0.4, 0.5),
    (0.8, 0.5, 0.35),
    (0.7, 0.05, 0.95),
    (0.5,) * 3,
)
# Assumed fractions that give the disproportions of her table 2, with the published ratio at each.
FRACTIONS = {
    0.11: ((0.1, 0.225, 0.35), 0.92),
    0.22: ((0.1, 0.35, 0.6), 0.81),
    0.31: ((0.1, 0.45, 0.8), 0.68),
    0.40: ((0.05, 0.5, 0.95), 0.57),
}
_STEEP, _MIDDLE, _EVEN = (0.01, 0.95, 0.15), (0.8, 0.2, 0.5), (0.7, 0.8, 0.6)
TABLE_3 = (
    (0, _STEEP, 0.26), (1, _MIDDLE, 0.54), (2, _STEEP, 0.71), (3, _EVEN, 0.96), (2, _MIDDLE, 1.01),
    (0, _EVEN, 1.09), (4, _STEEP, 1.22), (3, _STEEP, 1.63), (5, _EVEN, 2.09), (5, _MIDDLE, 5.79),
)  # fmt: skip
RIVALS = ("pm", "sfrak", "pml")
# Mean, minimum and maximum.
TABLE_4 = {
    "sm": (0, 0, 0),
    "pm": (2.588, 0.83, 7.02),
    "sfrak": (1.7632, 0.73, 4),
    "pml": (2.7352, 0.23, 4.67),
}
TABLE_5 = {
    (0, "sfrak"): (1.43, 0.69, 3.21), (0, "pml"): (1.41, 0.72, 3.30),
    (0.01, "pm"): (0.39, 0.13, 0.71), (0.01, "sfrak"): (0.78, 0.13, 1.98), (0.01, "pml"): (0.77, 0.14, 1.94),
}  # fmt: skip
# By rate of misclassification: the rivals' % bias, and sm's MSE over theirs.
TABLES_6_7 = {
    0: ((0, 0, 0), (0.64, 3.21, 3.3)),
    0.01: ((2.57, 1.38, 4.3), (0.26, 1.04, 1.1)),
    0.05: ((13.57, 7.15, 2.75), (0.02, 0.06, 0.37)),
    0.1: ((17.8, 14.14, 4.56), (0.01, 0.02, 0.15)),
    0.2: ((25, 25, 6), (0.004, 0.004, 0.08)),
    0.5: ((144, 68, 39), (0, 0.001, 0.006)),
}


def _name(coverage: Sequence[float], fractions: Sequence[float], rate: float = 0) -> str:
    return f"coverage {'/'.join(map(str, coverage))}, fractions {'/'.join(map(str, fractions))}" + (
        f", {rate:.0%} misclassified" if rate else ""
    )


def mecatti() -> Study:
    """Mecatti's (2007) study of the multiplicity estimator."""
    wanted: dict[tuple[Any, ...], list[str]] = {
        (coverage, fractions, rate): ["sm", *RIVALS]
        for coverage in COVERAGES
        for fractions, _ in FRACTIONS.values()
        for rate in (0, 0.01)
    }
    wanted |= {(COVERAGES[index], fractions, 0): ["mrak", "sfrak"] for index, fractions, _ in TABLE_3}
    wanted |= {(COVERAGES[2], _EVEN, rate): ["sm", *RIVALS] for rate in TABLES_6_7}
    settings = [
        {
            "name": _name(coverage, fractions, rate),
            "estimators": estimators,
            "misclassified": rate,
            "frames": {
                name: {"coverage": c, "fraction": f}
                for name, c, f in zip("ABC", coverage, fractions, strict=True)
            },
        }
        for (coverage, fractions, rate), estimators in wanted.items()
    ]
    worst = [
        entry
        for entry in settings
        if entry["name"] in {_name(COVERAGES[2], _EVEN, rate) for rate in TABLES_6_7 if rate}
    ]
    settings += [
        entry | {"name": f"{entry['name']}, corrected", "estimators": ["sm"], "corrected": True}
        for entry in worst
    ]
    title = "Mecatti (2007): synthetic three-frame populations of 1,200. Published figures are in brackets."
    scenario = {
        "title": title,
        "runs": 1000,
        "misclassification": "largest-domain",
        "population": {"size": 1200, "parameters": [1.5, 2]},
    }
    return Study(scenario | {"settings": settings}, _summarise)


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    """Our results beside the published ones."""
    rows = {(row.setting, row.estimator): row for row in results}

    def mse(setting: str, estimator: str) -> float | None:
        row = rows.get((setting, estimator))
        return (row.exact_variance or row.mse) if row else None

    def ratio(top: float | None, bottom: float | None) -> float | None:
        return top / bottom if top and bottom else None

    def efficiency(
        coverage: Sequence[float], fractions: Sequence[float], rate: float, rival: str
    ) -> float | None:
        # Her sm is told the true multiplicity whatever the domain, so it is that of the clean sample.
        return ratio(mse(_name(coverage, fractions), "sm"), mse(_name(coverage, fractions, rate), rival))

    def bias(setting: str, estimator: str) -> float | None:
        value = scaled(row.relative_bias) if (row := rows.get((setting, estimator))) else None
        return None if value is None else abs(value)

    def spread(values: Any, published: Sequence[float]) -> list[str]:
        ours = describe(values)
        return [
            beside(ours[key], figure, 2)
            for key, figure in zip(("mean", "min", "max"), published, strict=True)
        ]

    grid = [(coverage, fractions) for coverage in COVERAGES for fractions, _ in FRACTIONS.values()]
    three, worst = ["mean", "min", "max"], (COVERAGES[2], _EVEN)
    by_disproportion = [
        beside(describe(efficiency(c, f, 0, "pm") for c in COVERAGES)["mean"], p, 2)
        for f, p in FRACTIONS.values()
    ]
    raked = [
        [
            _name(COVERAGES[i], f),
            beside(ratio(*(mse(_name(COVERAGES[i], f), e) for e in ("mrak", "sfrak"))), p, 2),
        ]
        for i, f, p in TABLE_3
    ]
    biases = [
        [name, *spread((bias(_name(*entry, 0.01), name) for entry in grid), published)]
        for name, published in TABLE_4.items()
    ]
    efficiencies = [
        [f"{name}, {rate:.0%}", *spread((efficiency(*entry, rate, name) for entry in grid), published)]
        for (rate, name), published in TABLE_5.items()
    ]
    growing_bias = [
        [
            f"{rate:.0%}",
            *(
                beside(bias(_name(*worst, rate), name), p, 2)
                for name, p in zip(("sm", *RIVALS), (0, *published), strict=True)
            ),
        ]
        for rate, (published, _) in TABLES_6_7.items()
    ]
    growing_loss = [
        [
            f"{rate:.0%}",
            *(
                beside(efficiency(*worst, rate, name), p, 3)
                for name, p in zip(RIVALS, published, strict=True)
            ),
        ]
        for rate, (_, published) in TABLES_6_7.items()
    ]
    corrected = []
    for rate in list(TABLES_6_7)[1:]:
        pair = _name(*worst, rate), f"{_name(*worst, rate)}, corrected"
        losses = (fixed(ratio(mse(entry, "sm"), mse(_name(*worst), "sm")), 2) for entry in pair)
        corrected.append(
            [
                f"{rate:.0%}",
                *(fixed(bias(entry, "sm"), 2) for entry in pair),
                *losses,
                fixed(scaled(rows[pair[1], "sm"].coverage), 1),
            ]
        )
    return [
        summary(
            "Table 1: variance of sm over that of pm (exact)",
            ["", *three],
            [
                [
                    "28 populations",
                    *spread((efficiency(*entry, 0, "pm") for entry in grid), (0.7425, 0.52, 0.95)),
                ]
            ],
        ),
        summary(
            "Table 2: the same, by sampling disproportion",
            ["", *(f"{level:.2f}" for level in FRACTIONS)],
            [["mean", *by_disproportion]],
        ),
        summary("Table 3: MSE of mrak over that of sfrak", ["setting", "ratio"], raked),
        summary(
            "Table 4: absolute % bias with 1% misclassified (sm takes m from the wrong domain)",
            ["estimator", *three],
            biases,
        ),
        summary(
            "Table 5: MSE of sm with the true m over the estimator's",
            ["estimator, misclassified", *three],
            efficiencies,
        ),
        summary(
            "Table 6: absolute % bias (sm takes m from the wrong domain)",
            ["misclassified", "sm", *RIVALS],
            growing_bias,
        ),
        summary(
            "Table 7: MSE of sm with the true m over the estimator's",
            ["misclassified", *RIVALS],
            growing_loss,
        ),
        summary(
            "With --misclassification: sm's absolute % bias, and its MSE over that of a clean sample",
            ["misclassified", "bias", "corrected", "MSE", "corrected", "% coverage"],
            corrected,
        ),
    ]
