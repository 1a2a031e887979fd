"""Calibration targets, as columns on the survey's rows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.numerics.matrices import Block, Coded


@dataclass(frozen=True)
class Scope:
    """The rows that a target counts: a frame's members, those that meet a condition, or all."""

    frame: str | None = None
    where: str | None = None


@dataclass(frozen=True)
class Target:
    """One equation Σ w x = `total`, where x is the target's column.

    A target with a `share` has x = I − share on the rows `among`, and a total of 0. Two kinds are estimates,
    which calibration keeps as it finds them: the `sum` of the weights, and a `subgroup`'s share of it.
    """

    kind: str
    variable: str | None
    level: str | None
    scope: Scope
    total: float
    share: float | None = None
    among: Bools | None = None

    def __str__(self) -> str:
        what = {
            "size": "the population size" if self.scope == Scope() else "the size",
            "sum": "the sum of the weights",
            "subgroup": "the share of the weight",
            "overlap": f"the overlap {self.level}",
            "margin": f"{self.variable} = {self.level}",
            "share": f"the share of {self.variable} = {self.level}",
            "total": f"the total of {self.variable}",
            "agreement": f"agreement on {self.variable} in {self.level}",
        }[self.kind]
        frame, where = self.scope.frame, self.scope.where
        return what + (f" of frame {frame}" if frame else "") + (f" where {where}" if where else "")


@dataclass
class Targets:
    """Each target is a column of a rows × targets matrix, kept as blocks.

    The `agreements` apply to a frame's own weights, so their values are still to be divided by α.
    """

    rows: int
    targets: list[Target] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    agreements: list[Block] = field(default_factory=list)
    population_size: float | None = None
    # The rows that a target of 0 leaves without weight, if there are any.
    excluded: Bools | None = None
    # Whether some target counts the members of a frame.
    count_members: bool = False

    @cached_property
    def columns(self) -> Coded:
        """Once all targets are added."""
        return Coded(self.blocks, self.rows, len(self.targets)).fused()

    @property
    def fix_the_scale(self) -> bool:
        return any(abs(target.total) > 0 for target in self.targets)

    def add_shares(self, targets: list[Target], level: Ints) -> None:
        shares = np.array([[-(target.share or 0) for target in targets], [0.0] * len(targets)])
        self.blocks.append(
            Block((level < 0).astype(np.int32), 2, len(targets), shares, None, len(self.targets))
        )
        self.add_levels(targets, level)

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

    def of_kind(self, kind: str) -> Bools:
        return np.array([target.kind == kind for target in self.targets], dtype=np.bool_)

    def keep_share(self, scope: Scope, members: Bools) -> None:
        """Hold a subgroup's share of the weight, which is an estimate too."""
        self.add(Target("subgroup", None, None, scope, 0.0), members)

    def keep_sum(self) -> None:
        """Hold the sum of the weights, which is an estimate and not known."""
        self.add(Target("sum", None, None, Scope(), np.nan), np.ones(self.rows, dtype=np.bool_))
