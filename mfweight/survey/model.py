"""The validated survey: one sample per frame, with rows numbered frame after frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import index
from typing import SupportsIndex

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Bools, Floats, Ints, compact, counts, divide
from mfweight.survey.wrong_answers import ErrorRates

# The kind of a `Design` that is none.
OPT_IN = "opt-in"
BASIC, PARTIAL, FULL = 0, 1, 2
LEVEL_NAMES = ("basic", "partial", "full")
# An error that points at the rows where its first argument holds: code, message, hint, role.
Refusal = Callable[[Bools, str, str, str, str | None], DataError]


def _plain_refusal(bad: Bools, code: str, message: str, hint: str, role: str | None) -> DataError:
    return DataError(code, message, hint, count=int(bad.sum()))


@dataclass(frozen=True)
class Design:
    """How one frame was sampled. Without `psu`, each row is its own PSU."""

    kind: str
    stratum: Ints
    stratum_names: list[str]
    psu: Ints | None = None
    psu_stratum: Ints | None = None
    # Population counts, per stratum and per PSU.
    fpc: Floats | None = None
    fpc2: Floats | None = None
    joint: Floats | None = None
    # Whether the user named the kind.
    stated: bool = False

    @property
    def unit(self) -> Ints:
        return np.arange(len(self.stratum), dtype=np.int32) if self.psu is None else self.psu

    @property
    def unit_stratum(self) -> Ints:
        return self.stratum if self.psu_stratum is None else self.psu_stratum


@dataclass(frozen=True)
class Membership:
    """What each row tells of its frames.

    Bit q of `members` is set where frame q is known to list the unit.
    """

    members: Ints
    multiplicity: Ints
    information: Ints
    # By frame: the unit's inclusion probability there, or 0 where it is no member or that is unknown.
    probabilities: dict[int, Floats]
    # Rows that do not know their frames, and stand here as members of their own alone.
    unknown: Bools | None = None

    def proportional_share(self, frame: int) -> Floats:
        """α = π_q / Σ_K π, Singh and Mecatti (2011) eq. 10."""
        return divide(self.probabilities[frame], sum(self.probabilities.values()))


@dataclass(frozen=True)
class FrameSample:
    name: str
    pi: Floats
    membership: Membership
    design: Design
    responded: Bools | None = None
    # By frame: the unit's stratum there in that frame's codes, or -1.
    strata: dict[int, Ints] = field(default_factory=dict)
    known_size: float | None = None
    # The design weights, where they are not simply 1/π.
    given_weight: Floats | None = None
    # Whether they are scaled to a mean of about 1.
    relative: bool = False
    errors: ErrorRates | None = None
    # For planning: the sample is taken to be this many times as large.
    growth: float = 1.0

    @property
    def weight(self) -> Floats:
        return 1 / self.pi if self.given_weight is None else self.given_weight


@dataclass(frozen=True)
class Classes:
    """A class for each row, within its frame."""

    code: Ints
    # Each class's frame, and its levels by column.
    labels: list[tuple[str, dict[str, str]]]

    @property
    def size(self) -> int:
        return len(self.labels)

    def name(self, code: SupportsIndex) -> str:
        frame, levels = self.labels[code]
        return ", ".join([f"frame {frame}", *(f"{column} = {level}" for column, level in levels.items())])


@dataclass(frozen=True, kw_only=True)
class UnknownFrames:
    """The respondents that do not know their frames, and those in their classes that do."""

    rows: Bools
    knowing: Bools
    classes: Classes


@dataclass(frozen=True)
class Links:
    """A network sample's observations, sorted by unit. Each joins a survey row to a row of the links file."""

    unit: Ints
    row: Ints
    weight: Floats
    rule: str
    # Per row of the links file.
    element: Ints
    multiplicity: Floats | None


@dataclass(frozen=True)
class Survey:
    frames: tuple[FrameSample, ...]
    # A code per row, equal for rows of one unit; -1 where the id is blank.
    identity: Ints | None = None
    links: Links | None = None
    refusal: Refusal = _plain_refusal
    # The first stage over all rows, where the frames were drawn within the same PSUs.
    shared: Design | None = None
    unknown: UnknownFrames | None = None
    # A code per row, where the rows of a household are to get one weight.
    household: Ints | None = None
    # Whether each frame's weights are brought to its known size before the frames are combined.
    rescaled: bool = False

    @property
    def is_misreported(self) -> bool:
        return any(sample.errors for sample in self.frames)

    @cached_property
    def answered(self) -> Bools:
        """The rows whose memberships count."""
        return self.responded if self.unknown is None else self.responded & ~self.unknown.rows

    @property
    def first_stages(self) -> list[Design]:
        """Each frame's design, or the one whose PSUs they share."""
        return [self.shared] if self.shared else [sample.design for sample in self.frames]

    @cached_property
    def design_codes(self) -> tuple[Ints, Ints]:
        """Each row's stratum and PSU, numbered from 0 over all frames."""
        designs = self.first_stages
        strata = np.cumsum([0, *(len(design.stratum_names) for design in designs)])
        psus = np.cumsum([0, *(len(design.unit_stratum) for design in designs)])
        return (
            np.concatenate([design.stratum + start for design, start in zip(designs, strata, strict=False)]),
            np.concatenate([design.unit + start for design, start in zip(designs, psus, strict=False)]),
        )

    @property
    def observed_row(self) -> Ints | None:
        """Each observation's row; None where the observations are the rows."""
        return self.links.unit if self.links else None

    def per_observation(self, weight: Floats) -> Floats:
        return weight[self.links.unit] * self.links.weight if self.links else weight

    @property
    def is_unscaled(self) -> bool:
        """Whether the weights say nothing of the population's size: relative ones, or all 1."""
        unscaled = [
            sample.relative or (sample.design.kind == "wr" and sample.pi.min() == 1)
            for sample in self.frames
            if sample.design.kind != OPT_IN
        ]
        return bool(unscaled) and all(unscaled) and not self.rescaled

    @property
    def has_opt_in(self) -> bool:
        """Whether the last frame is an opt-in sample. It stands here as a frame that overlaps no other."""
        return self.frames[-1].design.kind == OPT_IN

    @property
    def opted_in(self) -> Bools:
        return np.asarray((self.frame == len(self.frames) - 1) & self.has_opt_in)

    @property
    def names(self) -> list[str]:
        return [sample.name for sample in self.frames]

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([len(sample.pi) for sample in self.frames]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @cached_property
    def frame(self) -> Ints:
        return np.repeat(
            np.arange(len(self.frames), dtype=np.int8), [len(sample.pi) for sample in self.frames]
        )

    @cached_property
    def design_weight(self) -> Floats:
        return np.concatenate([sample.weight for sample in self.frames])

    @cached_property
    def multiplicity(self) -> Ints:
        return np.concatenate([sample.membership.multiplicity for sample in self.frames])

    @cached_property
    def information(self) -> Ints:
        return np.concatenate([sample.membership.information for sample in self.frames])

    @cached_property
    def members(self) -> Ints:
        return np.concatenate([sample.membership.members for sample in self.frames])

    @cached_property
    def responded(self) -> Bools:
        return np.concatenate(
            [np.ones(len(s.pi), np.bool_) if s.responded is None else s.responded for s in self.frames]
        )

    @cached_property
    def _domains(self) -> tuple[Ints, Ints]:
        known = self.members * ((self.information > BASIC) & self.answered)
        codes, masks = compact(known, 2 ** len(self.frames))
        return (codes + 1, np.append(0, masks)) if masks[0] else (codes, masks)

    @property
    def domain(self) -> Ints:
        """A code per row for its set of frames. Code 0 holds the rows whose set is not known."""
        return self._domains[0]

    @property
    def domain_masks(self) -> Ints:
        """Each domain's frames as bits, ascending."""
        return self._domains[1]

    @cached_property
    def even_shares(self) -> Floats:
        """Domains × frames: 1/m."""
        return divide(self.domain_frames, self.domain_frames.sum(axis=1, keepdims=True))

    @cached_property
    def domain_frames(self) -> Bools:
        """Domains × frames: whether the frame lists the domain's units."""
        return np.asarray((self.domain_masks[:, None] >> np.arange(len(self.frames))) & 1, dtype=np.bool_)

    @cached_property
    def domain_rows(self) -> Ints:
        """Domains × frames: the number of rows."""
        return np.column_stack([counts(self.domain[span], len(self.domain_frames)) for span in self.spans])

    @cached_property
    def overlaps(self) -> Ints:
        """The codes of the domains that two or more frames list."""
        return np.flatnonzero(self.domain_frames.sum(axis=1) > 1)

    def domain_members(self, domain: SupportsIndex) -> list[str]:
        return [self.frames[frame].name for frame in np.flatnonzero(self.domain_frames[index(domain)])]

    def domain_name(self, domain: SupportsIndex) -> str:
        return "+".join(self.domain_members(domain)) or "not known"

    def listed_in(self, frame: int) -> Bools:
        return np.asarray(self.members & np.uint32(1 << frame) != 0)

    @property
    def frames_known(self) -> Bools:
        """Rows for which it is known which frames list them."""
        return np.asarray((self.information > BASIC) & (self.answered | ~self.responded))

    def known_in(self, frame: int) -> Bools:
        """Rows for which it is known whether this frame lists them."""
        return self.frames_known | self.listed_in(frame)
