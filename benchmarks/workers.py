"""Measure `bayes` on many workers whose evaluations only sleep. See docs/benchmarks.md."""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import cocoex
import numpy as np
from distributed import Client

from dfo_tune import Bayes, minimize

WORKERS, SERIAL, PARALLEL = 32, 200, 640  # The last two are budgets.
SPREAD = 1.0  # Of the logarithm of an evaluation's time. The middle 95% span a factor of 50.
FUNCTIONS, DIMENSION = (3, 7, 8, 10, 15, 17, 21, 22), 10  # Of COCO's bbob.


def parallel(fun, seconds: float, method: object, seed: int) -> tuple[np.ndarray, float]:
    """Give the values, and the workers' busy share until the last evaluation has begun."""
    rng, spans = np.random.default_rng(seed), []

    def slow(x: np.ndarray) -> float:
        start = time.perf_counter()
        time.sleep(seconds * rng.lognormal(-(SPREAD**2) / 2, SPREAD))
        spans.append((start, time.perf_counter()))
        return fun(x)

    with ThreadPoolExecutor(WORKERS) as pool:
        options = {"method": method, "max_evals": PARALLEL, "executor": pool, "seed": seed}
        values = minimize(slow, bounds=[(-5, 5)] * DIMENSION, **options).history.fun
    starts, ends = np.transpose(spans)
    return values, (ends.clip(max=starts.max()) - starts).sum() / (WORKERS * np.ptp(starts))


def needed(values: np.ndarray, level: float) -> float:
    reached = np.flatnonzero(values <= level)
    return reached[0] + 1 if len(reached) else np.inf


def quality(instance: int, seeds: list[int]) -> None:
    """Count the evaluations that reach the median best value of the serial runs."""
    ratios, busy = [], []
    for number in FUNCTIONS:
        fun = cocoex.BareProblem("bbob", number, DIMENSION, instance)
        options = {"bounds": [(-5, 5)] * DIMENSION, "method": "bayes", "max_evals": SERIAL}
        level = np.median([minimize(fun, seed=seed, **options).fun for seed in seeds])
        runs = [parallel(fun, 0.6, "bayes", seed) for seed in seeds]
        ratios.append(np.median([needed(values, level) for values, _ in runs]) / SERIAL)
        busy += [share for _, share in runs]
        print(f"f{number}: {ratios[-1]:.2f} times the evaluations", flush=True)
    print(f"Median {np.median(ratios):.2f}; busy {np.mean(busy):.0%} at 0.6 s an evaluation")


def limits() -> None:
    fun = cocoex.BareProblem("bbob", 8, DIMENSION, 1)
    for seconds, ordered in [(2, None), (1, None), (0.3, None), (0.1, None), (1, True)]:
        busy = parallel(fun, seconds, Bayes(ordered=ordered), 0)[1]
        print(f"Mean {seconds} s, ordered={ordered}: busy {busy:.0%}", flush=True)
    with Client(n_workers=2, threads_per_worker=16, dashboard_address=None) as client:
        for name, executor in [("threads", ThreadPoolExecutor(WORKERS)), ("Dask", client)]:
            for method, budget in [("bayes", PARALLEL), ("random-search", 3000)]:
                options = {"method": method, "max_evals": budget, "executor": executor, "seed": 0}
                start = time.perf_counter()
                minimize(np.linalg.norm, bounds=[(-5, 5)] * DIMENSION, **options)
                print(f"{method} on {name}: {budget / (time.perf_counter() - start):.0f} a second")


def start_up() -> None:
    def seconds(program: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
        return time.perf_counter() - start

    programs = ["import scipy.optimize", "import dfo_tune", "from dfo_tune import minimize"]
    programs.append("from dfo_tune_cli.main import main; main(['--help'])")
    least = np.min([[seconds(program) for program in programs] for _ in range(7)], axis=0)
    for program, each in zip(programs, least, strict=True):
        print(f"{program}: {each:.2f} s, ratio {each / least[0]:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["quality", "limits", "start-up"])
    parser.add_argument("--instance", type=int, default=101)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    given = parser.parse_args()
    if given.part == "quality":
        quality(given.instance, given.seeds)
    else:
        limits() if given.part == "limits" else start_up()
