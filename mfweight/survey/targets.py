"""Calibration targets, as columns on the survey's rows."""

from dataclasses import dataclass, field

import numpy as np

from mfweight.arrays import Bools, Floats, Ints
from mfweight.matrices import Block


@dataclass(frozen=True)
class Target:
    kind: str
    variable: str | None
    level: str | None
    frame: str | None
    total: float

    def __str__(self) -> str:
        what = {
            "size": "the size",
            "sum": "the sum of the weights",
            "overlap": f"the overlap {self.level}",
            "margin": f"{self.variable} = {self.level}",
            "total": f"the total of {self.variable}",
            "agreement": f"agreement on {self.variable} in {self.level}",
        }[self.kind]
        return (
            f"{what} of frame {self.frame}"
            if self.frame
            else what
            if self.kind != "size"
            else "the population size"
        )


@dataclass
class Targets:
    """Each target is a column of a rows × targets matrix, kept as blocks.

    The `agreements` apply to a frame's own weights, so their values are still to be divided by α.
    """

    rows: int
    targets: list[Target] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    agreements: list[Block] = field(default_factory=list)

    def add(self, target: Target, inside: Bools, values: Floats | None = None) -> None:
        self.add_levels([target], inside.astype(np.int8) - 1, values)

    def add_levels(self, targets: list[Target], level: Ints, values: Floats | None = None) -> None:
        """`level` is each row's position among these targets, or -1."""
        self.blocks.append(self.block(len(targets), level, values))
        self.targets += targets

    def block(self, width: int, level: Ints, values: Floats | None) -> Block:
        """The next `width` columns."""
        outside = level < 0
        code = np.where(outside, np.int32(width), level)
        return Block(code, width + bool(outside.any()), width, None, values, len(self.targets))

    def keep_sum(self) -> None:
        """Hold the sum of the weights, which is an estimate and not known."""
        self.add(Target("sum", None, None, None, np.nan), np.ones(self.rows, dtype=np.bool_))
