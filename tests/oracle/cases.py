"""Synthetic surveys that draw the design, estimator, steps, groups and variance method together."""

from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
import polars as pl

from oracle.weighting import weigh

NAMES = "ABC"
STRATA, PSUS, HOMES = 2, 5, 3
SUPPLIED = 12
DESIGN_COLUMNS = {"wr": ["psu"], "fpc": ["psu", "fpc"], "two-stage": ["psu", "fpc", "fpc2"]}


@dataclass
class Case:
    rows: dict
    designs: list
    estimator: str
    variance: str
    shared_psu: bool = False
    relative: bool = False
    households: bool = False
    adjustments: list = field(default_factory=list)
    theta: tuple = ()
    unknown: bool = False
    wrong_answers: float = 0.0
    population_size: float = None
    frame_sizes: tuple = ()
    margins: list = field(default_factory=list)
    agree_on: bool = False
    distance: str = "raking"
    # A multiple of the median below, and a percentile above.
    trim: tuple = ()
    trim_when: str = "within"
    by: bool = False
    where: bool = False
    cluster_correlation: float = 0.0
    # An opt-in sample is "blended" with the frames, or stands "alone". Its rows have d = 0.
    opt_in: str = ""
    # A benchmark survey's columns and weights `u`, and the margins that it gives.
    benchmark: dict = None
    benchmark_margins: tuple = ()
    # Whether the margins hold within each team.
    within: bool = False

    @property
    def frame_targets(self):
        """Beside --rescale, the sizes are targets only where every row's frames are known for sure."""
        return () if self.unknown or self.wrong_answers else self.frame_sizes

    @property
    def has_targets(self):
        return bool(
            self.population_size
            or self.frame_targets
            or self.margins
            or self.agree_on
            or self.benchmark_margins
        )


def draw_rows(rng, designs, shared_psu):
    """Each frame has two strata of five PSUs, and each PSU three households of one to three rows."""
    frames = len(designs)
    grid = np.indices((frames, STRATA, PSUS, HOMES)).reshape(4, -1)
    home = np.repeat(np.arange(grid.shape[1]), rng.choice([1, 2, 3], grid.shape[1], p=[0.3, 0.5, 0.2]))
    frame, stratum, psu, _ = grid[:, home]
    size, cluster = len(home), (frame * STRATA + stratum) * PSUS + psu
    listed = (rng.random((size, frames)) < 0.55) | np.eye(frames, dtype=bool)[frame]
    population_psus = rng.integers(7, 16, (frames, STRATA))[0 * frame if shared_psu else frame, stratum]
    in_psu = np.bincount(cluster)[cluster]
    population_rows = in_psu + rng.integers(1, 9, cluster.max() + 1)[cluster]
    d = population_psus / PSUS * population_rows / in_psu
    d = np.where(np.array(designs)[frame] == "two-stage", d, d * rng.uniform(0.8, 1.4, size))
    probabilities = listed * rng.uniform(0.1, 0.5, (size, frames))
    probabilities[np.arange(size), frame] = 1 / d
    x = rng.gamma(6, 2, size)
    y = 2 * x + 5 * listed.sum(axis=1) + rng.normal(0, 4, size) + rng.normal(0, 3, cluster.max() + 1)[cluster]
    return {
        "frame": frame,
        "stratum": stratum,
        "psu": psu,
        "home": home,
        "d": d,
        "listed": listed,
        "probabilities": probabilities,
        "fpc": population_psus,
        "fpc2": population_rows,
        "psu_fraction": PSUS / population_psus,
        "row_fraction": in_psu / population_rows,
        "status": rng.choice(["done", "refused", "unknown", "ineligible"], size, p=[0.8, 0.1, 0.05, 0.05]),
        "adults": rng.choice([1, 1, 2], size),
        "cell": rng.choice(["u", "v"], size),
        "sex": rng.choice(["f", "m"], size),
        "region": rng.choice(["n", "s"], size),
        "age": rng.choice(["old", "young", "child"], size, p=[0.46, 0.46, 0.08]),
        "team": rng.choice(["p", "q"], size),
        "view": rng.choice(["a", "b", "c"], size),
        "flag": 1 * (rng.random(size) < 0.45),
        "x": x,
        "y": y,
        "unknown": np.zeros(size, dtype=bool),
        "gap": np.zeros(size, dtype=bool),
        "opted": np.zeros(size, dtype=bool),
        "exposure": 1 + np.arange(size) % 4,
    }


def draw_adjustments(rng, rows):
    """Each step holds what the oracle needs, and as `config` what a user would write."""
    status, steps = rows["status"], []
    live = np.ones(len(status), dtype=bool)

    def transfer(name, by, to=None):
        source = live & (status == name)
        receiver = live & ~source & (True if to is None else rows["sex"] == to)
        config = {"from": f"status = '{name}'"} | ({"by": [by]} if by else {})
        config |= {"to": f"sex = '{to}' AND status <> '{name}'"} if to else {}
        live[source] = False
        return {
            "source": source,
            "receiver": receiver,
            "class": rows[by] if by else 0 * live,
            "config": config,
        }

    if rng.random() < 0.4:
        steps.append(transfer("unknown", None, rng.choice([None, "f"])))
    if rng.random() < 0.3:
        live &= status != "ineligible"
        steps.append({"factor": status != "ineligible", "config": {"drop": "status = 'ineligible'"}})
    if rng.random() < 0.6:
        steps.append(transfer("refused", rng.choice([None, "cell"])))
    if rng.random() < 0.3:
        steps.append({"factor": rows["adults"], "config": {"multiply": "adults"}})
    return steps


def draw_targets(rng, case):
    """Targets that some other weights meet, so that they agree with each other."""
    rows = case.rows
    weight = weigh(case).weight * rng.uniform(0.8, 1.25, len(rows["d"]))
    weight = weight * (30 if case.relative else 1)
    variables = [name for name in ("sex", "region", "age") if rng.random() < 0.5]
    if "age" in variables and rng.random() < 0.6:
        weight = weight * (rows["age"] != "child")
    margins, as_counts = [], rng.random() < 0.4 and not case.relative
    for name in variables:
        levels = {str(level): weight @ (rows[name] == level) for level in np.unique(rows[name])}
        shares = not as_counts or rng.random() < 0.3
        levels = {level: total / (weight.sum() if shares else 1) for level, total in levels.items()}
        margins.append({"variable": name, "levels": levels, "shares": shares})
    if rng.random() < 0.3:
        north = weight * (rows["region"] == "n")
        levels = {level: north @ (rows["cell"] == level) / north.sum() for level in "uv"}
        margins.append({"variable": "cell", "levels": levels, "shares": True, "where": "region = 'n'"})
    if rng.random() < 0.25 and not case.relative:
        margins.append({"variable": "x", "total": weight @ rows["x"]})
    case = replace(case, margins=margins, population_size=weight.sum() if rng.random() < 0.3 else None)
    if rng.random() < 0.25 and not case.relative and len(case.designs) > 1:
        sizes = weight @ rows["listed"]
        if case.unknown or case.wrong_answers or rng.random() < 0.5:
            case = replace(case, adjustments=[*case.adjustments, {"sizes": sizes}])
        case = replace(case, frame_sizes=tuple(sizes))
    plain = not (case.unknown or case.wrong_answers or case.households or case.estimator == "screening")
    return replace(case, agree_on=plain and len(case.designs) == 2 and rng.random() < 0.15)


def draw_case(seed):
    rng = np.random.default_rng([2011, seed])
    frames = rng.choice([1, 2, 2, 2, 3])
    variance = rng.choice(["analytic", "analytic", "jackknife", "bootstrap", "supplied"])
    households, shared_psu = rng.random() < 0.35, frames > 1 and rng.random() < 0.15
    relative = frames == 1 and rng.random() < 0.5
    kinds = ["wr", "fpc", "two-stage"] + ([] if households else ["wor", "poisson"])
    # The oracle takes the bootstrap's draws from a run without steps, which has no response phase.
    designs = list(rng.choice(["wr"] if relative or variance == "bootstrap" else kinds, frames))
    if shared_psu:
        designs = [designs[0] if designs[0] in ("wr", "fpc", "two-stage") else "wr"] * frames
    rows = draw_rows(rng, designs, shared_psu)
    if relative:
        rows["d"] = rows["d"] / rows["d"].mean()
    if set(designs) == {"wr"} and not relative and rng.random() < 0.4:
        rows["d"] = rows["d"] * (rng.random(len(rows["d"])) > 0.04)
    estimator = rng.choice(["sm", "pm", "cm", "theta", "screening", "rate", "ess"]) if frames > 1 else "sm"
    by_domain = frames > 1 and estimator not in ("pm", "cm")
    case = Case(
        rows,
        designs,
        str(estimator),
        str(variance),
        shared_psu=bool(shared_psu),
        relative=bool(relative),
        households=bool(households),
        adjustments=draw_adjustments(rng, rows),
        theta=tuple(rng.dirichlet([4] * frames)),
        unknown=bool(by_domain and rng.random() < 0.25),
        wrong_answers=0.1 if by_domain and frames == 2 and rng.random() < 0.2 else 0.0,
        distance=str(rng.choice(["raking", "raking", "linear", "logit", "el"])),
        by=bool(rng.random() < 0.6),
        where=bool(rng.random() < 0.3),
    )
    if case.unknown:
        rows["unknown"] = rng.random(len(rows["d"])) < 0.1
        rows["listed"] = np.where(
            rows["unknown"][:, None], np.eye(frames, dtype=bool)[rows["frame"]], rows["listed"]
        )
    if rng.random() < 0.3:
        rows["gap"] = rng.random(len(rows["d"])) < 0.1
    if variance == "supplied":
        rows["factors"] = rng.uniform(0.6, 1.4, (SUPPLIED, len(rows["d"])))
    case = draw_targets(rng, case) if rng.random() < 0.8 else case
    if rng.random() < 0.35:
        when = rng.choice(["within", "within", "before", "after"])
        case = replace(case, trim=(rng.choice([0, 0.3]), 96), trim_when=str(when))
    return case


MODELS = ("propensity", "classes", "blended", "alone", "benchmark", "within", "clustered")


def draw_modelled_case(seed):
    """A case with one of the MODELS for certain, and others by chance where they go together."""
    rng = np.random.default_rng([2007, seed])
    first = MODELS[seed % len(MODELS)]
    wanted = (
        {first}
        if first == "alone"
        else {first, *(name for name in MODELS if rng.random() < 0.25)} - {"alone"}
    )
    case = next(case for case in map(draw_case, count(100 * seed + 2000)) if _can_take(case, wanted))
    case = replace(case, margins=[], population_size=None, frame_sizes=(), agree_on=False)
    steps = [step for step in case.adjustments if "config" in step and first != "alone"]
    if wanted & {"propensity", "classes"}:
        steps = [step for step in steps if step["config"].get("from") != "status = 'refused'"]
        steps.append(
            _response_model(
                case.rows, steps, 3 if "classes" in wanted - {first} or first == "classes" else None
            )
        )
    case = replace(case, adjustments=steps, cluster_correlation=0.1 * ("clustered" in wanted))
    if opt_in := next(iter(wanted & {"blended", "alone"}), None):
        case = _with_opt_in(rng, case, opt_in)
    if wanted & {"benchmark", "alone"}:
        size = 2000 if first == "alone" else weigh(case).weight.sum()
        columns = {
            "sex": rng.choice(["f", "m"], 60),
            "region": rng.choice(["n", "s"], 60),
            "x": rng.gamma(6, 2, 60),
        }
        margins = ("sex", "region") if "benchmark" in wanted else ("region",)
        case = replace(
            case, benchmark=columns | {"u": size / 60 * rng.uniform(0.5, 1.5, 60)}, benchmark_margins=margins
        )
    elif "within" in wanted or rng.random() < 0.7:
        margin = {"variable": "sex", "levels": {"f": 0.52, "m": 0.48}, "shares": True}
        case = replace(case, margins=[margin], within="within" in wanted)
    return case


def _can_take(case, wanted):
    """The oracle knows no draws for a model's own phase, and the package refuses some pairs."""
    is_plain = not (case.households or case.shared_psu or case.relative or (case.rows["d"] == 0).any())
    needs = {
        "blended": is_plain and not (case.unknown or case.wrong_answers),
        "alone": is_plain and len(case.designs) == 1 and case.variance == "analytic",
        "benchmark": case.variance == "analytic" and not case.relative,
        "clustered": case.estimator in ("rate", "pm"),
    }
    methods = ("analytic", "jackknife") if wanted & {"blended", "propensity"} else (case.variance,)
    return case.variance in methods and all(needs.get(name, True) for name in wanted)


def _response_model(rows, earlier, classes):
    live = rows["d"] > 0
    for step in earlier:
        live = live & (~step["source"] if "source" in step else step["factor"] != 0)
    source = live & (rows["status"] == "refused")
    config = {"from": "status = 'refused'", "model": ["x"]} | ({"classes": classes} if classes else {})
    return {"source": source, "receiver": live & ~source, "model": True, "classes": classes, "config": config}


def _with_opt_in(rng, case, kind):
    """Fresh rows that lean towards a large x. They stand in the first frame, without weight or design."""
    fresh = draw_rows(rng, case.designs, False)
    chosen = rng.choice(len(fresh["d"]), 40, False, fresh["x"] ** 0.5 / (fresh["x"] ** 0.5).sum())
    fresh = {name: column[chosen] for name, column in fresh.items()}
    fresh |= {
        "frame": np.zeros(40, int),
        "d": np.zeros(40),
        "status": np.full(40, "done"),
        "opted": np.ones(40, bool),
    }
    fresh["listed"] = np.eye(len(case.designs), dtype=bool)[fresh["frame"]]
    fresh["probabilities"] = 0.5 * fresh["listed"]
    rows = (
        fresh if kind == "alone" else {name: np.concatenate([case.rows[name], fresh[name]]) for name in fresh}
    )
    steps = [
        {
            key: np.concatenate([value, np.zeros(40, value.dtype)])
            if isinstance(value, np.ndarray)
            else value
            for key, value in step.items()
        }
        for step in case.adjustments
    ]
    return replace(case, rows=rows, adjustments=steps, opt_in=kind)


def design_of(case):
    """The frames with their designs alone, and the options that describe those."""
    rows, frames = case.rows, {}
    for frame, (name, design) in enumerate(zip(NAMES, case.designs, strict=False)):
        columns = ["stratum", *DESIGN_COLUMNS.get(design, [])]
        table = pl.DataFrame({column: rows[column] for column in columns} | {"design_weight": rows["d"]})
        flags = {f"in_{other}": 1 * listed for other, listed in zip(NAMES, rows["listed"].T, strict=False)}
        frames[name] = table.with_columns(**flags).filter((rows["frame"] == frame) & ~rows["opted"])
    kinds = {
        name: kind for name, kind in zip(NAMES, case.designs, strict=False) if kind in ("wor", "poisson")
    }
    options = {"design": kinds, "shared_psu": case.shared_psu, "variance": case.variance}
    return frames, options | ({"replicates": 15, "seed": 5} if case.variance == "bootstrap" else {})


def run_of(case, weight):
    """The inputs and options of the weighting. Rows without `weight` leave their answers blank."""
    rows, (frames, options) = case.rows, design_of(case)
    columns = [
        pl.Series(name, rows[name])
        for name in ("home", "status", "adults", "cell", "sex", "region", "age", "x", "exposure")
    ]
    for name in ("team", "y", "view", "flag"):
        blank = ((weight == 0) & (name != "team" or not case.within)) | (rows["gap"] & (name != "team"))
        columns.append(pl.Series(name, rows[name]).scatter(np.flatnonzero(blank), None))
    for name, listed, pi in zip(NAMES, rows["listed"].T, rows["probabilities"].T, strict=False):
        columns.append(pl.Series(f"in_{name}", 1 * listed).scatter(np.flatnonzero(rows["unknown"]), None))
        if case.estimator in ("pm", "cm", "hm", "hm2", "sfrak"):
            columns.append(pl.Series(f"pi_{name}", pi))
    if case.variance == "supplied":
        for number, factor in enumerate(rows["factors"]):
            given = pl.Series(f"rep{number}", factor * rows["d"])
            columns.append(given.scatter(np.flatnonzero(rows["d"] == 0), None))
        options |= {"replicate_weights": "rep", "replicate_scale": "0.7"}
    answers = pl.DataFrame(columns)
    frames = {
        name: table.with_columns(answers.filter((rows["frame"] == frame) & ~rows["opted"]))
        for frame, (name, table) in enumerate(frames.items())
    }
    options |= _weighting_options(case) | _target_options(case)
    if case.opt_in == "alone":
        frames, options["design"] = {}, None
    if case.opt_in:
        frames["panel"] = answers.filter(rows["opted"]).drop("^(in|pi)_.*$")
        options |= {"opt_in": "panel", "match_on": ["x", "sex"]}
    return frames, options


def _weighting_options(case):
    names = NAMES[: len(case.designs)]
    options = {
        "theta": {"theta": dict(zip(names, case.theta, strict=True))},
        "screening": {"priority": list(names[::-1])},
    }.get(case.estimator, {"estimator": case.estimator})
    options["adjust"] = [step["config"] for step in case.adjustments if "config" in step] or None
    options["cluster_correlation"] = case.cluster_correlation or None
    options["rescale"] = any("sizes" in step for step in case.adjustments)
    options["same_weight"] = "home" if case.households else None
    options["unknown_membership"] = "average" if case.unknown else None
    if case.wrong_answers:
        rates = {"frame": ["B"], "true": ["A+B"], "reported": ["B"], "probability": [case.wrong_answers]}
        options["misclassification"] = pl.DataFrame(rates)
    return options


def _target_options(case):
    lines = [
        (margin["variable"], level, total, margin.get("where"))
        for margin in case.margins
        for level, total in margin.get("levels", {None: margin.get("total")}).items()
    ]
    schema = {"variable": str, "level": str, "total": float, "where": str}
    options = {
        "calibrate": pl.DataFrame(lines, schema, orient="row") if lines else None,
        "population_size": case.population_size,
        "frame_size": dict(zip(NAMES, case.frame_sizes, strict=False)) or None,
        "agree_on": "size" if case.agree_on else None,
    }
    options["calibrate_within"] = "team" if case.within else None
    if case.benchmark:
        options["benchmark"] = pl.DataFrame(case.benchmark).rename({"u": "design_weight"})
        options["margin"] = list(case.benchmark_margins)
    if case.has_targets:
        options |= {"distance": case.distance, "bounds": (0.1, 5) if case.distance == "logit" else None}
    if case.trim:
        options |= {"trim": f"p{case.trim[1]}", "trim_below": f"{case.trim[0]}x" if case.trim[0] else None}
        options |= {"trim_when": case.trim_when} if case.has_targets else {}
    return options


def analysis_of(case):
    return {"where": "x > 7" if case.where else None, "missing": "drop" if case.rows["gap"].any() else None}
