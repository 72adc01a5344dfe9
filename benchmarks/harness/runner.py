"""Runs what a suite's records lack, with one process on each core."""

import logging
import multiprocessing
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

from benchmarks.harness.clock import use_processor_time
from benchmarks.harness.records import Records, commit
from benchmarks.harness.suite import Entrant, Run, Suite, Values

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_warm: set[tuple[str, str]] = set()  # The suites and entrants that have run in this process.


@contextmanager
def replaced(constants: Mapping[str, Any]) -> Iterator[None]:
    """Replace constants where they are defined, and wherever the library has imported them."""
    with ExitStack() as stack:
        for path, value in constants.items():
            owner, _, name = path.rpartition(".")
            former = getattr(resolve_name(owner), name)
            importers = [
                module
                for key, module in list(sys.modules.items())
                if key.startswith("dfo_tune") and vars(module).get(name, stack) is former
                if not name.startswith("_")  # Two modules' private constants are not the same.
            ]
            for each in [resolve_name(owner), *importers]:
                stack.enter_context(patch.object(each, name, value))
        yield


def _solve(entrant: Entrant, problem: str, seed: int, budget: float) -> Values:
    with warnings.catch_warnings(action="ignore"), replaced(entrant.constants):
        return entrant.solve(problem, seed, budget, **entrant.options)


def measure(suite: Suite, runs: list[Run]) -> dict[Run, Values]:
    """Make some runs in this process. Each one's processor time is its value "seconds"."""
    logging.disable(logging.WARNING)
    results = {}
    for run in runs:
        entrant, (problem, budget) = suite.entrants[run.entrant], suite.smoke
        if suite.clocked and budget < suite.budget and (suite.name, run.entrant) not in _warm:
            _warm.add((suite.name, run.entrant))
            _solve(entrant, problem, 0, budget)  # No entrant pays for its imports.
        start = time.process_time()
        values = _solve(entrant, run.problem, run.seed, suite.budget)
        results[run] = {"seconds": round(time.process_time() - start, 3)} | values
    logging.disable(logging.NOTSET)
    return results


def due(records: Records) -> list[list[Run]]:
    """Give the missing and stale runs. Those of a list are made side by side."""
    suite = records.suite
    key = (lambda run: (run.problem, run.seed)) if suite.clocked else None
    groups = [list(runs) for _, runs in groupby(suite.runs(), key)]
    return [runs for runs in groups if not all(map(records.is_fresh, runs))]


def run(records: Records, groups: list[list[Run]], n_jobs: int) -> int:
    """Make the runs and record each group as it ends. Give the number of groups that failed."""
    suite, failures = records.suite, 0
    commit()  # Like the stamps, it is read before the code can change.
    for name in suite.entrants:
        records.stamp(name)
    os.environ.update(_ONE_THREAD)  # The workers' libraries read it when they are imported.
    initializer = use_processor_time if suite.clocked else None
    pool = ProcessPoolExecutor(n_jobs, multiprocessing.get_context("spawn"), initializer)
    try:
        futures = {pool.submit(measure, suite, runs): runs[0] for runs in groups}
        for done, future in enumerate(as_completed(futures), 1):
            if isinstance(error := future.exception(), FileNotFoundError):
                raise error  # The other runs would miss their data too.
            if error:
                failures += 1
                print(f"\n{suite.name}: {futures[future]} failed.", file=sys.stderr)
                traceback.print_exception(error)
            else:
                records.add(future.result())
            if done == len(groups) or sys.stdout.isatty():
                end = "\n" * (done == len(groups))
                print(f"\r{suite.name}: {done} of {len(groups)}", end=end, flush=True)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in multiprocessing.active_children():
            worker.terminate()
    return failures
