"""Synthetic surveys, and short ways to run the product and read its answers."""

import contextlib
import json
import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mfweight

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_data"
SERVICES = {name: SAMPLES / "services" / f"{name}.csv" for name in ("shelter", "kitchen", "street")}
SERVICE_FILES = [str(path) for path in SERVICES.values()]
RECIPES = ("calls", "farms", "visits", "blend", "screener")
PHONES = SAMPLES / "phones" / "survey.toml"
SCRIPTS = sysconfig.get_path("scripts")
EXECUTABLE = os.path.join(SCRIPTS, "mfweight")
ENVIRONMENT = os.environ | {"PATH": SCRIPTS + os.pathsep + os.environ["PATH"]}


def cli(*arguments, stdin=b"", **options):
    """Run the installed executable."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([EXECUTABLE, *map(str, arguments)], input=stdin, timeout=300, **options)


def cli_json(*arguments, **options):
    done = cli(*arguments, "--format", "json", **options)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def shell(script):
    return subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=ENVIRONMENT,
        timeout=600,
    )


def report(frames, **options):
    return mfweight.estimate(frames, **options).to_dict()


def only(frames, **options):
    """The run's one estimate."""
    (row,) = report(frames, **options)["estimates"]
    return row


def figures(frames, **options):
    """Estimates × (estimate, standard error)."""
    return np.array([[row["estimate"], row["se"]] for row in report(frames, **options)["estimates"]], float)


def weighted(frames, **options):
    return mfweight.weights(frames, quiet=True, **options)


def codes(result, kind="warnings"):
    return {entry["code"] for entry in result[kind]}


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=0)


@contextlib.contextmanager
def refused(code, *words, lines=None, exit_code=3):
    with pytest.raises(mfweight.MfweightError) as caught:
        yield
    error = caught.value
    assert (error.code, error.exit_code) == (code, exit_code), str(error)
    for word in words:
        assert word in str(error)
    if lines is not None:
        assert error.lines == lines


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def changed(table, column, row, value):
    values = table[column].to_list()
    values[row] = value
    return table.with_columns(pl.Series(column, values, strict=False))


def each(frames, change):
    return {name: change(table) for name, table in frames.items()}


def synthetic(frames=3, rows=240, seed=0, psus=None, size=6000, shift=0.4):
    """Samples in two strata with full information, and their population.

    With `psus`, each stratum's rows are dealt into that many PSUs.
    """
    rng, names = np.random.default_rng(seed), "ABCDEFGH"[:frames]
    listed = rng.random((frames, size)) < 0.6
    listed[0] |= ~listed.any(axis=0)
    x = rng.gamma(6, 2, size)
    units = pl.DataFrame(
        {
            "id": np.arange(size),
            "stratum": rng.integers(2, size=size),
            "region": rng.choice(["east", "north", "west"], size),
            "sex": rng.choice(["f", "m"], size),
            "x": x,
            "y": (2 * x + rng.gamma(2, 4, size)) * (1 + shift * listed.sum(axis=0)),
        }
    )
    stratum, drawn = units["stratum"].to_numpy(), {}
    for frame, name in enumerate(names):
        pi, drawn[name] = np.zeros(size), []
        for code, share in enumerate((0.35 + 0.1 * frame / frames, 0.6 - 0.3 * frame / frames)):
            members = np.flatnonzero(listed[frame] & (stratum == code))
            taken = round(share * rows)
            pi[members] = taken / len(members)
            drawn[name] += rng.choice(members, taken, replace=False).tolist()
        units = units.with_columns(
            pl.Series(f"in_{name}", listed[frame].astype(int)),
            pl.Series(f"pi_{name}", pi),
            pl.Series(f"stratum_{name}", stratum),
        )
    samples = {name: units[rows].with_columns(pi=pl.col(f"pi_{name}")) for name, rows in drawn.items()}
    if psus:
        samples = each(samples, lambda table: table.with_columns(psu=pl.int_range(pl.len()) % psus))
    return samples, units


def partial(frames):
    return each(frames, lambda table: table.drop("^pi_.*$"))


def basic(frames):
    return each(
        frames,
        lambda table: table.with_columns(multiplicity=pl.sum_horizontal("^in_.*$")).drop("^(pi|in)_.*$"),
    )


def frame_sizes(units):
    return {column[3:]: units[column].sum() for column in units.columns if column.startswith("in_")}


def margins(units, *columns):
    rows = [(name, str(level), n) for name in columns for level, n in units[name].value_counts().rows()]
    return pl.DataFrame(sorted(rows), {"variable": str, "level": str, "total": float}, orient="row")
