"""Studies of the product's own choices."""

from typing import Any

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.reporting.document import fixed
from mfweight.simulation.scenario import Study, summary
from mfweight.simulation.studies.tables import scaled

_COVERAGE = {"A": 0.6, "B": 0.5, "C": 0.45}
_POPULATION = {
    "size": 30_000,
    "model": "gamma",
    "parameters": [2, 5],
    "strata": 4,
    "psu_size": 100,
    "psu_effect": 0.25,
    "overlap_effect": 0.2,
}
# What each frame's file tells, and the share of units that give only their multiplicity.
_INFORMATION = {
    "full": (("full",) * 3, 0),
    "partial": (("partial",) * 3, 0),
    "basic": (("basic",) * 3, 0),
    "mixed": (("full",) * 3, 0.4),
    "one-sided": (("full", "basic", "basic"), 0),
}


def _frames(
    design: str, sizes: tuple[int, ...], levels: tuple[str, ...] = ("full",) * 3, per_psu: int = 8
) -> dict[str, Any]:
    return {
        name: {"design": design, "coverage": coverage, "n": n, "information": level}
        | ({"psus": n // per_psu} if design == "two-stage" else {})
        for (name, coverage), n, level in zip(_COVERAGE.items(), sizes, levels, strict=True)
    }


def automatic_choice() -> Study:
    """The study of the estimator that is chosen automatically, against the others."""
    settings = [
        {
            "name": f"{pattern}, {sizes[-1]}+ rows, {design}",
            "undisclosed": undisclosed,
            "frames": _frames(design, sizes, levels),
        }
        for sizes in ((96, 64, 48), (600, 320, 200))
        for design in ("stratified", "two-stage")
        for pattern, (levels, undisclosed) in _INFORMATION.items()
    ]
    settings += [
        {
            "name": f"partial, 200+ rows, {count} PSUs",
            "frames": _frames("two-stage", (240,) * 3, ("partial",) * 3, 240 // count),
        }
        for count in (8, 15, 60)
    ]
    settings.append(
        {
            "name": "partial, 200 rows each, stratified",
            "frames": _frames("stratified", (200,) * 3, ("partial",) * 3),
        }
    )
    title = "The automatic choice on a synthetic three-frame population."
    return Study(
        {
            "title": title,
            "runs": 2000,
            "estimators": ["auto"],
            "statistics": ["total", "mean"],
            "population": _POPULATION,
            "settings": settings,
        },
        _summarise_choice,
    )


def _summarise_choice(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    rows = []
    for setting in settings:
        chosen = sorted(setting.methods[0].chosen.items(), key=lambda item: -item[1])
        scores = [row for row in results if row.setting == setting.name]
        figures = [
            fixed(scaled(getattr(row, key)), decimals)
            for key, decimals in (("relative_bias", 2), ("coverage", 1))
            for row in scores
        ]
        warned = scores[0].warned
        usual = f"{chosen[0][0]} {100 * chosen[0][1] / setting.runs:.1f}" if chosen else "none"
        rows.append([setting.name, usual, *figures, fixed(scaled(warned), 0)])
    header = ["setting", "chosen", "bias total", "mean", "cover total", "mean", "warned"]
    return [summary("Percentages; 'warned' counts any warning", header, rows, 2)]


def nm_variance() -> Study:
    """Large sampling fractions, so that many units are drawn twice."""
    settings = [
        {"name": design, "frames": _frames(design, (200, 160, 120), per_psu=5)}
        for design in ("stratified", "rao-sampford", "two-stage")
    ]
    population = _POPULATION | {"size": 1200, "psu_size": 20, "parameters": [6, 3]}
    scenario = {
        "title": "Variance estimates of nm on a synthetic population, with a quarter of each frame sampled.",
        "runs": 4000,
    }
    return Study(
        scenario
        | {
            "estimators": ["nm"],
            "variances": ["analytic", "bootstrap", "jackknife"],
            "replicates": 120,
            "population": population,
            "settings": settings,
        }
    )


def fb_pml() -> Study:
    settings = [
        {"name": design, "frames": _frames(design, (600, 320, 200), ("partial",) * 3)}
        for design in ("stratified", "two-stage")
    ]
    scenario = {"title": "Estimated shares on a synthetic three-frame population.", "runs": 4000}
    return Study(
        scenario
        | {
            "estimators": ["sm", "rate", "hartley", "ess", "fb", "pml", "mrak"],
            "population": _POPULATION,
            "settings": settings,
        }
    )


def crossfit() -> Study:
    """Optimal shares can pay only where the frames' designs differ in more than their sampling rates."""
    lists = _frames("stratified", (600, 320, 200), ("partial",) * 3)
    area = lists | {"A": lists["A"] | {"design": "two-stage", "psus": 30, "n": 900}}
    clustered = {"psu_effect": 0.5}
    settings = [
        {"name": "three lists", "frames": lists},
        {
            "name": "three lists, skewed",
            "frames": lists,
            "population": {"model": "lognormal", "parameters": [1, 1]},
        },
        {
            "name": "three lists, rare",
            "frames": lists,
            "population": {"model": "binary", "parameters": [0.03], "psu_effect": 0, "overlap_effect": 0},
        },
        {"name": "three clustered frames", "frames": _frames("two-stage", (600, 320, 200), ("partial",) * 3)},
        {"name": "area and two lists", "frames": area, "population": clustered},
        {
            "name": "area and two lists, calibrated",
            "frames": area,
            "population": clustered,
            "calibrate": ["classes"],
        },
    ]
    scenario = {
        "title": "Cross-fitted shares on a synthetic three-frame population.",
        "runs": 2000,
        "estimators": ["sm", "rate", "rate-clustered", "hartley", "crossfit"],
    }
    return Study(scenario | {"population": _POPULATION, "settings": settings}, _summarise_crossfit)


def _summarise_crossfit(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    """The estimators' errors and coverage, setting by setting."""
    header = ["setting", *(method.estimator for method in settings[0].methods)]
    return [
        summary(
            title,
            header,
            [
                [
                    setting.name,
                    *(
                        fixed(scaled(getattr(row, key)), decimals)
                        for row in results
                        if row.setting == setting.name
                    ),
                ]
                for setting in settings
            ],
        )
        for title, key, decimals in (
            ("% bias", "relative_bias", 2),
            ("% RMSE", "relative_rmse", 2),
            ("% coverage", "coverage", 1),
        )
    ]
