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
    # Where the targets hold within each of some groups: the one that it lies in, as `wave = 2`.
    group: str | None = None

    @property
    def condition(self) -> str | None:
        """Its group and its own condition together."""
        return f"{self.group} AND ({self.where})" if self.group and self.where else self.group or self.where


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of some estimated shares, means or sizes: from a benchmark's rows, or as published.

    Targets that hold the same object have the same errors, as when they are repeated in each wave.
    """

    # Estimates × the directions of the benchmark's error.
    root: Floats | None = None
    se: Floats | None = None


@dataclass(frozen=True)
class EstimatedSize:
    size: float
    errors: Errors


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
        frame, where = self.scope.frame, self.scope.condition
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
    # The errors of the margins' shares, and of the totals beyond those of their scope's size, by their
    # targets.
    errors: list[tuple[slice, Errors]] = field(default_factory=list)
    estimated_sizes: dict[Scope, EstimatedSize] = field(default_factory=dict)
    benchmark_df: float = np.inf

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

    def keep_sum(self, scope: Scope | None = None, members: Bools | None = None) -> None:
        """Hold the sum of all weights, or of these members', which is an estimate and not known."""
        inside = np.ones(self.rows, dtype=np.bool_) if members is None else members
        self.add(Target("sum", None, None, scope or Scope(), np.nan), inside)

    def merge_blocks(self, first: int) -> None:
        """Join the blocks from this one on, whose rows are disjoint, so that they cost as one."""
        blocks = self.blocks[first:]
        if len(blocks) < 2 or any(block.value is not None for block in blocks):
            return
        start, width = blocks[0].start, len(self.targets) - blocks[0].start
        offsets = [block for block in blocks if block.table is not None]
        level, group = (
            np.full(self.rows, width, dtype=np.int32),
            np.full(self.rows, len(offsets), dtype=np.int32),
        )
        table = np.zeros((len(offsets) + 1, width))
        for index, block in enumerate(offsets):
            assert block.table is not None
            group[block.code == 0] = index
            table[index, block.start - start : block.columns.stop - start] = block.table[0]
        for block in blocks:
            if block.table is None and block.code is not None:
                np.copyto(
                    level,
                    block.code + (block.start - start),
                    where=block.code < block.width,
                    casting="unsafe",
                )
        self.blocks[first:] = [Block(level, width + 1, width, None, None, start)]
        if offsets:
            self.blocks.append(Block(group, len(table), width, table, None, start))
