"""Time mfweight against its peers on synthetic data, and print the results as Markdown."""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import partial
from pathlib import Path

from timing import check_agreement, in_turn

HERE = Path(__file__).resolve().parent
MFWEIGHT = os.path.join(sysconfig.get_path("scripts"), "mfweight")
BY_REGION = "--by region"
CALIBRATED = f"{BY_REGION} --calibrate {{folder}}/targets.txt"
# By name: the data's shape, the smaller size in millions of rows, and the options.
AWKWARD = {
    "no PSUs, 1,000 groups": ("grouped", 0.1, "--col psu= --by area"),
    "500 bootstrap replicates, no PSUs": ("csv", 0.1, f"{BY_REGION} --col psu= --replicates 500"),
    "the same under `rate`": ("csv", 0.1, f"{BY_REGION} --col psu= --replicates 500 --estimator rate"),
    "the same under `pm`, trimmed": ("csv", 0.1, f"{BY_REGION} --col psu= --replicates 500 --trim 10x"),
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


RAKED = "--calibrate {folder}/targets.txt"
QUESTIONS = f"{RAKED} --estimator sm --stat proportion --by region"
RESPONSE = "--derive r=q99>2 --respondent r"
RECIPE = (
    f"{QUESTIONS} -y q? --replicates 200 {RESPONSE} --nonresponse-class age --trim 1800 --trim-when after"
)
TERMS = " ".join(f"-x q{k}" for k in range(1, 21))
# By name: the command, the data's shape, the smaller size in millions of rows, and the options.
FEATURES = {
    "a banner of 10 questions with tests": (
        "estimate",
        "poll",
        0.1,
        f"{RAKED} -y q? --banner region --banner age --test",
    ),
    "the same as a workbook, with small cells": (
        "estimate",
        "poll",
        0.1,
        f"{RAKED} -y q? --banner region --banner age --test --suppress nchs --report r.xlsx",
    ),
    "logistic regression on 20 terms, raked": (
        "regress",
        "poll",
        0.1,
        f"{RAKED} --derive top=q0>3 -y top {TERMS} --family logistic",
    ),
    "derived columns and two adjustments": ("estimate", "poll", 0.1, "--config steps.toml -y q0"),
    "wrong answers": ("estimate", "poll", 0.1, f"{RAKED} -y q? --misclassification rates.txt"),
    "unknown memberships": (
        "estimate",
        "poll",
        0.1,
        f"{RAKED} -y q? --derive a:known=IF(q1>1,in_b,NULL) --col a:in_b=known --unknown-membership average",
    ),
    "crossfit, raked": ("estimate", "poll", 0.1, f"{RAKED} -y q0 --estimator crossfit"),
    "shared PSUs": ("estimate", "csv", 0.1, f"-y y? {BY_REGION} --shared-psu"),
    "allocate": ("allocate", "poll", 0.01, "-y q0 --cost a=1 --cost b=2 --budget 9000"),
}
SIDE_FILES = {
    "rates.txt": "frame,true,reported,probability\na,a+b,a,0.05\n",
    "steps.toml": 'derive = { silent = "q1 = 1", band = "age // 2" }\n'
    'adjust = [{ from = "silent", by = ["band"] }, { drop = "q2 = 1" }]\n',
}


def has_r_survey():
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
    )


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

    def command(self, name, shape, millions, options):
        files = self.files(shape, millions)
        return [
            MFWEIGHT,
            name,
            *files,
            *options.format(folder=files[0].parent).split(),
            "--format",
            "csv",
            "--quiet",
        ]

    def ours(self, shape, millions, options=BY_REGION):
        estimator = "" if "--estimator" in options else "--estimator pm"
        return self.command("estimate", shape, millions, f"-y y? {estimator} {options}")

    def peer(self, job, millions, shape="csv"):
        return [sys.executable, HERE / "peers.py", job, *self.files(shape, millions)]

    def poll(self):
        for millions in (0.005, 0.1):
            command = self.command("estimate", "poll", millions, f"{QUESTIONS} -y q? --replicates 200")
            ours, svy = in_turn(self.rounds, command, self.peer("svy-rake", millions, "poll"))
            # Each side's standard errors have a Monte Carlo error of 5%, and there are 700.
            check_agreement(ours, svy, estimate=1e-6, se=0.4)
            job = f"200 raked replicates, 10 questions, {self.rows(millions):,} rows"
            yield job, ours, f"svy: {svy}", f"{svy.over(ours):.1f}× as fast"
            if millions == 0.005 and has_r_survey():
                (survey,) = in_turn(1, ["Rscript", HERE / "rake.R", *self.files("poll", millions)])
                check_agreement(ours, survey, estimate=1e-6, se=0.4)
                yield job, ours, f"R survey: {survey}", f"{survey.over(ours):.1f}× as fast"
        command = self.command("estimate", "poll", 0.1, f"{QUESTIONS} -y q*")
        ours, parse = in_turn(self.rounds, command, self.peer("parse-all", 0.1, "poll"))
        job = f"100 questions, raked, analytic, {self.rows(0.1):,} rows"
        yield job, ours, f"parsing alone: {parse}", f"{ours.over(parse):.1f}× the time"

    def recipe(self):
        for millions in (0.005, 0.1):
            command = self.command("estimate", "poll", millions, RECIPE)
            ours, svy = in_turn(self.rounds, command, self.peer("svy-recipe", millions, "poll"))
            # svy adjusts after the overlap is halved, and spreads the trimmed weight in its own way.
            check_agreement(ours, svy, estimate=0.1)
            yield (
                f"the whole recipe, {self.rows(millions):,} rows",
                ours,
                f"svy: {svy}",
                f"{svy.over(ours):.1f}× as fast",
            )
        (large,) = in_turn(1, self.command("estimate", "poll", 1, RECIPE))
        yield (
            f"the whole recipe, {self.rows(1):,} rows",
            large,
            "a tenth of the rows",
            f"{large.over(ours):.1f}× the time",
        )

    def options(self):
        """What a benchmark survey, a response model and the skewed interval add to a run."""
        (benchmark,) = self.files("benchmark", 3)
        margins = " ".join(f"--margin {name}" for name in ("state", "region", "sex", "age", "income"))
        command = self.command("estimate", "poll", 0.005, f"-y q0 --benchmark {benchmark} {margins}")
        ours, parse = in_turn(self.rounds, command, self.peer("parse-all", 3, "benchmark"))
        yield (
            f"a benchmark of {self.rows(3):,} rows",
            ours,
            f"parsing alone: {parse}",
            f"{ours.over(parse):.1f}× the time",
        )
        replicated = self.command("estimate", "poll", 0.1, f"{QUESTIONS} -y q? --replicates 200 {RESPONSE}")
        for job, without, added in (
            (
                f"200 replicates of a 20-term response model, {self.rows(0.1):,} rows",
                replicated,
                TERMS.replace("-x", "--propensity"),
            ),
            (
                f"`--interval skewed`, {self.rows(1):,} clustered rows",
                self.ours("csv", 1),
                "--interval skewed",
            ),
        ):
            ours, plain = in_turn(self.rounds, [*without, *added.split()], without)
            yield job, ours, f"without it: {plain}", f"{ours.over(plain):.1f}× the time"

    def estimate(self):
        ours, parse, svy = in_turn(
            self.rounds, self.ours("csv", 1), self.peer("parse", 1), self.peer("svy", 1)
        )
        check_agreement(ours, svy, estimate=1e-9, se=1e-9)
        job = f"estimate, {self.rows(1):,} rows"
        yield job, ours, f"parsing alone: {parse}", f"{ours.over(parse):.2f}× the time"
        yield job, ours, f"svy: {svy}", f"{svy.over(ours):.1f}× as fast"
        if has_r_survey():
            (survey,) = in_turn(1, ["Rscript", HERE / "peer.R", *self.files("csv", 1)])
            check_agreement(ours, survey, estimate=1e-9, se=1e-9)
            yield job, ours, f"R survey: {survey}", f"{survey.over(ours):.1f}× as fast"

    def weights(self):
        command = [
            MFWEIGHT,
            "weights",
            *self.files("csv", 1),
            "--estimator",
            "pm",
            "-o",
            "weighted.csv",
            "--quiet",
        ]
        # Writing to disk varies more than computing does.
        ours, copy = in_turn(3 * self.rounds, command, self.peer("copy", 1))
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
        folder = HERE.parent / "sample_data" / "phones"
        example = [
            MFWEIGHT,
            "estimate",
            "--config",
            folder / "survey.toml",
            "--calibrate",
            folder / "targets.csv",
        ]
        example += ["-y", "Online", "--banner", "AgeGroup", "--banner", "Area"]
        ours, imports = in_turn(3 * self.rounds, example, [sys.executable, "-c", "import numpy, polars"])
        yield (
            "the README's example",
            ours,
            f"numpy and polars loading: {imports}",
            f"{ours.over(imports):.2f}× the time",
        )

    def tenfold(self, name, millions, command):
        large, small = in_turn(min(self.rounds, 3), command(10 * millions), command(millions))
        return (
            f"{name}, {self.rows(10 * millions):,} rows",
            large,
            f"a tenth: {small}",
            f"{large.over(small):.1f}× the time",
        )

    def features(self):
        for path, text in SIDE_FILES.items():
            Path(path).write_text(text)
        for name, (command, shape, millions, options) in FEATURES.items():
            yield self.tenfold(name, millions, partial(self.command, command, shape, options=options))

    def awkward(self):
        for name, (shape, millions, options) in AWKWARD.items():
            yield self.tenfold(name, millions, partial(self.ours, shape, options=options))


def main():
    jobs = [
        "recipe",
        "poll",
        "options",
        "estimate",
        "weights",
        "bootstrap",
        "scale",
        "startup",
        "features",
        "awkward",
    ]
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
