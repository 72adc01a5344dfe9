"""Measure the solvers' own time and memory on a cheap objective. See docs/benchmarks.md."""

import time
import tracemalloc

import numpy as np
from scipy.optimize import rosen

from solvers import find

RANDOMIZED = ("gaussian-smoothing", "probabilistic-descent", "three-points", "random-trust-region")
REPEATS = 3
LARGE_BUDGET = 300


def seconds_per_evaluation(solver: str, fun, x0: np.ndarray, budget: int) -> float:
    """Give the least time of some runs, without the objective's own."""
    times = []
    for _ in range(REPEATS):
        inside = []

        def timed(x: np.ndarray, inside: list[float] = inside) -> float:
            start = time.perf_counter()
            value = fun(x)
            inside.append(time.perf_counter() - start)
            return value

        start = time.perf_counter()
        find(solver)(timed, x0.copy(), budget)
        times.append((time.perf_counter() - start - sum(inside)) / len(inside))
    return min(times)


def bytes_per_evaluation(solver: str, fun, x0: np.ndarray, budget: int) -> float:
    tracemalloc.start()
    find(solver)(fun, x0, budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / budget


def bowl(x: np.ndarray) -> float:
    return float(np.square(x - 1).sum())


def main() -> None:
    for n in (10, 50):
        run = rosen, np.resize([-1.2, 1.0], n), 25 * (n + 1)
        ours, peer = (seconds_per_evaluation(name, *run) for name in ("trust-region", "COBYQA"))
        print(f"n = {n}: trust-region {ours * 1e3:.2f} ms, {ours / peer:.3f} of COBYQA's")
    for solver in RANDOMIZED:
        runs = [(bowl, np.zeros(n), LARGE_BUDGET) for n in (10_000, 100_000)]
        times = [seconds_per_evaluation(solver, *run) for run in runs]
        sizes = [bytes_per_evaluation(solver, *run) for run in runs]
        print(
            f"{solver} at n = 100,000: {times[1] * 1e3:.1f} ms and {sizes[1] / 1e6:.2f} MB, which "
            f"are {times[1] / times[0]:.1f} and {sizes[1] / sizes[0]:.1f} times those at 10,000"
        )


if __name__ == "__main__":
    main()
