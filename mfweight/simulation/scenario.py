"""A scenario: populations, sample designs, and what to compare on them."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar

from mfweight import limits
from mfweight.errors import UsageError, suggest
from mfweight.report import Score, SimulatedSetting, Summary
from mfweight.settings.convert import (
    Convert,
    choice,
    items,
    keyed,
    many,
    name,
    number,
    share,
    switch,
    whole,
    word,
)
from mfweight.settings.convert import fraction as fraction_of
from mfweight.settings.stages import DEFAULT_SEED

Spec = TypeVar("Spec")

_count = whole(1, 10**8)
_real = number(lambda _: True, "a number")


def _key(convert: Convert, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"convert": convert})


@dataclass(frozen=True)
class PopulationSpec:
    """A file of units, or a model to draw them from."""

    file: str | None = _key(name, None)
    columns: Mapping[str, str] | None = _key(keyed(name, "ROLE=COLUMN"), None)
    size: int | None = _key(_count, None)
    model: str = _key(word, "gamma")
    parameters: tuple[float, ...] = _key(lambda values: tuple(map(_real, values)), ())
    domains: Mapping[str, float] | None = _key(
        keyed(number(lambda n: n >= 0, "0 or more"), "DOMAIN=SHARE"), None
    )
    strata: int = _key(_count, 1)
    psu_size: int | None = _key(_count, None)
    psu_effect: float = _key(number(lambda n: 0 <= n <= 5, "a number from 0 to 5"), 0.0)
    overlap_effect: float = _key(_real, 0.0)
    x_correlation: float | None = _key(share, None)


@dataclass(frozen=True)
class FrameSpec:
    design: str = _key(choice("srs", "stratified", "rao-sampford", "two-stage"), "srs")
    coverage: float | None = _key(fraction_of, None)
    n: int | None = _key(whole(2, 10**8), None)
    fraction: float | None = _key(fraction_of, None)
    psus: int | None = _key(whole(2, 10**8), None)
    take_all: float = _key(number(lambda n: 0 <= n < 1, "a number from 0 to below 1"), 0.0)
    information: str = _key(choice("full", "partial", "basic"), "full")


@dataclass(frozen=True)
class OptInSpec:
    """About `n` units opt in. Their log chance rises by `on_x` and `on_y` per standard deviation."""

    n: int = _key(_count)
    on_x: float = _key(_real, 0.5)
    on_y: float = _key(_real, 0.0)
    # Whether it replaces the frames, and is matched to the benchmark.
    alone: bool = _key(switch, False)


@dataclass(frozen=True)
class Setting:
    population: PopulationSpec = _key(lambda table: _build(PopulationSpec, table, "population"))
    frames: Mapping[str, FrameSpec] = _key(
        lambda tables: {
            key: _build(FrameSpec, t, f"frames.{key}") for key, t in _table(tables, "frames").items()
        }
    )
    name: str = _key(name, "Results")
    runs: int = _key(whole(2, 10**8), 1000)
    seed: int = _key(whole(0, 2**53), DEFAULT_SEED)
    estimators: tuple[str, ...] = _key(many(word), ("auto", "sm", "pm", "hm", "hartley", "ess", "pml"))
    variances: tuple[str, ...] = _key(many(word), ("analytic",))
    replicates: int | None = _key(whole(2, limits.REPLICATES), None)
    assume: str | None = _key(choice("wr"), None)
    statistics: tuple[str, ...] = _key(
        many(
            choice(
                "total",
                "size",
                "mean",
                "ratio",
                "proportion",
                "quantile",
                "difference",
                "slope",
                "rao-scott",
                "wald",
            )
        ),
        ("total",),
    )
    response: tuple[float, ...] = _key(lambda rates: tuple(map(fraction_of, items(rates))), ())
    propensity: str | None = _key(choice("inverse", "classes"), None)
    opt_in: OptInSpec | None = _key(lambda table: _build(OptInSpec, table, "opt_in"), None)
    benchmark: int | None = _key(whole(10, 10**8), None)
    calibrate: tuple[str, ...] = _key(many(choice("classes", "x", "frames", "subgroup")), ())
    trim: str | None = _key(word, None)
    household_size: int | None = _key(_count, None)
    group: float | None = _key(fraction_of, None)
    group_of_psus: bool = _key(switch, False)
    undisclosed: float = _key(share, 0.0)
    misclassified: float = _key(share, 0.0)
    misclassification: str = _key(choice("any", "same-multiplicity", "largest-domain"), "any")
    corrected: bool = _key(switch, False)
    unknown: float = _key(number(lambda n: 0 <= n < 1, "a number from 0 to below 1"), 0.0)
    shared_psu: bool = _key(switch, False)
    interval: str | None = _key(word, None)


@dataclass(frozen=True)
class Study:
    """A shipped scenario, and the tables that set its results beside published ones."""

    scenario: dict[str, Any]
    summarise: Callable[[list[SimulatedSetting], list[Score]], list[Summary]] = lambda *_: []


def summary(title: str, header: list[str], rows: list[list[Any]], labels: int = 1) -> Summary:
    return Summary(title=title, header=header, rows=rows, labels=labels)


def _table(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise UsageError("bad_scenario", f"'{where}' must be a table.", f"Write it as [{where}].")
    return value


def _build(kind: type[Spec], table: Any, where: str) -> Spec:
    known = {each.name: each for each in fields(kind)}  # type: ignore[arg-type]
    values = {}
    for key, value in _table(table, where).items():
        if key not in known:
            raise UsageError("bad_scenario", f"unknown key '{key}' in {where}.", suggest(key, known))
        try:
            values[key] = known[key].metadata["convert"](value)
        except (ValueError, TypeError) as error:
            raise UsageError("bad_scenario", f"'{key}' in {where}: {error}") from None
    for key, declared in known.items():
        if declared.default is MISSING and not values.get(key):
            raise UsageError("bad_scenario", f"{where} has no '{key}'.", f"Add a [{key}] table.")
    return kind(**values)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    out = dict(base)
    # A sample's size is given one way or the other.
    for given, other in (("n", "fraction"), ("fraction", "n")):
        if given in changes:
            out.pop(other, None)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(out.get(key), Mapping) and key != "domains"
        out[key] = merged(out[key], value) if nested else value
    return out


def settings_of(scenario: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[Setting]:
    """Each `[[settings]]` table changes the scenario's own keys; `overrides` change them all."""
    base = {key: value for key, value in scenario.items() if key not in ("title", "settings")}
    changes = scenario.get("settings", [{}])
    if not isinstance(changes, list) or not changes:
        raise UsageError(
            "bad_scenario", "'settings' must be a list of tables.", "Start each with [[settings]]."
        )
    numbered = [
        ({"name": f"Setting {i}"} if len(changes) > 1 else {}) | dict(_table(c, "settings"))
        for i, c in enumerate(changes, 1)
    ]
    settings = [
        _build(Setting, merged(merged(base, change), overrides), "the scenario") for change in numbered
    ]
    if len({setting.name for setting in settings}) < len(settings):
        raise UsageError("bad_scenario", "two settings have the same name.", "Rename one.")
    if any(len(setting.frames) > limits.FRAMES for setting in settings):
        raise UsageError("too_many_frames", f"a scenario is limited to {limits.FRAMES} frames.", "Use fewer.")
    return settings
