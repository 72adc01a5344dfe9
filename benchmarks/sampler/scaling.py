"""Measure a sampler's time and memory as a study grows. See docs/benchmarks.md."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
from optuna import Study
from threadpoolctl import threadpool_limits

from problems import Problem, load
from samplers import OURS, be_quiet, make_study

PROBLEMS = ["mixint 4 5 2 0.15", "mixint 18 10 2 0.15", "mixint 14 20 2 0.15"]
# The trials before which time is measured, over how many, and beside which peer.
STAGES = [(100, 50, "GPSampler"), (2000, 400, "TPESampler")]


def advance(study: Study, problem: Problem, trials: int) -> float:
    """Run some trials, and give the seconds that each took outside the objective."""
    noise, seconds = np.random.default_rng(len(study.get_trials(deepcopy=False))), 0.0
    for _ in range(trials):
        start = time.perf_counter()
        params = problem.suggest(trial := study.ask())
        asked = time.perf_counter()
        value = problem.observe(params, noise)
        drawn = time.perf_counter()
        study.tell(trial, value)
        seconds += time.perf_counter() - drawn + asked - start
    return seconds / max(trials, 1)


def times(name: str) -> None:
    """A peer gets our trials up to each stage. Then the two take turns, ten trials at a time."""
    problem, ours = load(Path(), name), make_study(OURS, 0)
    for end, length, peer in STAGES:
        advance(ours, problem, end - length - len(ours.get_trials(deepcopy=False)))
        theirs = make_study(peer, 0)
        theirs.add_trials(ours.get_trials(deepcopy=False))
        advance(theirs, problem, 1)  # It may import or cache something.
        turns = [
            [advance(each, problem, 10) for each in (ours, theirs)] for _ in range(length // 10)
        ]
        own, other = 1000 * np.mean(turns, axis=0)
        print(f"{name}, {end} trials: {own:.1f} ms, {peer} {other:.1f} ms, ratio {own / other:.2f}")


def memory(name: str) -> None:
    problem = load(Path(), name)
    for sampler in (OURS, "RandomSampler"):
        study, sizes = make_study(sampler, 0), []
        advance(make_study(sampler, 0), problem, 30)  # Imports would count too.
        tracemalloc.start()
        for _ in range(3):
            advance(study, problem, 1000)
            sizes.append(tracemalloc.get_traced_memory()[0] / 1e6)
        tracemalloc.stop()
        print(f"{sampler} and its study, MB after each 1,000 trials: {np.round(sizes, 1)}")


if __name__ == "__main__":
    be_quiet()
    with threadpool_limits(1):
        for problem_name in PROBLEMS:
            times(problem_name)
        memory(PROBLEMS[1])
