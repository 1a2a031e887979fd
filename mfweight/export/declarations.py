"""The lines that declare an exported design in R, Stata and SAS."""

from collections.abc import Sequence
from itertools import groupby


def declarations(scales: Sequence[float], method: str, elements: bool) -> dict[str, str]:
    count = len(scales)
    if not count:
        return {} if elements else _clusters()
    columns = f"mf_rep_1-mf_rep_{count}"
    runs = [(scale, len(list(alike))) for scale, alike in groupby(float(f"{scale:.13g}") for scale in scales)]
    listed = [repr(scale) for scale, length in runs for _ in range(length)]
    in_r = [f"rep({scale!r}, {length})" if length > 1 else repr(scale) for scale, length in runs]
    multiple = scales[0] * count
    if method == "bootstrap" and len(runs) == 1 and abs(multiple - round(multiple)) < 1e-9:
        stata = f"bsrweight({columns}) bsn({round(multiple)}) vce(bootstrap)"
    else:
        multipliers = _lines(listed if len(runs) > 1 else listed[:1], " ", " ///")
        stata = f"jkrweight({columns}, multiplier( ///\n  {multipliers})) ///\n  vce(jackknife)"
    coefficients = f"(\n  {_lines(listed, ' ')})" if len(runs) > 1 else listed[0]
    return {
        "r": (
            "design <- survey::svrepdesign(data = d, weights = ~mf_weight,\n"
            '  repweights = "^mf_rep_[0-9]+$", type = "other", scale = 1,\n'
            f"  combined.weights = TRUE, mse = TRUE, rscales = c(\n  {_lines(in_r, ', ')}))"
        ),
        "stata": f"svyset [pweight=mf_weight], mse ///\n  {stata}",
        "sas": (
            "proc surveymeans data=d varmethod=jackknife;\n  weight mf_weight;\n"
            f"  repweights {columns} / jkcoefs={coefficients};\nrun;"
        ),
    }


def _clusters() -> dict[str, str]:
    return {
        "r": (
            "design <- survey::svydesign(data = d, ids = ~mf_psu, strata = ~mf_stratum,\n  weights = "
            "~mf_weight)"
        ),
        "stata": "svyset mf_psu [pweight=mf_weight], strata(mf_stratum)",
        "sas": "proc surveymeans data=d;\n  strata mf_stratum; cluster mf_psu; weight mf_weight;\nrun;",
    }


def _lines(items: Sequence[str], separator: str, continued: str = "") -> str:
    """The items on lines that fit 80 columns."""
    each = max(1, 68 // (max(map(len, items)) + len(separator)))
    lines = [separator.join(items[start : start + each]) for start in range(0, len(items), each)]
    return f"{separator.rstrip()}{continued}\n  ".join(lines)
