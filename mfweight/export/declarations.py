"""The lines that declare an exported design in R, Stata and SAS."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

# The most numbers in one of Stata's lists.
_NUMLIST = 1600
_STATA_RULES = {"certainty": "certainty", "adjust": "centered", "average": "scaled"}


@dataclass(frozen=True)
class Declared:
    scales: Sequence[float]
    is_bootstrap: bool
    df: float | None
    # The rule for strata of one PSU, if there are any.
    lonely: str | None
    has_negative: bool
    has_zero: bool
    elements: bool
    negative_replicates: bool = False


def declarations(design: Declared) -> dict[str, str]:
    if not design.scales and design.elements:
        return {}
    lines = _replicates(design) if design.scales else _clusters(design.lonely)
    if design.has_negative:
        lines["sas"] = (
            f"/* SAS omits rows whose weight is <= 0, so its estimates will differ. */\n{lines['sas']}"
        )
    elif design.has_zero and not design.scales:
        lines["sas"] = (
            f"/* SAS omits rows whose weight is <= 0, so its standard errors can differ. */\n{lines['sas']}"
        )
    return lines


def _clusters(lonely: str | None) -> dict[str, str]:
    return {
        "r": (f'options(survey.lonely.psu = "{lonely}")\n' if lonely else "")
        + (
            "design <- survey::svydesign(data = d, ids = ~mf_psu, strata = ~mf_stratum,\n  weights = "
            "~mf_weight)"
        ),
        "stata": "svyset mf_psu [pweight=mf_weight], strata(mf_stratum)"
        + (f" singleunit({_STATA_RULES[lonely]})" if lonely else ""),
        "sas": "proc surveymeans data=d;\n  strata mf_stratum; cluster mf_psu; weight mf_weight;\nrun;",
    }


def _replicates(design: Declared) -> dict[str, str]:
    """The declarations of a file with replicate weights."""
    scales = [float(f"{scale:.13g}") for scale in design.scales]
    runs, first = [], 1
    for scale, alike in groupby(scales):
        length = len(list(alike))
        runs.append((scale, first, first + length - 1))
        first += length
    in_r = [
        f"rep({scale!r}, {last - start + 1})" if last > start else repr(scale) for scale, start, last in runs
    ]
    coefficients = f"(\n  {_lines(list(map(repr, scales)), ' ')})" if len(runs) > 1 else repr(scales[0])
    df = None if design.df is None else max(int(design.df), 1)
    options = (" negative" if design.negative_replicates else "") + (f" df={df}" if df else "")
    return {
        "r": (
            "design <- survey::svrepdesign(data = d, weights = ~mf_weight,\n"
            '  repweights = "^mf_rep_[0-9]+$", type = "other", scale = 1,\n'
            f"  combined.weights = TRUE, mse = TRUE, rscales = c(\n  {_lines(in_r, ', ')}))\n"
            f"design$degf <- {df or 'Inf'}"
        ),
        "stata": _stata([run for run in runs if run[0]], design.is_bootstrap, f" dof({df})" if df else ""),
        "sas": (
            "proc surveymeans data=d varmethod=jackknife;\n  weight mf_weight;\n  repweights "
            f"mf_rep_1-mf_rep_{len(scales)} /{options} jkcoefs={coefficients};\nrun;"
        ),
    }


def _stata(runs: Sequence[tuple[float, int, int]], is_bootstrap: bool, dof: str) -> str:
    """Stata refuses a multiplier of 0, and heeds multipliers only where each stratum has one."""
    spans: list[list[int]] = []
    for _, first, last in runs:
        if spans and spans[-1][1] == first - 1:
            spans[-1][1] = last
        else:
            spans.append([first, last])
    columns = _lines(
        [f"mf_rep_{first}" + f"-mf_rep_{last}" * (last > first) for first, last in spans], " ", " ///"
    )
    scales = [scale for scale, first, last in runs for _ in range(first, last + 1)]
    strata = {scale: number for number, scale in enumerate(dict.fromkeys(scales), 1)}
    start, multiple = f"svyset [pweight=mf_weight], mse{dof} ///\n  ", scales[0] * len(scales)
    if is_bootstrap and len(strata) == 1 and abs(multiple - round(multiple)) < 1e-9:
        return f"{start}bsrweight({columns}) bsn({round(multiple)}) vce(bootstrap)"
    if len(scales) > _NUMLIST:
        loops = (
            (
                f"\nforvalues r = {first}/{last} {{\n  char mf_rep_`r'[jk_stratum] {strata[scale]}\n  char "
                f"mf_rep_`r'[jk_multiplier] {scale!r}\n}}"
            )
            for scale, first, last in runs
        )
        return f"{start}jkrweight({columns}) vce(jackknife){''.join(loops)}"
    ids, multipliers = (
        _lines(texts, " ", " ///") for texts in ([str(strata[s]) for s in scales], list(map(repr, scales)))
    )
    return (
        f"{start}jkrweight({columns}, stratum( ///\n  {ids}) multiplier( ///\n  {multipliers})) ///\n  "
        "vce(jackknife)"
    )


def _lines(items: Sequence[str], separator: str, continued: str = "") -> str:
    """The items on lines that fit 80 columns."""
    each = max(1, 68 // (max(map(len, items)) + len(separator)))
    lines = [separator.join(items[start : start + each]) for start in range(0, len(items), each)]
    return f"{separator.rstrip()}{continued}\n  ".join(lines)
