"""What a report says of the run itself: its command, options and inputs."""

from typing import Any

from mfweight.estimation.statistics.quantile import MEDIAN, Quantile
from mfweight.estimation.statistics.table import statistic_names
from mfweight.reading.codebook import set_for
from mfweight.reading.inputs import Inputs
from mfweight.report import (
    RunDetails,
    VarianceMethod,
)
from mfweight.settings.convert import is_table
from mfweight.settings.option import flag
from mfweight.settings.run import OPTIONS, Settings, options_of
from mfweight.settings.stages import EXPORTS
from mfweight.system import quoted
from mfweight.version import __version__


def _spelt(value: Any) -> str:
    if is_table(value):
        return "TABLE"
    return {"\t": "tab"}.get(
        text := str(value).removesuffix(".0") if isinstance(value, float) else str(value), text
    )


def _option_words(name: str, value: Any) -> list[str]:
    if OPTIONS[name].shape in ("switch", "pair"):
        return [flag(name), *([] if value is True else map(_spelt, value))] if value else []
    if isinstance(value, dict):
        items = [f"{key}={_spelt(item)}" if key else _spelt(item) for key, item in value.items()]
    else:
        items = list(map(_spelt, value)) if OPTIONS[name].shape == "many" else [_spelt(value)]
    return [word for item in items for word in (flag(name), item)]


def _command_line(settings: Settings, inputs: Inputs) -> str:
    """A command that gives the same numbers.

    Only a config file can hold tables such as [[adjust]]. Where one is needed, options at their defaults are
    spelt out too, since the file may say otherwise.
    """
    words = ["mfweight", settings.command]
    for part, (_, source) in zip(inputs.rows.parts, inputs.sources, strict=False):
        unnamed = inputs.frame_column or "=" in part.name
        words.append(_spelt(source) if unnamed else f"{part.name}={_spelt(source)}")
    changed = settings.changed()
    if needs_config := any(OPTIONS[name].shape == "config" for name in changed):
        words += ["--config", settings.config or "FILE_WITH_THE_STEPS"]
    given = settings.given if needs_config else changed
    for name, option in OPTIONS.items():
        # Of the options about the weighted rows, only `weights` has any use without a folder to write to.
        repeated = settings.command == "weights" if option.needs is EXPORTS else not option.delivery
        if name == "margin" and not inputs.benchmark:
            continue  # It was for a draft of targets.
        if name in given and option.shape != "config" and repeated:
            words += _option_words(name, given[name])
    return " ".join(map(quoted, words))


def _without_tables(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_tables(item) for key, item in value.items()}
    return "a table in memory" if is_table(value) else value


def describe_run(
    settings: Settings, inputs: Inputs, variables: list[str], variance: VarianceMethod | None = None
) -> RunDetails:
    """The options with their defaults filled in, and the inputs' sizes."""
    statistics = settings.statistics
    filled: dict[str, Any] = {
        "y": list(statistics.y) if any(set_for(statistics, name) for name in statistics.y) else variables,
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
        if option.shape == "many" and isinstance(settings.given.get(name), dict):
            filled[name] = settings.given[name]
        value = settings.value(name) if filled.get(name) is None else filled[name]
        if not option.delivery:
            options[name] = _without_tables(value)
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
