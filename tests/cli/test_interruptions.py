"""Kills, full disks and inputs past the limits leave nothing behind."""

import gzip
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import zstandard
from helpers import EXECUTABLE, SERVICE_FILES, cli, write

resource = pytest.importorskip("resource")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_old_files(number):
    Path("out").mkdir()
    write("out/shelter.csv", "old")
    # The run stops at this report, since nobody reads it, with the weighted files still staged.
    os.mkfifo("stuck.json")
    command = [EXECUTABLE, "weights", *SERVICE_FILES, "--out-dir", "out", "--report", "stuck.json"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=restore) as process:
        while len(list(Path("out").glob(".*.part"))) < 3:
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(0.2)
        process.send_signal(number)
        try:
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    left = [name for name in os.listdir("out") if number != signal.SIGKILL or not name.startswith(".")]
    assert left == ["shelter.csv"] and Path("out/shelter.csv").read_text() == "old"
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)


@pytest.mark.parametrize("kind", ["csv", "parquet", "csv.gz", "dta"])
def test_a_full_disk_leaves_nothing(kind):
    done = cli(
        *("weights", *SERVICE_FILES, "--out-dir", "out", "--out-format", kind, "--replicates", "50"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000)),
    )
    assert done.returncode == 1 and b"Traceback" not in done.stderr, done.stderr
    assert not os.listdir()


def bomb(compress):
    return write("A.csv", compress(b"y,pi\n") + compress(b"1,0.5\n" * 2**20) * 2000), []


PAST_THE_LIMITS = {
    "too_many_columns": lambda: (write("A.csv", ",".join(f"c{n}" for n in range(60_000)) + "\n1\n"), []),
    "line_too_long": lambda: (write("A.csv", b"y,pi\n1,0.5\n" + b"x" * 40_000_000), []),
    "decompressed_too_large gzip": lambda: bomb(gzip.compress),
    "decompressed_too_large zstd": lambda: bomb(zstandard.compress),
    "too_many_frames": lambda: (
        write("A.csv", pl.DataFrame({"frame": range(33), "pi": 0.5}).write_csv()),
        [],
    ),
    "too_many_groups": lambda: (
        write("A.csv", pl.DataFrame({"g": np.arange(100_001), "pi": 0.5}).write_csv()),
        ["--by", "g"],
    ),
    "joint_too_large": lambda: (
        write("A.csv", "pi\n" + "0.5\n" * 10_001),
        ["--joint", f"A={write('j.csv', '1')}"],
    ),
    "bad_option": lambda: (write("A.csv", "pi\n0.5\n0.5\n"), ["--replicates", "100001"]),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("case", PAST_THE_LIMITS)
def test_limits_are_refused_under_a_cap_on_memory(case):
    path, options = PAST_THE_LIMITS[case]()
    done = cli(
        *("estimate", path, *options),
        env=os.environ | {"POLARS_MAX_THREADS": "2"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
    )
    assert done.stderr.startswith(f"error [{case.split()[0]}]".encode()), done.stderr
