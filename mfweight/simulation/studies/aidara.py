"""Aidara, "Quasi random resampling designs for multiple frame surveys", section 5 and tables 5 to 7."""

from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.simulation.scenario import Study, summary
from mfweight.simulation.studies.tables import beside, scaled

METHODS = {
    "LSEP": "bootstrap separate random",
    "LCOM": "bootstrap combined random",
    "QSEP1": "bootstrap separate sobol-stratum",
    "QCOM1": "bootstrap combined sobol-stratum",
    "QSEP2": "bootstrap separate sobol-frame",
    "QCOM2": "bootstrap combined sobol-frame",
}
# By statistic and method: the variance estimate's % relative bias and CV, and the % coverage.
PUBLISHED = {
    "total": (
        (1.35, 0.1871, 94.4), (1.03, 0.2179, 94.1), (1.26, 0.1874, 94.9),
        (1.98, 0.2320, 94.5), (0.97, 0.1839, 94.7), (1.21, 0.2248, 94.4),
    ),
    "size": (
        (1.66, 0.1290, 94.6), (1.98, 0.1806, 94.0), (1.35, 0.1295, 94.7),
        (1.13, 0.1749, 94.4), (1.53, 0.1276, 94.7), (1.59, 0.1723, 95.0),
    ),
    "ratio": (
        (-0.45, 0.1917, 93.6), (0.86, 0.2279, 93.4), (-0.21, 0.1899, 93.5),
        (-0.27, 0.2351, 93.4), (-0.15, 0.1879, 93.4), (0.08, 0.2238, 93.8),
    ),
}  # fmt: skip


def aidara() -> Study:
    """Aidara's study of bootstrap schemes and draws."""
    scenario = {
        "title": (
            "Aidara: six bootstraps of sm on a synthetic population of 29,000. Published figures are in "
            "brackets."
        ),
        "runs": 4000,
        "estimators": ["sm"],
        "variances": list(METHODS.values()),
        "replicates": 100,
        "assume": "wr",
        "statistics": list(PUBLISHED),
        "population": {"model": "chen-sitter-2"},
        # The paper gives neither the coverages nor the sample sizes.
        "frames": {
            name: {"design": "stratified", "coverage": c, "n": 100}
            for name, c in zip("ABC", (0.6, 0.5, 0.4), strict=True)
        },
    }
    return Study(scenario, _summarise)


def _summarise(settings: list[SimulatedSetting], results: list[Score]) -> list[Summary]:
    """The methods' scores, laid out as in the paper."""
    by_method = {(row.measure, row.variance_method): row for row in results}
    tables = []
    for number, (statistic, published) in enumerate(PUBLISHED.items(), 5):
        rows = []
        for (name, method), (bias, cv, coverage) in zip(METHODS.items(), published, strict=True):
            score = by_method[statistic, method]
            rows.append(
                [
                    name,
                    beside(scaled(score.variance_relative_bias), bias, 1),
                    beside(score.variance_relative_rmse, cv, 3),
                    beside(scaled(score.coverage), coverage, 1),
                ]
            )
        tables.append(
            summary(
                f"Table {number}: variance estimates of the {statistic}",
                ["method", "% bias", "CV", "% coverage"],
                rows,
            )
        )
    return tables
