"""The installed executable in real pipes and terminals."""

import io
import json
import os
import shlex
import subprocess
import sys

import polars as pl
import pytest
from helpers import EXECUTABLE, PHONES, SERVICE_FILES, SERVICES, cli, cli_json, shell, write

import mfweight

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and terminals")
FILES = shlex.join(SERVICE_FILES)
STACKED = pl.concat(pl.read_csv(path).with_columns(frame=pl.lit(name)) for name, path in SERVICES.items())
EXPECTED = mfweight.estimate(SERVICES, y="income").to_dict()["estimates"]


def test_version_and_help():
    assert cli("--version").stdout.decode().split() == ["mfweight", mfweight.__version__]
    for command in ("estimate", "weights", "inspect", "compare", "simulate"):
        text = cli(command, "--help").stdout.decode()
        assert f"Example: mfweight {command}" in text and "Batch jobs" in text


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"polars", "numpy", "scipy"}),
        (["estimate", "--help"], {"polars", "numpy", "scipy"}),
        (
            ["estimate", *SERVICE_FILES, "-y", "income"],
            {"scipy.sparse", "scipy.stats", "sqlglot", "matplotlib", "pyreadstat", "joblib"},
        ),
        (
            ["estimate", "--config", PHONES, "--population-size", "40000", "--replicates", "9"],
            {"scipy.stats"},
        ),
    ],
)
def test_what_is_not_imported(arguments, unwanted):
    done = cli(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    # Older versions of scipy.special load scipy.sparse themselves.
    probe = "import sys, scipy.special; sys.exit('scipy.sparse' in sys.modules)"
    if "scipy.sparse" in unwanted and subprocess.run([sys.executable, "-c", probe]).returncode:
        unwanted = unwanted - {"scipy.sparse"}
    imported = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0 and "mfweight.cli.main" in imported and not imported & unwanted


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_stacked_file_on_standard_input(kind):
    getattr(STACKED, f"write_{kind}")(data := io.BytesIO())
    assert cli_json("estimate", "-", "-y", "income", stdin=data.getvalue())["estimates"] == EXPECTED


@posix
def test_named_pipes_and_process_substitution():
    shelter, kitchen, street = map(shlex.quote, SERVICE_FILES)
    done = shell(
        f"mkfifo shelter; cat {shelter} > shelter &\n"
        f"mfweight estimate shelter kitchen=<(gzip -c {kitchen}) street=- -y income --format json < {street}"
    )
    assert json.loads(done.stdout)["estimates"] == EXPECTED


def test_rows_go_to_stdout_and_the_report_to_stderr():
    done = cli("weights", *SERVICE_FILES)
    assert pl.read_csv(done.stdout).height == 980 and b"Estimator: hm" in done.stderr
    assert b"\x1b" not in done.stdout + done.stderr
    quiet = cli("weights", *SERVICE_FILES, "--quiet")
    assert (quiet.stdout, quiet.stderr) == (done.stdout, b"")


@posix
def test_a_closed_pipe_ends_the_run_quietly():
    done = shell(f"mfweight weights {FILES} --replicates 200 | head -1")
    assert (done.returncode, done.stderr, done.stdout.count("\n")) == (0, "", 1)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["estimate", "weights"])
def test_a_failed_write_is_exit_1(command):
    with open("/dev/full", "wb") as full:
        done = cli(command, *SERVICE_FILES, stdout=full)
    assert done.returncode == 1 and b"No space" in done.stderr and b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "code"),
    [
        (["absent.csv"], 1, "cannot_read"),
        (["--no-such-flag"], 2, "usage"),
        (["bad.csv", "--seed", "1"], 2, "option_not_used"),
        (["bad.csv"], 3, "bad_probability"),
        (["few.csv", "--strict"], 4, "strict"),
    ],
)
def test_exit_codes_and_json_refusals(arguments, status, code):
    write("bad.csv", "y,pi\n1,0.5\n2,7\n")
    write("few.csv", "y,pi\n1,0.5\n2,0.5\n")
    plain = cli("estimate", *arguments, "--out-dir", "out")
    assert plain.returncode == status and plain.stderr.startswith(f"error [{code}]".encode())
    error = json.loads(cli("estimate", *arguments, "--format", "json").stderr)["error"]
    assert (error["code"], error["exit_code"]) == (code, status)
    assert not os.path.exists("out")


@pytest.mark.parametrize("command", ["estimate", "weights", "inspect", "compare", "simulate"])
def test_strict_and_quiet_on_every_command(command):
    write(
        "A.csv",
        "y,pi,in_A,in_B\n1,0.5,1,1\n2,0.5,1,0\n4,0.5,1,0\n3,0.5,0,0\n"
        if command == "simulate"
        else "y,pi,in_B\n1,0.5,1\n2,0.5,0\n",
    )
    write("B.csv", "y,pi,in_A\n1,0.5,1\n3,0.5,0\n")
    inputs = ["A.csv", "--sample", "A=2", "--runs", "3"] if command == "simulate" else ["A.csv", "B.csv"]
    assert cli(command, *inputs, "--strict").returncode == 4
    assert cli(command, *inputs).stderr
    quiet = cli(command, *inputs, "--quiet")
    assert (quiet.returncode, quiet.stderr) == (0, b"") and quiet.stdout


def test_one_seed_gives_the_same_bytes_whatever_the_threads():
    pl.concat([STACKED] * 110).with_columns(psu=pl.int_range(pl.len()) % 40).write_csv("large.csv")
    arguments = ["estimate", "large.csv", "-y", "income", "-y", "age", "--by", "sex", "--format", "json"]
    arguments += ["--replicates", "40", "--population-size", "740000"]

    def run(threads, *more):
        pinned = (
            (lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}))
            if threads == 1 and sys.platform == "linux"
            else None
        )
        counts = dict.fromkeys(
            ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads)
        )
        return cli(*arguments, *more, env=os.environ | counts, preexec_fn=pinned, check=True).stdout

    assert run(1) == run(4) != run(4, "--seed", "7")


def on_terminal(*arguments, until=None, **environment):
    """What the run prints on a terminal, to its end or until the text `until` shows."""
    ours, theirs = os.openpty()
    settings = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"}
    with subprocess.Popen(
        [EXECUTABLE, *map(str, arguments)], stdout=theirs, stderr=theirs, env=settings | environment
    ) as process:
        os.close(theirs)
        seen = b""
        try:
            while not (until and until in seen) and (more := os.read(ours, 65536)):
                seen += more
        except OSError:
            pass
        process.terminate()
        os.close(ours)
    return seen


@posix
def test_colour_and_progress_are_for_terminals():
    write("A.csv", "g,pi\n[red]x\x1b[2J,0.5\nb,0.5\n")
    styled = on_terminal("estimate", "A.csv", "--by", "g")
    assert b"\x1b[1;36mEstimates" in styled and rb"[red]x\x1b[2J" in styled and b"\x1b[2J" not in styled
    assert b"\x1b[1;36m" not in on_terminal("estimate", "A.csv", NO_COLOR="1")
    assert b"Replicates" in on_terminal(
        "estimate", "--config", PHONES, "--replicates", "100000", until=b"Replicates"
    )
