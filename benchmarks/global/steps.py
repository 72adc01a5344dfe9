"""Time a step of the partition methods and of the archive in long runs. See docs/benchmarks.md."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

from dfo_tune import minimize
from dfo_tune.numerics.pareto.nondominated_set import NondominatedSet

SIZES = (10_000, 100_000)
BOUNDS = [(-4.0, 6.0)] * 8


def ripples(x: np.ndarray) -> float:
    return float(x @ x - 10 * np.cos(2 * np.pi * x).sum())


def bowls(x: np.ndarray) -> list[float]:
    return [x @ x, (x - 1) @ (x - 1)]


def partition(method: str, size: int) -> int:
    return minimize(ripples, bounds=BOUNDS, method=method, max_evals=size, seed=0).nfev


def multisearch(size: int) -> int:
    options = {"n_objectives": 2, "method": "direct-multisearch", "max_evals": size, "seed": 0}
    return minimize(bowls, bounds=BOUNDS[:2], **options).nfev


def archive(n_objectives: int, size: int) -> int:
    """Add points of which none dominates another, so that all of them stay."""
    kept = NondominatedSet()
    for row in np.random.default_rng(0).dirichlet(np.ones(n_objectives), size).tolist():
        kept.add(row, None)
    return size


def scipys_direct(size: int) -> int:
    limits = {"maxfun": size, "maxiter": size, "vol_tol": 0, "len_tol": 0}
    return optimize.direct(ripples, BOUNDS, locally_biased=False, **limits).nfev


def microseconds(run: Callable[[int], int], size: int) -> float:
    start = time.perf_counter()
    steps = run(size)
    return 1e6 * (time.perf_counter() - start) / steps


if __name__ == "__main__":
    runs = {name: partial(partition, name) for name in ("direct", "soo", "mcs")}
    runs |= {f"archive, {m} objectives": partial(archive, m) for m in (2, 3)}
    runs |= {"direct-multisearch": multisearch, "SciPy's direct": scipys_direct}
    for name, run in runs.items():
        short, long = (microseconds(run, size) for size in SIZES)
        print(f"{name:24} {short:6.0f} {long:6.0f} µs a step, ratio {long / short:.2f}")
