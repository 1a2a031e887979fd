"""Singh and Mecatti (2011), section 4 and tables 1 to 3."""

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.simulation.scenario import Study, summary
from mfweight.simulation.studies.tables import beside, describe, scaled

ESTIMATORS = ("sm", "pm", "cm", "hm", "hm2", "nm")
# Assumed, since the paper shows them only in figures: the shares of units in two and in three frames.
PATTERNS = {
    "LL1": (0.15, 0.05), "LL2": (0.10, 0.0), "LL3": (0.25, 0.05), "LL4": (0.30, 0.10),
    "AVL1": (0.40, 0.10), "AVL2": (0.25, 0.25), "HL1": (0.50, 0.15), "HL2": (0.60, 0.10),
    "HAV1": (0.40, 0.30), "HAV2": (0.60, 0.20), "HH1": (0.40, 0.50), "HH2": (0.25, 0.70),
}  # fmt: skip
MODELS = {
    "skewed beta": ("beta", [2, 5, 30]),
    "U-shaped beta": ("beta", [0.5, 0.5, 20]),
    "uniform": ("uniform", [0, 20]),
    "normal": ("normal", [10, 2]),
    "gamma": ("gamma", [1.5, 6]),
    "exponential": ("gamma", [1, 10]),
}
# Mean, minimum, median and maximum of the % RRMSE, of the estimate and of its variance estimate.
PUBLISHED = {
    "sm": ((24.57, 9.63, 22.86, 50.34), (371.04, 40.89, 224.63, 1272.62)),
    "pm": ((22.90, 9.62, 20.26, 50.09), (275.83, 31.23, 170.40, 1286.24)),
    "cm": ((23.02, 9.63, 20.50, 50.09), (274.64, 31.16, 170.33, 1284.87)),
    "hm": ((23.45, 9.61, 20.49, 50.34), (309.65, 40.70, 192.27, 1287.08)),
    "hm2": ((23.48, 9.62, 20.57, 50.34), (309.21, 40.77, 191.76, 1286.99)),
    "nm": ((23.39, 10.03, 20.66, 50.19), (272.93, 37.99, 167.48, 1292.89)),
}
# The mean, by the share of probabilities under 1%: none, to 10%, to 20%, more.
PUBLISHED_BY_SMALL = {
    "sm": ((18.53, 23.97, 29.08, 41.81), (144.32, 362.83, 567.27, 706.09)),
    "pm": ((18.78, 22.17, 25.88, 38.43), (141.50, 273.91, 356.21, 678.89)),
    "cm": ((18.90, 22.30, 25.99, 38.50), (140.87, 272.70, 354.68, 676.16)),
    "hm": ((18.53, 23.08, 26.77, 38.75), (145.31, 326.43, 400.83, 662.61)),
    "hm2": ((18.55, 23.11, 26.82, 38.83), (145.27, 326.11, 400.13, 660.07)),
    "nm": ((19.20, 22.73, 26.76, 38.66), (147.16, 267.78, 349.48, 674.40)),
}
_HIDDEN = ", twos hidden"


def singh_mecatti() -> Study:
    """Singh and Mecatti's (2011) study of the multiplicity estimators."""
    populations = [(pattern, model, 100) for pattern in ("LL1", "HL1") for model in MODELS]
    populations += [
        (pattern, "skewed beta", size) for pattern in ("LL1", "LL3", "LL4") for size in (50, 100, 120)
    ][:-1]
    populations += [(pattern, "skewed beta", 100) for pattern in PATTERNS]
    settings = []
    for number, (pattern, model, size) in enumerate(populations, 1):
        two, three = PATTERNS[pattern]
        domains = (
            dict.fromkeys("ABC", (1 - two - three) / 3)
            | dict.fromkeys(("A+B", "A+C", "B+C"), two / 3)
            | {"A+B+C": three}
        )
        population = {
            "size": size,
            "model": MODELS[model][0],
            "parameters": MODELS[model][1],
            "domains": domains,
        }
        equal = max(2, round(0.1 * size * (1 + two + 2 * three) / 3))
        for allocation, sizes in (
            ("proportional", [{"fraction": 0.1}] * 3),
            ("equal", [{"n": equal}] * 3),
            ("uneven", [{"fraction": f} for f in (0.2, 0.05, 0.05)]),
        ):
            name = f"{number} {pattern}, {model}, N={size}, {allocation}"
            shared = {
                "seed": number,
                "population": population,
                "frames": dict(zip("ABC", sizes, strict=True)),
            }
            # The same seed gives both the same samples.
            settings.append(shared | {"name": name, "estimators": ["sm", "pm", "cm", "nm"]})
            settings.append(shared | {"name": name + _HIDDEN, "estimators": ["hm", "hm2"], "undisclosed": 1})
    frames = {"A": {"design": "srs"}, "B": {"design": "rao-sampford"}, "C": {"design": "rao-sampford"}}
    title = "Singh and Mecatti (2011): 96 synthetic three-frame scenarios. Published figures are in brackets."
    return Study({"title": title, "runs": 1000, "frames": frames, "settings": settings}, _summarise)


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    """Our results beside the published ones."""
    small = {
        s.name: sum(s.probabilities_under_1_percent > limit for limit in (0, 0.1, 0.2)) for s in settings
    }
    overall, by_small = [], []
    for index, (key, what, decimals) in enumerate(
        (("relative_rmse", "estimate", 1), ("variance_relative_rmse", "variance estimate", 0))
    ):
        spread, classes = [], []
        for name in ESTIMATORS:
            scores = [row for row in results if row.estimator == name]
            ours = describe(scaled(getattr(row, key)) for row in scores)
            spread.append(
                [
                    name,
                    *(
                        beside(ours[k], p, decimals)
                        for k, p in zip(("mean", "min", "median", "max"), PUBLISHED[name][index], strict=True)
                    ),
                ]
            )
            means = [
                describe(scaled(getattr(row, key)) for row in scores if small[row.setting] == level)["mean"]
                for level in range(4)
            ]
            classes.append(
                [
                    name,
                    *(
                        beside(*pair, decimals)
                        for pair in zip(means, PUBLISHED_BY_SMALL[name][index], strict=True)
                    ),
                ]
            )
        overall.append(
            summary(
                f"Table {index + 1}: % RRMSE of the {what}",
                ["estimator", "mean", "min", "median", "max"],
                spread,
            )
        )
        by_small.append(
            summary(
                f"Table 3: mean % RRMSE of the {what}, by the share of probabilities under 1%",
                ["estimator", "none", "to 10%", "to 20%", "more"],
                classes,
            )
        )
    return overall + by_small
