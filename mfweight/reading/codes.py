"""Warnings about codes for non-answers that are used as amounts."""

from collections.abc import Mapping

import numpy as np

from mfweight.files.non_answers import non_answers, spelt
from mfweight.numerics.arrays import Floats
from mfweight.reading.rows import Column


def warn_of_codes(column: Column, values: Floats, use: str) -> None:
    """Warn if non-answers are among these values of the column, which are put to this `use`."""
    if column.value_labels and (codes := non_answers(column.value_labels, np.unique(values).tolist())):
        warn_of_use(column, codes, use)


def warn_of_use(column: Column, codes: Mapping[float, str], use: str) -> None:
    column.parts[0].table.log.warn(
        "coded_variable",
        f"'{column.name}' has codes that are no answers, and they are {use}: {spelt(codes)}. Pass --na "
        f"{column.name}=CODE to make them missing, or --accept coded_variable if it is meant.",
    )
