"""Time mfweight against its peers on synthetic data, and print the results as Markdown."""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from timing import check_agreement, in_turn

HERE = Path(__file__).resolve().parent
MFWEIGHT = os.path.join(sysconfig.get_path("scripts"), "mfweight")
VARIABLES = [word for k in range(10) for word in ("-y", f"y{k}")]
BY_REGION = "--by region"
CALIBRATED = f"{BY_REGION} --calibrate {{folder}}/targets.txt"
# By name: the data's shape, the smaller size in millions of rows, and the options.
AWKWARD = {
    "no PSUs, 1,000 groups": ("grouped", 0.1, "--col psu= --by area"),
    "500 bootstrap replicates, no PSUs": ("csv", 0.1, f"{BY_REGION} --col psu= --replicates 500"),
    "grouped jackknife, no PSUs": ("csv", 0.1, f"{BY_REGION} --col psu= --variance jackknife"),
    "500 Sobol replicates": ("csv", 0.1, f"{BY_REGION} --replicates 500 --draws sobol-stratum"),
    "500 Sobol replicates, no PSUs": (
        "csv",
        0.01,
        f"{BY_REGION} --col psu= --replicates 500 --draws sobol-frame",
    ),
    "calibration to 100 levels": ("grouped", 0.1, CALIBRATED),
    "the same inside 100 replicates": ("grouped", 0.1, f"{CALIBRATED} --replicates 100"),
    "hartley, 8 frames": ("eight", 0.1, f"{BY_REGION} --estimator hartley"),
    "nm": ("csv", 0.1, f"{BY_REGION} --estimator nm"),
    "quartiles": ("csv", 0.1, f"{BY_REGION} --stat quantile --quantile .25 --quantile .5 --quantile .75"),
    "2,000 unused columns": ("wide", 0.01, BY_REGION),
}


class Benchmarks:
    def __init__(self, rounds, million):
        self.rounds, self.million = rounds, million

    def rows(self, millions):
        return round(millions * self.million)

    def files(self, shape, millions):
        folder = Path(f"{shape}-{self.rows(millions)}")
        if not folder.exists():
            subprocess.run(
                [sys.executable, HERE / "data.py", shape, str(self.rows(millions)), folder], check=True
            )
        return sorted(folder.glob("?.*"))

    def ours(self, shape, millions, options=BY_REGION):
        files = self.files(shape, millions)
        words = options.format(folder=files[0].parent).split()
        return [MFWEIGHT, "estimate", *files, *VARIABLES, *words, "--format", "csv", "--quiet"]

    def peer(self, job, millions):
        return [sys.executable, HERE / "peers.py", job, *self.files("csv", millions)]

    def estimate(self):
        ours, parse, svy = in_turn(
            self.rounds, self.ours("csv", 1), self.peer("parse", 1), self.peer("svy", 1)
        )
        check_agreement(ours, svy, estimate=1e-9, se=1e-9)
        job = f"estimate, {self.rows(1):,} rows"
        yield job, ours, f"parsing alone: {parse}", f"{ours.over(parse):.2f}× the time"
        yield job, ours, f"svy: {svy}", f"{svy.over(ours):.1f}× as fast"
        if (
            shutil.which("Rscript")
            and not subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
        ):
            (survey,) = in_turn(1, ["Rscript", HERE / "peer.R", *self.files("csv", 1)])
            check_agreement(ours, survey, estimate=1e-9, se=1e-9)
            yield job, ours, f"R survey: {survey}", f"{survey.over(ours):.1f}× as fast"

    def weights(self):
        command = [MFWEIGHT, "weights", *self.files("csv", 1), "-o", "weighted.csv", "--quiet"]
        ours, copy = in_turn(self.rounds, command, self.peer("copy", 1))
        totals = [sys.executable, HERE / "peers.py", "totals", "weighted.csv"]
        check_agreement(*in_turn(1, totals, self.peer("svy", 1)), estimate=1e-9)
        yield (
            f"weights, {self.rows(1):,} rows",
            ours,
            f"a polars copy: {copy}",
            f"{ours.over(copy):.2f}× the time",
        )

    def bootstrap(self):
        for millions in (0.1, 1):
            command = self.ours("csv", millions, f"{BY_REGION} --replicates 500")
            ours, svy = in_turn(self.rounds, command, self.peer("svy-boot", millions))
            # Each side's standard errors have a Monte Carlo error of about 3%.
            check_agreement(ours, svy, estimate=1e-9, se=0.25)
            yield (
                f"500 replicates, {self.rows(millions):,} rows",
                ours,
                f"svy: {svy}",
                f"{svy.over(ours):.1f}× as fast",
            )

    def scale(self):
        found = []
        for shape in ("csv", "parquet"):
            large, small = in_turn(min(self.rounds, 3), self.ours(shape, 10), self.ours(shape, 1))
            found.append(large)
            yield (
                f"estimate, {self.rows(10):,} rows, {shape}",
                large,
                f"a tenth: {small}",
                f"{large.over(small):.1f}× the time",
            )
        check_agreement(*found, estimate=1e-12, se=1e-12)

    def startup(self):
        files = [
            HERE.parent / "sample_data" / "services" / f"{name}.csv"
            for name in ("shelter", "kitchen", "street")
        ]
        example = [MFWEIGHT, "estimate", *files, "-y", "nights", "-y", "income"]
        ours, imports = in_turn(3 * self.rounds, example, [sys.executable, "-c", "import numpy, polars"])
        yield "the README's example", ours, f"its imports: {imports}", f"{ours.over(imports):.2f}× the time"

    def awkward(self):
        for name, (shape, millions, options) in AWKWARD.items():
            commands = (self.ours(shape, size, options) for size in (10 * millions, millions))
            large, small = in_turn(min(self.rounds, 3), *commands)
            yield (
                f"{name}, {self.rows(10 * millions):,} rows",
                large,
                f"a tenth: {small}",
                f"{large.over(small):.1f}× the time",
            )


def main():
    jobs = ["estimate", "weights", "bootstrap", "scale", "startup", "awkward"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", action="append", choices=jobs, help="run only this; repeatable")
    parser.add_argument("--rounds", type=int, default=7, help="runs of each command (default: 7)")
    parser.add_argument("--rows", type=int, default=1_000_000, help="the base size (default: a million)")
    parser.add_argument("--folder", help="keep the data here for the next run (default: a temporary folder)")
    arguments = parser.parse_args()
    benchmarks = Benchmarks(arguments.rounds, arguments.rows)
    with tempfile.TemporaryDirectory() as scratch:
        os.makedirs(folder := arguments.folder or scratch, exist_ok=True)
        print("| job | mfweight | against | ratio |\n|---|---|---|---|")
        with contextlib.chdir(folder):
            for job in arguments.job or jobs:
                for row in getattr(benchmarks, job)():
                    print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
