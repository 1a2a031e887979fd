"""The TOML form of a run: its inputs and its options."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mfweight.errors import FileError, UsageError, listing, suggest
from mfweight.notices import Log
from mfweight.settings.convert import ALL
from mfweight.settings.option import on_paths
from mfweight.settings.run import OPTIONS, Settings, convert_options, make_settings
from mfweight.system import relative_path

VERSION = 1
_BACKSLASHES = "In double quotes a backslash starts an escape. Write a path with / or in single quotes."


def read_toml(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise FileError("cannot_read", f"{error.strerror}.", "Check the path.", file=path) from error
    try:
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        escapes = isinstance(error, tomllib.TOMLDecodeError) and re.search(r"(?i)escape|hex|\\", str(error))
        hint = _BACKSLASHES if escapes else "Correct it, and save it as UTF-8."
        raise UsageError("bad_config", f"not valid TOML: {error}.", hint, file=path) from None


def read_config(path: str) -> tuple[Any, dict[str, Any]]:
    """The inputs (None if there are none) and the options, with paths relative to the file."""
    stored = read_toml(path)
    values = {key.replace("-", "_"): value for key, value in stored.items()}
    if len(values) < len(stored):
        raise UsageError("bad_config", "a key is given twice, with '-' and with '_'.", "Keep one.", file=path)
    if str(values.pop("config_version", VERSION)) != str(VERSION):
        raise UsageError("bad_config", f"config_version must be {VERSION}.", "Upgrade mfweight.", file=path)
    frames = values.pop("frames", None)
    for key in values:
        if key not in OPTIONS:
            raise UsageError(
                "unknown_option", f"unknown key '{key}'.", suggest(key, [*OPTIONS, "frames"]), file=path
            )
    try:
        options = convert_options(values)
    except UsageError as error:
        error.file = path
        raise

    def located(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: located(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [located(item) for item in value]
        if not isinstance(value, str):
            raise UsageError("bad_config", f"expected a path, got {value!r}.", "Put it in quotes.", file=path)
        if re.search(r"[\x00-\x1f]", value) and not os.path.exists(
            os.path.join(os.path.dirname(path), value)
        ):
            raise UsageError(
                "bad_config", f"the path {value!r} holds a control character.", _BACKSLASHES, file=path
            )
        return value if value == "-" else os.path.join(os.path.dirname(path), value)

    if isinstance(frames, list | str):
        named = (
            split_input(item) if isinstance(item, str) else (None, item)
            for item in ([frames] if isinstance(frames, str) else frames)
        )
        frames = [(name, located(source)) for name, source in named]
    elif frames is not None:
        frames = located(frames)
    return frames, {name: on_paths(OPTIONS[name], value, located) for name, value in options.items()}


def gather_settings(
    command: str, frames: Any, values: Mapping[str, Any], config: str | None, log: Log
) -> tuple[Any, Settings]:
    """The inputs and options of a run. Those given directly win over the config, key by key in a table."""
    if not config:
        return frames, make_settings(command, values)
    stored_frames, stored = read_config(config)
    given = convert_options(values)
    # One file serves every command, so keys for the others are not an error.
    if others := [name for name in stored if command not in OPTIONS[name].commands]:
        log.note(
            "config_keys_unused", f"{command} does not use these keys of {config}: {listing(others, 20)}."
        )
    merged = {name: value for name, value in stored.items() if name not in others}
    for name, value in given.items():
        if isinstance(value, dict) and ALL not in value:
            replaced = {key.casefold(): key for key in value}
            # A replaced key keeps its place, since derived columns go in order.
            value = {
                replaced.get(key.casefold(), key): old for key, old in merged.get(name, {}).items()
            } | value
        merged[name] = value
    if "output" in given and "out_dir" not in given:
        merged = {
            name: value
            for name, value in merged.items()
            if name not in ("out_dir", "out_format") or name in given
        }
    elif "out_dir" in given and "output" not in given:
        merged.pop("output", None)
    return stored_frames if frames is None else frames, replace(make_settings(command, merged), config=config)


def split_input(argument: str) -> tuple[str | None, str]:
    """NAME=PATH or PATH. An existing file whose path holds '=' is a PATH."""
    name, equals, path = argument.partition("=")
    if not equals or not name.strip() or os.path.exists(argument):
        return None, argument
    return name.strip(), path


def draft_config(path: str, frames: Any, options: Mapping[str, Any], remarks: Mapping[str, Any]) -> str:
    """A config for `path`. `remarks` become commented-out settings."""

    def relative(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: relative(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [relative(item) for item in value]
        if value == "-":
            return value
        return relative_path(os.path.realpath(value), os.path.dirname(os.path.realpath(path)))

    settings = {"config_version": VERSION, "frames": relative(frames)}
    settings |= {name: on_paths(OPTIONS[name], value, relative) for name, value in options.items()}
    lines = ["# Keys are mfweight's options. Paths are relative to this file."]
    lines += [f"{key} = {_toml(value)}" for key, value in settings.items() if not isinstance(value, Mapping)]
    lines += [f"# {key} = {_toml(value)}" for key, value in remarks.items()]
    for key, table in settings.items():
        if not isinstance(table, Mapping):
            continue
        nested = key in OPTIONS and OPTIONS[key].shape == "config"
        sections = {f"{key}.{_key(name)}": entry for name, entry in table.items()} if nested else {key: table}
        for heading, entries in sections.items():
            lines += [
                "",
                f"[{heading}]",
                *(f"{_key(name)} = {_toml(value)}" for name, value in entries.items()),
            ]
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    # JSON's strings, numbers and booleans are TOML's too, but for the DEL character.
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
