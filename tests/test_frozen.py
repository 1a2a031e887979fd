"""`frozen` behaves as a frozen dataclass does."""

from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from mfweight.frozen import frozen


def observed(decorate):
    @decorate
    class Point:
        x: int
        note: str = field(default="", compare=False)
        hidden: int = field(default=0, repr=False)

    point = Point(1)
    with pytest.raises(FrozenInstanceError):
        point.x = 2
    others = [Point(1), Point(2), Point(1, "a"), replace(point, hidden=1), (1, 0)]
    return repr(point), hash(point), [point == other for other in others]


def test_it_prints_compares_and_hashes_alike():
    assert observed(frozen) == observed(dataclass(frozen=True))
