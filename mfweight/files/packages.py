"""What SPSS, Stata and SAS files have in common: pyreadstat, and times stored as numbers."""

import re
from typing import Any

from mfweight.extras import require

DAY = 86_400_000_000
# By package: its day 0, in microseconds from 1970.
EPOCHS = {"sav": -141_428 * DAY, "dta": -3653 * DAY, "sas7bdat": -3653 * DAY, "xport": -3653 * DAY}
_SAS = (
    (r"DATETIME|DATEAMPM|DT|[EB]8601D[TNXZ]|IS8601D[TNZ]|MDYAMPM|NLDATM", "instant", 1_000_000),
    (r"TIME|HHMM|HOUR|MMSS|TOD|[EB]8601TM|IS8601TM", "duration", 1_000_000),
    (r"DATE|DDMMYY|MMDDYY|YYMM|WEEKDAT|WORDDAT|MONYY|[EB]8601DA|IS8601DA|JULIAN|NLDATE", "date", DAY),
)
# By package: patterns of display formats, what they show, and the stored unit in microseconds.
_TIMES = {
    "sav": (
        (r"DATETIME|YMDHMS", "instant", 1_000_000),
        (r"[DM]?TIME", "duration", 1_000_000),
        (r"[AEJS]?DATE|MOYR|QYR|WKYR", "date", 1_000_000),
    ),
    "dta": (
        (r"%-?t[cC](HH|Hh|hH|hh)", "duration", 1000),
        (r"%-?t[cC]", "instant", 1000),
        (r"%-?t?d", "date", DAY),
    ),
    "sas7bdat": _SAS,
    "xport": _SAS,
}
# Stata's own encoding of .a to .z as doubles: TAGGED × (1 + k/4096).
TAGGED = 2.0**1023
TAGS = {letter: TAGGED * (1 + place / 4096) for place, letter in enumerate("abcdefghijklmnopqrstuvwxyz", 1)}


def backend() -> Any:
    return require("pyreadstat", "stats", "Reading or writing SPSS, Stata and SAS files")


def time_format(package: str, display: str) -> tuple[str, int] | None:
    """What a column of this display format holds, and its unit; None for plain numbers."""
    return next(((kind, unit) for pattern, kind, unit in _TIMES[package] if re.match(pattern, display)), None)
