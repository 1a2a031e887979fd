"""Time whole processes in turn, and compare their answers.

This imports nothing heavy: a child's peak memory is never reported below its parent's.
"""

import csv
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field

# A command that takes longer than this runs once.
SLOW_SECONDS = 30


@dataclass
class Timing:
    seconds: list = field(default_factory=list)
    megabytes: float = 0.0
    output: str = ""

    @property
    def median(self):
        return statistics.median(self.seconds)

    def over(self, other):
        """The median of the ratios within rounds, which a drifting machine disturbs least."""
        if len(self.seconds) != len(other.seconds):
            return self.median / other.median
        return statistics.median(a / b for a, b in zip(self.seconds, other.seconds, strict=True))

    def __str__(self):
        return f"{self.median:.2f} s, {self.megabytes:.0f} MB"


def in_turn(rounds, *commands):
    timings = [Timing() for _ in commands]
    for _ in range(rounds):
        for command, timing in zip(commands, timings, strict=True):
            if not timing.seconds or timing.median < SLOW_SECONDS:
                _run(command, timing)
    return timings


def _run(command, timing):
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        timing.output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        timing.seconds.append(time.perf_counter() - start)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    timing.megabytes = max(
        timing.megabytes, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def check_agreement(ours, theirs, **tolerances):
    """Both printed a CSV of estimates by variable, region and any level. Keywords give each column's
    tolerance.
    """
    left, right = (
        {
            (row["variable"], row["region"], row.get("level", "")): row
            for row in csv.DictReader(own.output.splitlines())
        }
        for own in (ours, theirs)
    )
    if not left or left.keys() != right.keys():
        sys.exit("the two programs estimated different things")
    for column, tolerance in tolerances.items():
        worst = max(abs(float(left[key][column]) / float(right[key][column]) - 1) for key in left)
        if not worst <= tolerance:
            sys.exit(f"the answers differ: {column} by {worst:.2g}")
