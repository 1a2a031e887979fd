"""Blanks in the targets' variables, under --calibrate-missing."""

import zlib
from dataclasses import dataclass

import numpy as np

from mfweight.files.labels import Labels
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.reading.rows import Column
from mfweight.targets.scopes import Scopes

MISSING = "a calibration variable is missing."


@dataclass(frozen=True)
class MissingValues:
    scopes: Scopes
    rule: str
    seed: int
    log: Log

    def numbers(self, column: Column, values: Floats, inside: Bools) -> Floats:
        """The values, with a number in every row `inside`."""
        if self.rule == "hotdeck":
            values = values[self._donors(column, ~np.isnan(values))]
        hint = "Pass --calibrate-missing hotdeck, or drop the target."
        column.check(inside & np.isnan(values), "missing_value", MISSING, hint)
        return np.nan_to_num(values)

    def labels(self, column: Column, labels: Labels, inside: Bools) -> Labels:
        """The labels, with the blanks `inside` refused, filled, or left for the rule `known`."""
        known = labels.codes >= 0
        if self.rule == "error" or not (known & inside).any():
            column.check(
                inside & ~known,
                "missing_value",
                MISSING,
                "Pass --calibrate-missing known or hotdeck, or drop the margin.",
            )
        elif self.rule == "hotdeck":
            return labels.take(self._donors(column, known))
        elif count := np.count_nonzero(inside & ~known):
            self.log.note(
                "margin_over_known",
                f"'{column.name}' is missing in {count} rows, and its shares are met among the others.",
            )
        return labels

    def _donors(self, column: Column, known: Bools) -> Ints:
        """Each row's number or, without a value, that of a row drawn from its frame by weight."""
        source = np.arange(len(known))
        rng = np.random.default_rng([self.seed, zlib.crc32(column.name.encode())])
        for frame in range(len(self.scopes.rows.parts)):
            live = self.scopes.live & (self.scopes.rows.frame == frame)
            donors = np.flatnonzero(live & known if (live & known).any() else self.scopes.live & known)
            if len(donors) and len(lacking := np.flatnonzero(live & ~known)):
                chance = np.abs(self.scopes.weight[donors])
                source[lacking] = rng.choice(donors, len(lacking), p=chance / chance.sum())
        if count := np.count_nonzero(source != np.arange(len(known))):
            self.log.note(
                "margin_imputed",
                (
                    f"For calibration only, {count} missing values of '{column.name}' are drawn from other "
                    f"rows (seed {self.seed})."
                ),
            )
        return source
