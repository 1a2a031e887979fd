"""Calibration targets, as columns on the survey's rows."""

from dataclasses import dataclass, field

import numpy as np

from mfweight.arrays import Bools, Floats, Ints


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
    """Each entry gives every row the index of a target (or -1) and its value there (or 1).

    The `agreements` entries apply to a frame's own weights, so their values are still to be divided by α.
    """

    targets: list[Target] = field(default_factory=list)
    entries: list[tuple[Ints, Floats | None]] = field(default_factory=list)
    agreements: list[tuple[Ints, Floats | None]] = field(default_factory=list)

    def add(self, target: Target, inside: Bools, values: Floats | None = None) -> None:
        self.entries.append((np.where(inside, np.int32(len(self.targets)), np.int32(-1)), values))
        self.targets.append(target)
