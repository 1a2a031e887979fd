"""Every option of a run. Flags, TOML keys and Python keywords share these names and checks."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from mfweight import limits
from mfweight import values as parse
from mfweight.errors import UsageError, suggest
from mfweight.values import Convert

DEFAULT_SEED = 2011
DEFAULT_REPLICATES = 500


def flag(name: str) -> str:
    return "-y" if name == "y" else "--" + name.replace("_", "-")


def _missing_codes(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [
            f"{column}={parse.text(code)}" for column, codes in value.items() for code in parse.items(codes)
        ]
    codes: tuple[str, ...] = parse.many(parse.text)(value)
    for code in codes:
        if re.search(r"\d, ?-?\d", code):
            raise ValueError(
                f"'{code}' may be two codes. Repeat the option for each, and write decimals with a point."
            )
    return codes


def _separator(value: Any) -> str:
    words = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
    mark = words.get(parse.text(value).lower(), parse.text(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise ValueError(f"expected one punctuation mark, or one of {', '.join(words)}; got '{value}'.")
    return mark


def _decimal(value: Any) -> str:
    return str(parse.choice(".", ",")({"point": ".", "dot": ".", "comma": ","}.get(parse.word(value), value)))


def _encoding(value: Any) -> str:
    try:
        "".encode(codecs.lookup(parse.name(value)).name)
    except (LookupError, UnicodeError):
        raise ValueError(f"'{value}' is not a known text encoding, such as utf-8 or cp1252.") from None
    return parse.name(value)


def _bounds(value: Any) -> tuple[float, ...]:
    limits_given = tuple(parse.number(lambda _: True, "two numbers")(item) for item in parse.items(value))
    if len(limits_given) != 2 or not limits_given[0] < 1 < limits_given[1]:
        raise ValueError(
            "expected LOW and HIGH with LOW < 1 < HIGH: they bound the ratio of new to old weight."
        )
    return limits_given


def _weight_limit(value: Any) -> str:
    parse.positive(parse.word(value).removesuffix("x"))
    return parse.word(value)


def _freedom(value: Any) -> float | str:
    if parse.word(value) in ("inf", "strata"):
        return parse.word(value)
    return float(parse.number(lambda n: n >= 1, "a number from 1 up, inf or strata")(value))


def _one(convert: Convert, default: Any = None) -> Any:
    return field(default=default, metadata={"convert": convert})


def _list(convert: Convert) -> Any:
    return _one(parse.many(convert), ())


def _map(convert: Convert, form: str | None = None) -> Any:
    return field(default_factory=dict, metadata={"convert": parse.keyed(convert, form)})


@dataclass(frozen=True)
class Options:
    col: dict[str, str] = _map(
        lambda value: "" if value is None else parse.text(value), "[FRAME:]ROLE=COLUMN"
    )
    blank_means_no: bool = _one(parse.switch, False)
    separator: dict[str, str] = _map(_separator)
    decimal: dict[str, str] = _map(_decimal)
    encoding: dict[str, str] = _map(_encoding)
    sheet: dict[str, str] = _map(parse.name)
    header_line: dict[str, int] = _map(parse.whole(1, 10_000))
    na: tuple[str, ...] = _one(_missing_codes, ())

    y: tuple[str, ...] = _list(parse.name)
    stat: tuple[str, ...] = _list(parse.word)
    over: str | None = _one(parse.name)
    quantile: tuple[float, ...] = _list(
        parse.number(lambda n: 0 < n < 1, "a number between 0 and 1, such as 0.5")
    )
    by: tuple[str, ...] = _list(parse.name)
    where: str | None = _one(parse.name)
    missing: str = _one(parse.choice("error", "drop"), "error")
    confidence: float = _one(parse.open_share, 0.95)
    interval: str = _one(parse.choice("t", "percentile"), "t")

    df: dict[str, float | str] = _map(_freedom)
    estimator: str = _one(parse.word, "auto")
    theta: dict[str, float] = _map(parse.share, "FRAME=SHARE")
    optimize_for: tuple[str, ...] = _list(parse.name)
    priority: tuple[str, ...] = _list(parse.name)

    design: dict[str, str] = _map(parse.choice("wor", "wr", "poisson"))
    joint: dict[str, str] = _map(parse.name, "FRAME=FILE")
    lonely_psu: str = _one(parse.choice("error", "adjust", "average", "certainty"), "error")
    variance: str | None = _one(parse.word)
    replicates: int | None = _one(parse.whole(2, limits.REPLICATES))
    seed: int | None = _one(parse.whole(0, 2**53))
    scheme: str | None = _one(parse.choice("combined", "separate"))
    draws: str | None = _one(parse.choice("random", "sobol-stratum", "sobol-frame"))
    replicate_weights: dict[str, str] = _map(parse.name)
    replicate_scale: dict[str, str] = _map(parse.name)

    respondent: str | None = _one(parse.name)
    nonresponse_class: tuple[str, ...] = _list(parse.name)
    frame_size: dict[str, float] = _map(parse.positive, "FRAME=N")
    overlap_size: dict[str, float] = _map(parse.positive, "FRAME+FRAME=N")
    population_size: float | None = _one(parse.positive)
    calibrate: Any = _one(parse.table)
    agree_on: tuple[str, ...] = _list(parse.name)
    distance: str | None = _one(parse.choice("raking", "linear", "logit", "el"))
    bounds: tuple[float, float] | None = _one(_bounds)
    trim: str | None = _one(_weight_limit)
    trim_below: str | None = _one(_weight_limit)

    links: Any = _one(parse.table)
    link_weights: str | None = _one(parse.name)
    plan_psus: int | None = _one(parse.whole(1, 10**9))
    plan_fraction: float | None = _one(parse.number(lambda n: 0 < n <= 1, "a number above 0 and at most 1"))

    sample: dict[str, int] = _map(parse.whole(1, 10**9), "FRAME=N")
    runs: int | None = _one(parse.whole(2, 10**8))
    jobs: int | None = _one(parse.whole(1, 1024))

    format: str | None = _one(parse.choice("table", "json", "csv", "markdown"))
    report: tuple[str, ...] = _list(parse.name)
    output: str | None = _one(parse.name)
    out_dir: str | None = _one(parse.name)
    out_format: str | None = _one(parse.word)
    replace: bool = _one(parse.switch, False)
    write_config: str | None = _one(parse.name)
    sha256: bool = _one(parse.switch, False)
    accept: tuple[str, ...] = _list(parse.word)
    strict: bool = _one(parse.switch, False)
    quiet: bool = _one(parse.switch, False)

    @property
    def variance_method(self) -> str:
        if self.variance:
            return self.variance
        return "supplied" if self.replicate_weights else "bootstrap" if self.replicates else "analytic"

    @property
    def has_targets(self) -> bool:
        sizes = self.frame_size or self.overlap_size or self.population_size
        return bool(sizes or self.agree_on or self.calibrate is not None)

    @property
    def replicate_count(self) -> int:
        return self.replicates or DEFAULT_REPLICATES

    @property
    def random_seed(self) -> int:
        return DEFAULT_SEED if self.seed is None else self.seed

    @property
    def calibration_distance(self) -> str:
        return self.distance or ("logit" if self.bounds else "raking")

    @property
    def wants_charts(self) -> bool:
        return any(path.lower().endswith((".html", ".htm")) for path in self.report)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        blank = Options()
        return {
            name: value
            for name in NAMES
            if (value := getattr(self, name)) is not None
            and (getattr(blank, name) is None or value != getattr(blank, name))
        }


NAMES = tuple(option.name for option in fields(Options))
PATH_OPTIONS = ("joint", "calibrate", "links", "report", "output", "out_dir", "write_config")

_READING = ("col", "blank_means_no", "separator", "decimal", "encoding", "sheet", "header_line", "na", "y")
_DESIGN = ("design", "joint", "lonely_psu", "respondent", "frame_size", "links", "link_weights")
_EVERYWHERE = ("format", "report", "accept", "strict", "quiet")
_WEIGHTING = (
    *("theta", "optimize_for", "priority", "nonresponse_class", "overlap_size", "population_size"),
    *("calibrate", "agree_on", "distance", "bounds", "trim", "trim_below"),
    *("variance", "replicates", "seed", "scheme", "draws", "replicate_weights", "replicate_scale", "df"),
)
_STATISTICS = ("stat", "over", "quantile", "by", "where", "missing", "confidence", "interval")
_EXPORT = ("estimator", "out_dir", "out_format", "replace")
_SURVEY = (*_READING, *_DESIGN, *_EVERYWHERE, "sha256")
COMMAND_OPTIONS = {
    "estimate": (*_SURVEY, *_WEIGHTING, *_STATISTICS, *_EXPORT),
    "weights": (*_SURVEY, *_WEIGHTING, *_EXPORT, "output"),
    "compare": (*_SURVEY, *_WEIGHTING, *_STATISTICS),
    "inspect": (*_SURVEY, "plan_psus", "plan_fraction", "write_config"),
    "simulate": (
        "sample",
        "y",
        "col",
        "estimator",
        "stat",
        "variance",
        "replicates",
        "runs",
        "seed",
        "jobs",
        *_EVERYWHERE,
    ),
}


def convert_options(values: Mapping[str, Any]) -> dict[str, Any]:
    converters = {option.name: option.metadata["convert"] for option in fields(Options)}
    converted = {}
    for name, value in values.items():
        if name not in converters:
            raise UsageError("unknown_option", f"there is no option '{name}'.", suggest(name, NAMES))
        try:
            if value is not None:
                converted[name] = converters[name](value)
        except ValueError as error:
            raise UsageError("bad_option", f"{flag(name)}: {error}") from None
    return converted


def make_options(command: str, values: Mapping[str, Any]) -> Options:
    converted = convert_options(values)
    for name in converted:
        if name not in COMMAND_OPTIONS[command]:
            raise UsageError("option_not_used", f"{command} does not take {flag(name)}.", "Leave it out.")
    options = Options(**converted)
    if command == "simulate":
        # A scenario lists its own estimators, so only a given one, `auto` too, overrides them.
        return replace(options, estimator=converted.get("estimator", ""))
    _check_combinations(options)
    return options


def _check_combinations(options: Options) -> None:
    """Refuse any option that the others would leave without effect."""
    method, given = options.variance_method, options.given()
    bootstrap = (method == "bootstrap", "--variance bootstrap")
    replicated = (method in ("bootstrap", "jackknife"), "--variance bootstrap or jackknife")
    targets = (options.has_targets, "calibration targets, such as --calibrate or --frame-size")
    links = (options.links is not None, "--links")
    needs = {
        "over": ("ratio" in options.stat, "--stat ratio"),
        "quantile": ("quantile" in options.stat, "--stat quantile"),
        "interval": (
            bootstrap[0] and options.scheme != "separate",
            "--variance bootstrap and the combined scheme",
        ),
        "scheme": bootstrap,
        "draws": bootstrap,
        "replicates": replicated,
        "seed": replicated,
        "replicate_weights": (method == "supplied", "--variance supplied, or no --variance"),
        "replicate_scale": (bool(options.replicate_weights), "--replicate-weights"),
        "nonresponse_class": (bool(options.respondent), "--respondent"),
        "distance": targets,
        "bounds": (
            targets[0] and options.distance != "el",
            "calibration targets and a distance other than el",
        ),
        "link_weights": links,
        "plan_psus": links,
        "plan_fraction": (links[0] and bool(options.plan_psus), "--links and --plan-psus"),
        "out_format": (bool(options.out_dir), "--out-dir; the name given to -o sets its own format"),
        "output": (not options.out_dir, "no --out-dir beside it"),
    }
    for name, (met, needed) in needs.items():
        if name in given and not met:
            raise UsageError(
                "option_not_used", f"{flag(name)} needs {needed}.", f"Add that, or leave out {flag(name)}."
            )
    for asked, what, name in (
        ("ratio" in options.stat, "--stat ratio", "over"),
        (options.distance == "logit", "--distance logit", "bounds"),
        (method == "supplied", "--variance supplied", "replicate_weights"),
    ):
        if asked and name not in given:
            raise UsageError("missing_option", f"{what} needs {flag(name)}.", f"Add {flag(name)}.")
