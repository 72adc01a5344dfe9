"""Measure time and memory as the residuals grow in number. See docs/benchmarks.md."""

import time
import tracemalloc

import numpy as np

from fits import solve

LENGTHS, N, BUDGET = (1_000, 10_000, 100_000), 8, 60


def measure(solver: str, m: int) -> tuple[float, float]:
    """Give the solver's own seconds for each evaluation, and its peak in megabytes."""
    rng, calls = np.random.default_rng(101), []
    A = rng.normal(size=(m, N))
    b = np.tanh(A @ rng.normal(size=N)) + rng.normal(0, 0.3, m)

    def residuals(x: np.ndarray) -> np.ndarray:
        start, r = time.perf_counter(), np.tanh(A @ x) - b
        calls.append(time.perf_counter() - start)
        return r

    start = time.perf_counter()
    solve(solver, residuals, np.zeros(N), BUDGET, noisy=False)
    seconds = (time.perf_counter() - start - sum(calls)) / len(calls)
    tracemalloc.start()
    solve(solver, residuals, np.zeros(N), BUDGET, noisy=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    print("| Residuals | ms an evaluation | over DFO-LS | Peak MB | over DFO-LS |")
    for m in LENGTHS:
        (seconds, peak), theirs = measure("auto", m), measure("DFO-LS", m)
        cells = f"{1e3 * seconds:.1f} | {seconds / theirs[0]:.2f} | {peak:.1f}"
        print(f"| {m:,} | {cells} | {peak / theirs[1]:.1f} |")
