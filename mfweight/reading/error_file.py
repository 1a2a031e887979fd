"""The table of rates of wrong answers."""

from collections.abc import Sequence

import numpy as np

from mfweight.errors import DataError, listing
from mfweight.files.table import Table
from mfweight.reading.membership import parse_domain
from mfweight.survey.wrong_answers import ListedErrors

_LAYOUT = "Give the columns frame, true, reported and probability, with lines such as A,A+B,A,0.15."
# Published rates are rounded.
_ROUNDING = 0.011


def read_error_rates(table: Table, frames: Sequence[str]) -> list[ListedErrors | None]:
    """By frame. What the lines leave of a true domain is reported rightly."""
    for name in ("frame", "true", "reported", "probability"):
        if table.find(name) is None:
            raise DataError("unknown_column", "no such column.", _LAYOUT, file=table.name, column=name)

    def check(bad: np.ndarray, message: str, hint: str, column: str) -> None:
        table.check(bad, "bad_misclassification", message, hint, table.require(column))

    def sets(column: str) -> np.ndarray:
        masks = np.array(
            [parse_domain(cell, frames) for cell in table.raw(table.require(column)).cast(str).fill_null("")]
        )
        check(
            masks == 0,
            "this names no set of frames.",
            f"Use the names {listing(frames, 32)}, joined with '+'.",
            column,
        )
        return masks

    frame, true, reported = sets("frame"), sets("true"), sets("reported")
    chance = table.numbers(table.require("probability"))
    check(
        np.bitwise_count(frame) > 1, "this names several frames.", "Give each frame its own lines.", "frame"
    )
    for column, masks in (("true", true), ("reported", reported)):
        check(
            masks & frame == 0,
            "the domain lacks the frame that drew the row.",
            "Add that frame to it.",
            column,
        )
    check(
        ~((chance >= 0) & (chance <= 1)),
        "a probability is missing or outside [0, 1].",
        "Give fractions.",
        "probability",
    )
    _, line, repeats = np.unique(
        np.column_stack([frame, true, reported]), axis=0, return_inverse=True, return_counts=True
    )
    check(repeats[line.ravel()] > 1, "this pair of domains stands twice.", "Keep one line.", "reported")
    source, wrong = (
        np.unique(np.column_stack([frame, true]), axis=0, return_inverse=True)[1].ravel(),
        true != reported,
    )
    errs, whole, stated = (np.bincount(source, values)[source] for values in (chance * wrong, chance, ~wrong))
    check(
        (errs > 1 + 1e-9) | ((stated > 0) & (np.abs(whole - 1) > _ROUNDING)),
        "the chances of one true domain do not sum to 1.",
        "Correct them. What they leave is reported rightly.",
        "probability",
    )
    by_frame: list[ListedErrors | None] = []
    for index, name in enumerate(frames):
        of_frame = (frame == 1 << index) & wrong & (chance > 0)
        rates = dict(
            zip(
                zip(true[of_frame].tolist(), reported[of_frame].tolist(), strict=True),
                chance[of_frame].tolist(),
                strict=True,
            )
        )
        by_frame.append(ListedErrors.of(rates) if rates else None)
        message = (
            f"the rates of frame '{name}' cannot be inverted: its answers would not tell some true "
            "domains apart."
        )
        check(of_frame & (by_frame[-1] is None), message, "Check the rates.", "probability")
    return by_frame
