"""What each row tells of the other frames, and what follows from it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mfweight.errors import listing
from mfweight.files.names import name_key
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.reading.flags import read_flag
from mfweight.reading.rows import Part
from mfweight.survey.model import Membership

# Refuses the rows where its first argument holds: code, message, hint, role.
Check = Callable[[Bools, str, str, str, str], None]


def overlap_roles(part: Part, frames: Sequence[str]) -> list[str]:
    others = [prefix + name for prefix in ("in_", "pi_") for name in frames if name != part.name]
    return [role for role in ("multiplicity", "domain", *others) if role in part.roles]


def _bit(where: Bools, frame: int) -> Ints:
    return where * np.uint32(1 << frame)


def read_membership(
    part: Part,
    frames: Sequence[str],
    pi: Floats,
    responded: Bools | None,
    blank_means_no: bool,
    may_be_unknown: bool,
    log: Log,
) -> Membership:
    """What one frame's rows tell of their frames, from all of the columns that speak of them."""
    own_frame = frames.index(part.name)

    def check(bad: Bools, code: str, message: str, hint: str, role: str) -> None:
        part.check(bad if responded is None else bad & responded, code, message, hint, part.roles.get(role))

    yes, no = _read_flags(part, frames, blank_means_no, responded, check)
    probabilities = {own_frame: pi}
    for frame, name in enumerate(frames):
        role = f"pi_{name}"
        if role not in part.roles:
            continue
        values = part.numbers(part.roles[role])
        positive, blank = values > 0, np.isnan(values)
        if frame == own_frame:
            # The other files quote this column, so shares taken from it sum to 1 however it is rounded.
            probabilities[own_frame] = pi if np.array_equal(pi, values) else np.where(blank, pi, values)
            continue
        said_yes, said_no = yes & np.uint32(1 << frame) != 0, no & np.uint32(1 << frame) != 0
        hint = "Give a fraction, or 0 or blank where the frame does not list the unit."
        check(
            ((values < 0) | (values > 1)) & ~said_no,
            "bad_probability",
            "a probability is outside [0, 1].",
            hint,
            role,
        )
        hint = "Correct the membership, or leave the probability blank if it is not known."
        check(
            said_yes & (values == 0),
            "contradiction",
            f"a member of '{name}' has probability 0 there.",
            hint,
            role,
        )
        if ignored := np.count_nonzero(positive & said_no):
            log.note(
                "probability_ignored",
                f"In frame {part.name}, {ignored} rows have a probability in '{part.roles[role]}' but are "
                f"not members of {name}. The probability is ignored.",
            )
        else:
            # Where non-members are given probabilities too, one beside a blank flag proves nothing.
            yes |= _bit(positive, frame)
        no |= _bit(((values == 0) | (blank & blank_means_no)) & ~said_yes, frame)
        probabilities[frame] = (
            np.where(positive, values, 0.0) if blank.any() or (values < 0).any() else values
        )
    stated = _read_multiplicity(part, len(frames), check)
    unknown = (stated == 0) & (np.bitwise_count(yes | no) < len(frames)) if may_be_unknown else None
    # A nonrespondent has no weight, and usually no answers.
    for answered in (rows for rows in (responded, None if unknown is None else ~unknown) if rows is not None):
        yes, no = np.where(answered, yes, np.uint32(1 << own_frame)), no * answered
        stated = np.where(answered, stated, np.int8(1))
    return replace(infer(yes, no, stated, probabilities, len(frames), check), unknown=unknown)


def infer(
    yes: Ints, no: Ints, stated: Ints, probabilities: dict[int, Floats], frames: int, check: Check
) -> Membership:
    """Complete the memberships from the multiplicity, or the reverse. `stated` is 0 where not given."""
    everything = np.uint32(2**frames - 1)
    members, possible = np.bitwise_count(yes), frames - np.bitwise_count(no)
    given = stated > 0
    check(
        given & ((stated < members) | (stated > possible)),
        "contradiction",
        "the multiplicity disagrees with the row's memberships.",
        "Correct one of them. The multiplicity counts the row's own frame too.",
        "multiplicity",
    )
    check(
        ~given & (members < possible),
        "no_overlap_information",
        "the number of frames that list the unit is not known.",
        "Give a 'multiplicity' column or an in_<frame> flag for every frame: --col maps other names, and "
        "--derive 'in_FRAME=phones > 0' computes one. If blank flags mean no, pass --blank-means-no; if they "
        "mean no answer, --unknown-membership average.",
        "multiplicity",
    )
    multiplicity = np.where(given, stated, members).astype(np.int8)
    yes = np.where(multiplicity == possible, everything & ~no, yes)
    known = np.bitwise_count(yes) == multiplicity
    priced = np.zeros(len(yes), dtype=np.uint32)
    kept = {}
    for frame, values in probabilities.items():
        positive, member = values > 0, yes & np.uint32(1 << frame) != 0
        kept[frame] = values * member if (positive & ~member).any() else values
        priced |= _bit(positive & member, frame)
    return Membership(yes, multiplicity, known.astype(np.int8) + (known & (priced == yes)), kept)


def _read_flags(
    part: Part, frames: Sequence[str], blank_means_no: bool, needed: Bools | None, check: Check
) -> tuple[Ints, Ints]:
    """The frames that each row affirms and denies in its in_<frame> columns."""
    own_frame = np.uint32(1 << frames.index(part.name))
    yes, no = np.zeros(part.size, dtype=np.uint32), np.zeros(part.size, dtype=np.uint32)
    lost_own = f"the row was drawn from '{part.name}' but is marked as not in it."
    if "domain" in part.roles:
        yes = _read_domain(part, frames)
        no = (np.uint32(2 ** len(frames) - 1) & ~yes) * (yes != 0)
        check(
            no & own_frame != 0, "contradiction", lost_own, "Check the frames' names and the cell.", "domain"
        )
    for frame, name in enumerate(frames):
        if (role := f"in_{name}") in part.roles:
            said_yes, said_no = read_flag(part, part.roles[role], needed)
            if name == part.name:
                check(said_no, "contradiction", lost_own, "Check the frames' names and the cell.", role)
                continue
            if "domain" in part.roles:
                clash = (_bit(said_yes, frame) & no) | (_bit(said_no, frame) & yes)
                check(
                    clash != 0,
                    "contradiction",
                    "the flag disagrees with the domain.",
                    "Correct one of them.",
                    role,
                )
            yes |= _bit(said_yes, frame)
            no |= _bit(~said_yes, frame) & ~yes if blank_means_no else _bit(said_no, frame)
    return yes | own_frame, no


def _read_multiplicity(part: Part, frames: int, check: Check) -> Ints:
    if "multiplicity" not in part.roles:
        return np.zeros(part.size, dtype=np.int8)
    values = part.codes(part.roles["multiplicity"])
    valid = (values >= 1) & (values <= frames) & (values == values.round())
    check(
        ~valid & (values == values),
        "contradiction",
        f"the multiplicity must be a whole number from 1 to {frames}, the number of frames in this run.",
        "Count the row's own frame too, and give every frame's file.",
        "multiplicity",
    )
    return np.where(valid, values, 0).astype(np.int8)


def _read_domain(part: Part, frames: Sequence[str]) -> Ints:
    column = part.roles["domain"]
    labels = part.labels(column)
    masks = [
        parse_domain(name, frames) or parse_domain(code, frames)
        for code, name in zip(labels.levels, labels.shown(), strict=True)
    ]
    members = np.array([*masks, 0], dtype=np.uint32)[labels.codes]
    bad = (members == 0) & (labels.codes >= 0)
    if bad.any():
        cell = labels.levels[int(labels.codes[bad][0])]
        hint = (
            f"Write it with the frames' names ({listing(frames, 32)}), or rename the frames, as in A=FILE "
            "B=FILE."
        )
        part.check(bad, "bad_domain", f"'{cell}' does not name a set of frames.", hint, column)
    return members


def parse_domain(text: str, frames: Sequence[str]) -> int:
    """The frames named in `A+B`, `A;B` or `ab`, as bits; 0 if the text has no single such reading."""
    text = name_key(text)
    keys = [name_key(frame) for frame in frames]
    if text in keys:
        return 1 << keys.index(text)
    # readings[i] holds up to two ways to read the text from position i on.
    readings: dict[int, set[int]] = {len(text): {0}}
    for start in reversed(range(min(len(text), 2000))):
        possible = set(readings.get(start + 1, ())) if re.match(r"[+;,|/&\s]", text[start]) else set()
        for frame, key in enumerate(keys):
            if text.startswith(key, start):
                possible |= {
                    rest | 1 << frame for rest in readings.get(start + len(key), ()) if not rest >> frame & 1
                }
        readings[start] = set(sorted(possible)[:2])
    tokens = [token.strip() for token in re.split(r"[+;,|/&]", text)]
    if all(token in keys for token in tokens):
        return sum({1 << keys.index(token) for token in tokens})
    return readings[0].pop() if len(readings.get(0, ())) == 1 else 0
