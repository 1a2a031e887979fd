"""Optional dependencies."""

from importlib import import_module
from typing import Any

from mfweight.errors import UsageError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(
            "missing_extra",
            f"{purpose} needs the '{extra}' extra, which is not installed.",
            f'Run pip install ".[{extra}]" in a copy of mfweight, or pip install {module.split(".")[0]}',
        ) from error
