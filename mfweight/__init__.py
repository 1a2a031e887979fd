"""Weights and variance reports for surveys drawn from several overlapping frames.

The names in `__all__` are the public API. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mfweight.errors import DataError, FileError, MfweightError, MfweightWarning, StrictError, UsageError
from mfweight.version import __version__

if TYPE_CHECKING:
    from mfweight.api import allocate, compare, estimate, inspect, regress, simulate, weights
    from mfweight.reporting.result import Result

__all__ = [
    "DataError",
    "FileError",
    "MfweightError",
    "MfweightWarning",
    "Result",
    "StrictError",
    "UsageError",
    "__version__",
    "allocate",
    "compare",
    "estimate",
    "inspect",
    "regress",
    "simulate",
    "weights",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that `--help` loads none of polars, numpy and scipy.
    if name in __all__:
        return getattr(import_module("mfweight.api"), name)
    raise AttributeError(f"module 'mfweight' has no attribute {name!r}")
