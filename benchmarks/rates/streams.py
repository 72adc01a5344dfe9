"""Measure a step's time and the peak memory in a long run with no history. See docs/rates.md."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from dfo_tune import Optimizer

MARKS = (100_000, 1_000_000)
SMOOTH, ARMS = {"x0": np.ones(10)}, {"space": {"arm": list(range(10))}}
RUNS = {"spsa": SMOOTH, "one-point": SMOOTH, "ucb": ARMS, "thompson": ARMS, "exp3": ARMS}


def measure(method: str) -> str:
    optimizer = Optimizer(**RUNS[method], method=method, noise="random", seed=0, keep_history=False)
    rng, spent, times, sizes = np.random.default_rng(0), 0, [], []
    for mark in MARKS:
        start = time.process_time()
        for _ in range(mark - spent):
            trial = optimizer.ask()
            mean = trial.x["arm"] / 10 if RUNS[method] is ARMS else trial.x @ trial.x
            optimizer.tell(trial, rng.normal(mean))
        times.append((time.process_time() - start) / (mark - spent))
        sizes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        spent = mark
    cells = f"{times[1] * 1e6:.0f} µs | {times[1] / times[0]:.2f} | {sizes[1] / sizes[0]:.2f}"
    return f"| `{method}` | {cells} |"


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # Each has its own peak.
        for line in pool.map(measure, RUNS):
            print(line, flush=True)


if __name__ == "__main__":
    main()
