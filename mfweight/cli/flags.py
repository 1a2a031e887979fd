"""Each option's flag and help, declared once. `mfweight.options` converts and checks the values."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mfweight.options import COMMAND_OPTIONS, flag

ONE, MANY, SWITCH, PAIR = str | None, list[str] | None, bool, tuple[str, str] | None

# By panel and option: its kind, its placeholder and its help.
PANELS: dict[str, dict[str, tuple[Any, str, str]]] = {
    "Input": {
        "col": (
            MANY,
            "ROLE=COLUMN",
            "Map a column to a role; FRAME:ROLE=COLUMN for one frame; ROLE= switches it off.",
        ),
        "blank_means_no": (SWITCH, "", "Read a blank membership as no, instead of not known."),
        "na": (MANY, "CODE", "A code that means missing; COLUMN=CODE for one column."),
        "separator": (MANY, "MARK", "Field separator. This and the next four also take FRAME=VALUE."),
        "decimal": (MANY, "MARK", "Decimal mark: point or comma."),
        "encoding": (MANY, "NAME", "Text encoding, such as cp1250."),
        "sheet": (MANY, "NAME", "Worksheet, by name or number."),
        "header_line": (MANY, "N", "The line that holds the column names."),
    },
    "Statistics": {
        "y": (MANY, "COLUMN", "Study variable; repeatable. Default: the column y."),
        "stat": (MANY, "NAME", "total (default), size, mean, proportion, ratio or quantile; repeatable."),
        "over": (ONE, "COLUMN", "The denominator of ratios."),
        "quantile": (MANY, "P", "Which quantile; repeatable. Default: 0.5."),
        "by": (MANY, "COLUMN", "Estimate by group; repeatable."),
        "where": (ONE, "SQL", 'A subpopulation, such as "age >= 18".'),
        "missing": (ONE, "RULE", "error (default), or drop variable by variable."),
        "confidence": (ONE, "LEVEL", "Level of the intervals. Default: 0.95."),
    },
    "Estimator": {
        "estimator": (
            ONE,
            "NAME",
            "auto (default), sm, pm, cm, hm, hm2, nm, rate, hartley, ess, screening, fb, pml, sfrak or mrak.",
        ),
        "theta": (MANY, "FRAME=SHARE", "A fixed split of the overlaps, for hartley."),
        "optimize_for": (MANY, "COLUMN", "What hartley and fb minimise for. Default: the study variables."),
        "priority": (MANY, "FRAME", "The frames that come first in screening. Default: the input order."),
    },
    "Design and variance": {
        "design": (MANY, "KIND", "wor, wr or poisson; FRAME=KIND for one frame."),
        "joint": (MANY, "FRAME=FILE", "A matrix of joint inclusion probabilities."),
        "lonely_psu": (ONE, "RULE", "error (default), adjust, average or certainty."),
        "variance": (ONE, "METHOD", "analytic (default), bootstrap, jackknife or supplied."),
        "replicates": (
            ONE,
            "N",
            "Bootstrap replicates (500), or the most for the jackknife. Alone, it asks for the bootstrap.",
        ),
        "df": (
            MANY,
            "N",
            "Degrees of freedom: a number, FRAME=N, inf or strata. Default: each estimate's own.",
        ),
        "scheme": (ONE, "NAME", "Bootstrap scheme: combined (default) or separate."),
        "draws": (ONE, "KIND", "random (default), sobol-stratum or sobol-frame."),
        "interval": (ONE, "KIND", "t (default), or percentile for the bootstrap."),
        "replicate_weights": (
            MANY,
            "PATTERN",
            "Columns of supplied replicate weights, such as 'repw*'; also FRAME=PATTERN.",
        ),
        "replicate_scale": (MANY, "SCALE", "Their scale factor, such as 1/500; also FRAME=SCALE."),
    },
    "Nonresponse, calibration and trimming": {
        "respondent": (ONE, "COLUMN", "A yes/no column that marks the respondents."),
        "nonresponse_class": (MANY, "COLUMN", "Adjust within these classes, frame by frame."),
        "frame_size": (MANY, "FRAME=N", "A frame's known size."),
        "overlap_size": (MANY, "A+B=N", "The known number of units in all of these frames."),
        "population_size": (ONE, "N", "The known size of the population."),
        "calibrate": (ONE, "FILE", "Targets, with columns variable, level, total and frame."),
        "agree_on": (MANY, "COLUMN", "Make the frames agree on this total (or on 'size') in each overlap."),
        "distance": (ONE, "NAME", "raking (default), linear, logit or el."),
        "bounds": (PAIR, "LOW HIGH", "Limits on the ratio of calibrated to earlier weight."),
        "trim": (ONE, "WEIGHT", "The largest weight; 5x is five times the median."),
        "trim_below": (ONE, "WEIGHT", "The smallest weight; 0.2x is a fifth of the median."),
    },
    "Network samples": {
        "links": (ONE, "FILE", "One row per link from a sampled unit to an element."),
        "link_weights": (ONE, "RULE", "multiplicity (default), psu, or a column of the links file."),
        "plan_psus": (ONE, "M", "For a whole population: the number of PSUs to draw."),
        "plan_fraction": (ONE, "F", "The fraction of units to draw in each. Default: 1."),
    },
    "Simulation": {
        "runs": (ONE, "N", "Samples per setting. Default: the scenario's, or 1000."),
        "jobs": (ONE, "N", "Processes to use. Default: one per core."),
        "sample": (MANY, "FRAME=N", "For a population file: the size of a frame's simple random sample."),
    },
    "Output": {
        "format": (ONE, "KIND", "table (default), json, csv or markdown."),
        "report": (MANY, "FILE", "Also write the report: .json, .csv, .md, .html or .txt."),
        "output": (ONE, "FILE", "One stacked file: .csv, .tsv, .csv.gz, .parquet, .dta or .sav."),
        "out_dir": (ONE, "DIR", "A weighted file per frame, and the report."),
        "out_format": (ONE, "KIND", "For --out-dir: csv (default), tsv, csv.gz, parquet, dta or sav."),
        "replace": (SWITCH, "", "Drop the input's mf_ columns instead of refusing them."),
        "write_config": (ONE, "FILE", "Draft a TOML config for this survey."),
    },
    "Batch jobs": {
        "config": (ONE, "FILE", "Inputs and options in TOML. Flags win."),
        "seed": (ONE, "N", "Seed of the random draws. Default: 2011."),
        "sha256": (SWITCH, "", "Record each input's checksum."),
        "accept": (MANY, "CODE", "Confirm that the input is meant: this warning becomes a note."),
        "strict": (SWITCH, "", "On any warning, exit 4 and write no file."),
        "quiet": (SWITCH, "", "Print only results and errors."),
    },
}
_SHORT = {"output": ["-o"], "quiet": ["-q"]}
INPUTS = "NAME=PATH or PATH for each frame, or one stacked file with a frame column. - is standard input."


class Flag(NamedTuple):
    option: str
    spellings: tuple[str, ...]
    kind: Any
    placeholder: str
    help: str
    panel: str


class Call(NamedTuple):
    """A parsed command line."""

    command: str
    inputs: list[str] | None
    values: dict[str, Any]


@dataclass(frozen=True)
class Command:
    name: str
    purpose: str
    example: str
    argument: str = INPUTS
    # Help for options that mean something else here.
    help: dict[str, str] = field(default_factory=dict)

    def flags(self) -> Iterator[Flag]:
        for panel, options in PANELS.items():
            for option, (kind, placeholder, text) in options.items():
                if option == "config" or option in COMMAND_OPTIONS[self.name]:
                    spellings = (flag(option), *_SHORT.get(option, ()))
                    yield Flag(option, spellings, kind, placeholder, self.help.get(option, text), panel)
