"""All the settings of one run. Only `commands` handles the whole; each stage gets its own part."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from mfweight.errors import UsageError, suggest
from mfweight.settings import stages
from mfweight.settings.option import ANALYSING, Option, flag

# The name under which the benchmark is read like a frame.
BENCHMARK = "benchmark"
_ALSO_FOR_BENCHMARK = {"design", "replicate_weights", "replicate_scale", "replicate_type"}


@dataclass(frozen=True)
class Settings:
    command: str
    # The options that were given, converted.
    given: Mapping[str, Any]
    input: stages.InputSettings
    statistics: stages.StatisticSettings
    intervals: stages.IntervalSettings
    tables: stages.TableSettings
    model: stages.ModelSettings
    allocation: stages.AllocationSettings
    design: stages.DesignSettings
    response: stages.ResponseSettings
    membership: stages.MembershipSettings
    opt_in: stages.OptInSettings
    estimator: stages.EstimatorSettings
    targets: stages.TargetSettings
    calibration: stages.CalibrationSettings
    variance: stages.VarianceSettings
    network: stages.NetworkSettings
    simulation: stages.SimulationSettings
    output: stages.OutputSettings
    batch: stages.BatchSettings
    config: str | None = None

    @property
    def exports(self) -> bool:
        return self.command == "weights" or bool(self.output.out_dir)

    @property
    def analyses(self) -> bool:
        """Whether the command estimates something from the study variables."""
        return self.command in ANALYSING

    def value(self, name: str) -> Any:
        return getattr(getattr(self, STAGE_OF[name]), name)

    def of_benchmark(self, name: str) -> Any:
        """What a per-frame option says of the benchmark by name, or None."""
        return next(
            (value for key, value in self.given.get(name, {}).items() if key.casefold() == BENCHMARK), None
        )

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        blank = _assemble(self.command, {})
        return {
            name: value
            for name, value in self.given.items()
            if blank.value(name) is None or value != blank.value(name)
        }


STAGES: dict[str, Any] = {each.name: each.type for each in fields(Settings)[2:-1]}
STAGE_OF = {each.name: stage for stage, kind in STAGES.items() for each in fields(kind)}
OPTIONS: dict[str, Option] = {
    each.name: replace(each.metadata["option"], commands=each.metadata["option"].commands or kind.commands)
    for kind in STAGES.values()
    for each in fields(kind)
}


def options_of(command: str) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if command in option.commands}


def convert_options(values: Mapping[str, Any]) -> dict[str, Any]:
    converted = {}
    for name, value in values.items():
        if name not in OPTIONS:
            raise UsageError("unknown_option", f"there is no option '{name}'.", suggest(name, OPTIONS))
        try:
            if value is not None:
                converted[name] = OPTIONS[name].convert(value)
        except ValueError as error:
            raise UsageError("bad_option", f"{flag(name)}: {error}", option=name) from None
    return converted


def _assemble(command: str, given: Mapping[str, Any]) -> Settings:
    values = dict(given)
    if "benchmark" in given:
        # The stages' per-frame options hold the frames' values alone.
        for name in _ALSO_FOR_BENCHMARK & given.keys():
            values[name] = {key: value for key, value in given[name].items() if key.casefold() != BENCHMARK}
    parts = {
        stage: kind(**{name: value for name, value in values.items() if STAGE_OF[name] == stage})
        for stage, kind in STAGES.items()
    }
    return Settings(command, given, **parts)


def make_settings(command: str, values: Mapping[str, Any]) -> Settings:
    """Refuse any option that the command, or the other options, would leave without effect."""
    settings = _assemble(command, convert_options(values))
    for name in settings.given:
        if command not in OPTIONS[name].commands:
            raise UsageError("option_not_used", f"{command} does not take {flag(name)}.", "Leave it out.")
    # A scenario supplies the rest of a simulation's options.
    changed = {} if command == "simulate" else settings.changed()
    for name in changed:
        only_for_benchmark = name == "replicate_weights" and not settings.value(name)
        if not only_for_benchmark and (needs := OPTIONS[name].needs) and not needs[0](settings):
            hint = f"Add that, or leave out {flag(name)}."
            raise UsageError("option_not_used", f"{flag(name)} needs {needs[1]}.", hint, option=name)
    for name, option in options_of(command).items():
        is_given = name in changed and not (name == "replicate_weights" and not settings.value(name))
        if option.needed_by and not is_given and option.needed_by[0](settings):
            message = f"{option.needed_by[1]} needs {flag(name)}."
            raise UsageError("missing_option", message, f"Add {flag(name)}.", option=name)
    return settings
