"""What a report says of the run itself: its command, options and inputs."""

from typing import Any

from mfweight.estimation.statistics.quantile import MEDIAN, Quantile
from mfweight.estimation.statistics.table import statistic_names
from mfweight.reading.inputs import Inputs
from mfweight.report import (
    RunDetails,
    VarianceMethod,
)
from mfweight.reporting.document import shell_word
from mfweight.settings.convert import is_table
from mfweight.settings.option import flag
from mfweight.settings.run import OPTIONS, Settings, options_of
from mfweight.version import __version__


def _command_line(settings: Settings, inputs: Inputs) -> str:
    """A command that gives the same numbers. Only a config file can hold [[adjust]] steps."""

    def spelt(value: Any) -> str:
        return "TABLE" if is_table(value) else f"{value:.15g}" if isinstance(value, float) else str(value)

    words = ["mfweight", settings.command]
    for part, (_, source) in zip(inputs.rows.parts, inputs.sources, strict=False):
        words.append(spelt(source) if inputs.frame_column else f"{part.name}={spelt(source)}")
    for name, value in sorted(settings.changed().items(), key=lambda item: list(OPTIONS).index(item[0])):
        option = OPTIONS[name]
        if option.shape == "config":
            words += ["--config", settings.config or "FILE_WITH_THE_STEPS"]
        elif option.shape in ("switch", "pair") and not option.delivery:
            words += [flag(name), *map(spelt, () if value is True else value)]
        elif not option.delivery:
            items = (
                [f"{key}={spelt(item)}" if key else item for key, item in value.items()]
                if isinstance(value, dict)
                else value
            )
            words += [
                word
                for item in (items if option.shape == "many" else [items])
                for word in (flag(name), spelt(item))
            ]
    return " ".join(map(shell_word, words))


def describe_run(
    settings: Settings, inputs: Inputs, variables: list[str], variance: VarianceMethod | None = None
) -> RunDetails:
    """The options with their defaults filled in, and the inputs' sizes."""
    statistics = settings.statistics
    filled: dict[str, Any] = {
        "y": variables,
        "stat": statistic_names(statistics, bool(variables)),
        "variance": settings.variance.method,
        "replicates": settings.variance.count if settings.variance.method == "bootstrap" else None,
        "distance": settings.calibration.method if settings.targets.any else None,
        "quantile": statistics.quantile or ((MEDIAN,) if Quantile.name in statistics.stat else None),
        "link_weights": settings.network.link_weights or ("multiplicity" if inputs.links else None),
    }
    if variance:
        filled |= {"seed": variance.seed, "scheme": variance.scheme, "draws": variance.draws}
    options = {}
    for name, option in options_of(settings.command).items():
        value = settings.value(name) if filled.get(name) is None else filled[name]
        if not option.delivery:
            options[name] = "a table in memory" if is_table(value) else value
    files = [table.describe() for table in inputs.tables] + [
        inputs.matrices[path] for path in sorted(inputs.matrices)
    ]
    return RunDetails(
        version=__version__,
        command=_command_line(settings, inputs),
        seed=variance.seed if variance else None,
        options=options,
        inputs=files,
    )
