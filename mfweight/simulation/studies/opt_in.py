"""What a blend with an opt-in sample gains where its model holds, and loses where it does not."""

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.reporting.document import fixed
from mfweight.simulation.scenario import Study, summary
from mfweight.simulation.studies.coverage import SCENARIO


def opt_in() -> Study:
    """Beyond the covariate, those who opt in differ in y by a growing part of its standard deviation."""
    blends = [
        {
            "name": f"blended, {on_y:g} SD off" if on_y else "blended, as modelled",
            "opt_in": {"n": 2000, "on_y": on_y},
        }
        for on_y in (0, 0.05, 0.1, 0.2)
    ]
    scenario = SCENARIO | {
        "title": "A synthetic two-frame survey of 1,000 rows, blended with 2,000 rows that opted in.",
        "runs": 1000,
        "statistics": ["mean"],
        "population": SCENARIO["population"] | {"model": "normal", "size": 100_000},
    }
    return Study(scenario | {"settings": [{"name": "probability frames alone"}, *blends]}, _summarise)


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    rows = []
    for setting, row in zip(settings, results, strict=True):
        rejected = setting.methods[0].warnings.get("opt_in_disagrees", 0) / setting.runs
        silent = (row.silent_misses or 0) / (1 - (row.warned or 0) or 1)
        rmse = fixed((row.relative_rmse or 0) / (results[0].relative_rmse or 1), 2)
        rows.append(
            [
                setting.name,
                rmse,
                *(fixed(100 * share, 1) for share in (row.coverage or 0, rejected, 1 - silent)),
            ]
        )
    header = [
        "sample",
        "relative RMSE",
        "% coverage",
        "% opt_in_disagrees",
        "% coverage where nothing warned",
    ]
    return [summary("The mean", header, rows)]
