"""Options that name frames."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from mfweight.errors import UsageError, suggest
from mfweight.files.names import name_key
from mfweight.settings.convert import ALL

Value = TypeVar("Value")


def frame_index(name: str, frames: Sequence[str], option: str) -> int:
    keys = [name_key(frame) for frame in frames]
    if name_key(name) not in keys:
        raise UsageError("unknown_frame", f"{option}: there is no frame '{name}'.", suggest(name, frames))
    return keys.index(name_key(name))


def per_frame(values: Mapping[str, Value], frames: Sequence[str], option: str) -> list[Value | None]:
    """A per-frame option's value for each frame."""
    named = {frame_index(name, frames, option): value for name, value in values.items() if name != ALL}
    return [named.get(index, values.get(ALL)) for index in range(len(frames))]
