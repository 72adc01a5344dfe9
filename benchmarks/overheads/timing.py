"""Processor time and peak memory of two ways to do one job, taken in turns."""

import gc
import io
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.harness.suite import Values

# A child inherits its parent's peak memory, so a small process in between does the measuring.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


class Cost(NamedTuple):
    seconds: float
    peak: float | None = None  # In bytes.


class Call(NamedTuple):
    """Work in this process, which gives its number of evaluations or other units.

    If it is `traced`, a further call finds the peak of what Python and NumPy allocate.
    """

    work: Callable[[], int]
    traced: bool = False

    def rehearse(self) -> None:
        self.work()

    def cost(self) -> Cost:
        start = time.process_time()
        units = self.work()
        seconds = (time.process_time() - start) / units
        if not self.traced:
            return Cost(seconds)
        tracemalloc.start()
        try:
            self.work()
            return Cost(seconds, tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()


class Program(NamedTuple):
    """Python code and its arguments, for a new process. Its peak is all its resident memory."""

    code: str
    arguments: tuple[str, ...] = ()

    def rehearse(self) -> None:
        """Run it in this process, which saves its imports."""
        quiet = io.StringIO()
        argv = patch.object(sys, "argv", ["-c", *self.arguments])
        with argv, patch.object(sys, "path", [*sys.path]), redirect_stdout(quiet):
            try:
                with redirect_stderr(quiet):
                    exec(self.code, {})
            except SystemExit as end:
                if end.code:
                    raise RuntimeError(quiet.getvalue()) from None

    def cost(self) -> Cost:
        command = [sys.executable, "-S", "-c", _LAUNCHER, self.code, *self.arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return Cost(*map(float, done.stdout.split()))


Sides = tuple[Call, Call] | tuple[Program, Program]  # Ours, and then the baseline.


def compare(sides: Sides, seconds: float) -> Values:
    """Run both sides in turn until some time has passed, and give each one's quickest run."""
    rounds, start = [], time.perf_counter()
    gc.freeze()  # Or a collection would charge one side for the libraries of all other rows.
    while not rounds or time.perf_counter() - start < seconds:
        rounds.append([side.cost() for side in sides])
    gc.unfreeze()
    ours, theirs = map(min, zip(*rounds, strict=True))
    values = {"ours": ours.seconds, "baseline": theirs.seconds}
    if ours.peak and theirs.peak:
        values |= {"our_peak": ours.peak, "baseline_peak": theirs.peak}
    return values | {"loss": ours.seconds / theirs.seconds}
