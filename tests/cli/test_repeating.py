"""The printed command repeats its run, on Windows too as far as a simulation can show."""

import errno
import json
import ntpath
import os
import subprocess

import numpy as np
import pytest
from helpers import refused, report, synthetic, write

import mfweight
from mfweight import system
from mfweight.cli.app import parse

# Each option's values, any of which may stand in the config, in the flags, or in both.
VALUES = {
    "estimator": ["auto", "sm", "rate"],
    "confidence": [0.95, 0.9, 0.1 + 0.7],
    "deff": ["wor", "wr"],
    "stat": [["total"], ["mean", "sd"]],
    "where": ["region <> 'east'\n\tAND \"x\" > 5", "sex || '$`!\\' <> ''"],
    "derive": [{"half": "y / 2"}, {"A:half": "-1", "B:half": "x % 2"}],
    "trim": ["3x", "p97"],
    "lonely_psu": ["error", "adjust"],
    "na": [["-9"], ["x=-1"]],
    "replicates": [5],
    "adjust": [[{"drop": "x < 4"}], []],
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.parametrize("seed", range(25))
def test_the_printed_command_gives_the_same_estimates(seed):
    rng, (frames, _) = np.random.default_rng(seed), synthetic(2, rows=90)
    for name, table in frames.items():
        table.write_csv(f"{name} 1=2.csv")
    stored, flags = (
        {name: values[rng.integers(len(values))] for name, values in VALUES.items() if rng.random() < share}
        for share in (0.7, 0.5)
    )
    flags.pop("adjust", None)
    write("run.toml", "".join(f"{name} = {toml(value)}\n" for name, value in stored.items()))
    first = report(
        {name: f"{name} 1=2.csv" for name in frames},
        config="run.toml",
        out_dir="out",
        normalize=True,
        **flags,
    )
    command = system.on_lines(first["run"]["command"])
    words = subprocess.run(
        ["bash", "-c", f"printf '%s\\0' {command}"], capture_output=True, check=True
    ).stdout
    call = parse(words.decode().split("\0")[1:-1])
    assert mfweight.estimate(call.inputs, **call.values).to_dict()["estimates"] == first["estimates"]


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(system, "WINDOWS", True)


@pytest.mark.usefixtures("windows")
def test_on_windows_the_command_has_one_line_and_double_quotes():
    frames, _ = synthetic(2, rows=90)
    for name, table in frames.items():
        table.write_csv(f"{name} [1].csv")
    command = report({name: f"{name} [1].csv" for name in frames}, where="sex = 'f'\nAND \"x\" > 5")["run"][
        "command"
    ]
    assert system.on_lines(command) == (
        '''mfweight estimate "A=A [1].csv" "B=B [1].csv" --where "sex = 'f' AND ""x"" > 5"'''
    )
    assert system.quoted("C:\\my data\\") == '"C:\\my data\\\\"'


@pytest.mark.usefixtures("windows")
def test_on_windows_pipes_consoles_and_drives_are_allowed_for(monkeypatch):
    assert system.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument"))
    assert not system.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?.csv"))
    assert system.terminal_encoding() == "utf-8"
    with open(write("a.csv", "y\n"), "rb") as stream:
        assert system.scan_source(stream) == os.path.abspath("a.csv")
    with monkeypatch.context() as patched:
        patched.setattr(os, "path", ntpath)
        paths = [
            system.relative_path(path, "C:\\work") for path in ("D:\\data\\a.csv", "C:\\work\\in\\a.csv")
        ]
    assert paths == ["D:/data/a.csv", "in/a.csv"]


@pytest.mark.parametrize("path", ["C:\\data\\survey.csv", "C:\\Users\\a.csv", "data\\new.csv"])
def test_backslashes_in_a_config_get_their_hint(path):
    with refused("bad_config", "single quotes", exit_code=2):
        report(None, config=write("run.toml", f'frames = ["{path}"]\n'))
