"""Which column fills which role, in each frame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mfweight.errors import DataError, UsageError, listing, suggest
from mfweight.files.names import name_key
from mfweight.files.table import Table
from mfweight.reading.rows import Part
from mfweight.settings.convert import ALL
from mfweight.settings.run import BENCHMARK
from mfweight.settings.stages import InputSettings
from mfweight.survey.names import frame_index

FRAME_ROLES = ("y", "pi", "design_weight", "multiplicity", "domain", "id", "stratum", "psu", "fpc", "fpc2")
DESIGN_ROLES = ("pi", "design_weight", "stratum", "psu", "fpc", "fpc2")
LINK_ROLES = ("id", "frame", "element", "multiplicity", "links_in_psu", "psu_count", "cluster", "y")
PER_FRAME_PREFIXES = ("in_", "pi_", "stratum_")
# The scope of `--col links:ROLE=COLUMN`.
LINKS = "links"
_ONLY_WHEN_MAPPED = ("domain", "cluster")


def _role_key(role: str) -> str:
    return re.sub(r"^π(?=$|_)", "pi", name_key(role))


def mapped_frame_column(col: Mapping[str, str]) -> str | None:
    return next((column for key, column in col.items() if _role_key(key) == "frame"), None)


class RoleMap:
    """The user's `--col` options, checked against the frames of the survey."""

    def __init__(
        self, col: Mapping[str, str], frames: Sequence[str], has_links: bool, has_benchmark: bool
    ) -> None:
        self.roles = [*FRAME_ROLES, *(prefix + name for prefix in PER_FRAME_PREFIXES for name in frames)]
        known = {_role_key(role): role for role in (*self.roles, "frame", *(LINK_ROLES if has_links else ()))}
        scopes = [*frames, *([LINKS] if has_links else []), *([BENCHMARK] if has_benchmark else [])]
        by_scope = {LINKS: LINK_ROLES, BENCHMARK: DESIGN_ROLES} | dict.fromkeys(frames, tuple(self.roles))
        self.mapped: dict[tuple[str, str], str] = {}
        for key, column in col.items():
            scope, role = ALL, key
            if _role_key(key) not in known and ":" in key:
                scope, _, role = key.rpartition(":")
                scope = scopes[frame_index(scope, scopes, "--col")]
            allowed = by_scope.get(scope, tuple(known.values()))
            if known.get(_role_key(role)) not in allowed:
                hint = f"{suggest(role, allowed)} The frames are {listing(frames, 32)}."
                raise UsageError("unknown_role", f"--col: there is no role '{role}' here.", hint)
            self.mapped[scope, known[_role_key(role)]] = column

    def check_used(self, parts: Sequence[Part]) -> None:
        tables = [part.table for part in parts]
        for (scope, role), column in self.mapped.items():
            if scope == ALL and column.strip() and all(table.find(column) is None for table in tables):
                raise DataError(
                    "unknown_column",
                    f"no input has this column, which --col maps to '{role}'.",
                    suggest(column, [name for table in tables for name in table.columns]),
                    file=listing(dict.fromkeys(table.name for table in tables)),
                    column=column,
                )

    def assign(self, part: Part, roles: Sequence[str]) -> Part:
        chosen = {role: self._mapped(part, role) for role in roles}
        claimed = {column for role, column in chosen.items() if role not in ("id", "y")}
        filled = {}
        for role, column in chosen.items():
            if column is None and role not in _ONLY_WHEN_MAPPED:
                column = _by_default_name(part.table, role)
                column = None if column in claimed and role not in ("id", "y") else column
            if column:
                filled[role] = column
        return replace(
            part, roles=filled, declined=frozenset(r for r, column in chosen.items() if column == "")
        )

    def _mapped(self, part: Part, role: str) -> str | None:
        """The mapped column, '' where the role is switched off, and None where nothing applies."""
        if (for_part := self.mapped.get((part.name, role))) is not None:
            return part.table.require(for_part) if for_part.strip() else ""
        if (shared := self.mapped.get((ALL, role))) is not None:
            return part.table.find(shared) if shared.strip() else ""
        return None


def _by_default_name(table: Table, role: str) -> str | None:
    """People type a space or a hyphen for the underscore, and R turns either into a full stop."""
    names = (role, re.sub(r"^pi(?=$|_)", "π", role))
    spellings = (name.replace("_", mark, most) for mark in "_ -." for most in (1, -1) for name in names)
    return next(filter(None, map(table.find, spellings)), None)


def with_weights(settings: InputSettings) -> dict[str, str]:
    """The mappings of --col, and those that --weight is short for."""
    weights = {
        f"{frame}:design_weight" if frame else "design_weight": column
        for frame, column in settings.weight.items()
    }
    if set(map(name_key, weights)) & set(map(name_key, settings.col)):
        raise UsageError(
            "option_not_used", "--weight and --col design_weight= both name the weights.", "Use one of them."
        )
    return settings.col | weights
