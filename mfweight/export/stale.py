"""Files of an earlier run that would pass for this one's."""

import json
import os
from collections.abc import Iterable
from typing import Any

from mfweight.errors import listing
from mfweight.files.staging import safe_file_names
from mfweight.files.writers import FORMATS
from mfweight.notices import Log


def scales_path(weights: str) -> str:
    return f"{os.path.splitext(weights)[0]}.scales.json"


def _stored(path: str, key: str) -> dict[str, Any]:
    """One of our own JSON files, known by a key; empty for anything else."""
    try:
        with open(path if os.path.isfile(path) else os.devnull, "rb") as file:
            stored = json.load(file)
    except (OSError, ValueError):
        return {}
    return stored if isinstance(stored, dict) and key in stored else {}


def outdated_scales(weights: str, rewritten: bool, log: Log) -> list[str]:
    """The scales file to remove, if it describes the file that these weights replace and gets no
    successor.
    """
    path, name = scales_path(weights), os.path.basename(weights)
    if not (stored := _stored(path, "scales")):
        return []
    siblings = [f"{os.path.splitext(weights)[0]}.{kind}" for kind in FORMATS]
    others = [
        sibling
        for sibling in siblings
        if os.path.basename(sibling) != name
        and stored.get("file", os.path.basename(sibling)) == os.path.basename(sibling)
        and os.path.isfile(sibling)
    ]
    if others:
        fate = (
            "is replaced, and no longer describes" if rewritten else "is from an earlier run, and describes"
        )
        (log.warn if rewritten else log.note)(
            "stale_files",
            f"{path} {fate} {listing(others)}. Remove that file, or give this run's another name.",
        )
    elif not rewritten:
        log.note("stale_files", f"{path} described the weights that this run replaces, and is removed.")
        return [path]
    return []


def note_earlier_files(folder: str, written: Iterable[str], log: Log) -> None:
    frames = _stored(os.path.join(folder, "report.json"), "schema_version").get("frames") or []
    stems = [*safe_file_names(str(frame.get("name")) for frame in frames), "elements"] if frames else []
    earlier = {os.path.join(folder, f"{stem}.{kind}") for stem in stems for kind in FORMATS} - set(written)
    if left := sorted(filter(os.path.isfile, earlier)):
        log.warn(
            "stale_files",
            (
                "These files are from an earlier run, and do not belong with the new ones: "
                f"{listing(left)}. Remove them."
            ),
        )
