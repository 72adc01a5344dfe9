"""Measure time and peak memory on a million rows, and a search's own share of its time."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from entrants import ENTRANTS
from tables import REPORT, Table, load_table

ROWS, TEST_ROWS, COLUMNS, SECONDS = 1_000_000, 50_000, 30, 120


def large_table() -> Table:
    """Give noisy labels of a few sums and products, without a large temporary array."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((ROWS + TEST_ROWS, COLUMNS))
    margins = X[:, :10].sum(axis=1) / 2 + np.sin(2 * X[:, 10]) + X[:, 11] * X[:, 12]
    y = (margins + np.abs(X[:, 13]) * X[:, 14] + rng.logistic(size=len(X)) > 0).astype(int)
    return Table(X[:ROWS], y[:ROWS], X[ROWS:], y[ROWS:], False)


def on_large_table(entrant: str) -> tuple[float, float, float]:
    """Give the seconds, the process's peak megabytes, and the test loss."""
    table = large_table()
    with threadpool_limits(1):
        start = time.perf_counter()
        model = ENTRANTS[entrant].fit(table, SECONDS, 0)
        seconds = time.perf_counter() - start
    return (
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        table.test_loss(model),
    )


def overhead(table: Table) -> float:
    """Give the share of a 5-second search that went to neither fitting nor scoring."""
    start = time.perf_counter()
    search = ENTRANTS["search-5"].fit(table, 5, 0)
    seconds, results = time.perf_counter() - start, search.cv_results_
    fits = (results["mean_fit_time"] + results["mean_score_time"]) @ results["n_splits_scored"]
    return 1 - (fits + search.refit_time_) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overhead", type=Path, metavar="FOLDER", help="measure that instead")
    if (folder := parser.parse_args().overhead) is not None:
        with threadpool_limits(1):
            overhead(load_table(folder, REPORT[1], 0))  # This pays for the imports.
            shares = [overhead(load_table(folder, name, 0)) for name in REPORT]
        print(f"Own share of the time: median {np.median(shares):.1%}, most {max(shares):.1%}")
        return
    for entrant in ("untuned", "search-20", "estimator-60"):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes, loss = pool.submit(on_large_table, entrant).result()
        name = entrant.partition("-")[0]
        print(f"{name:10} {seconds:6.1f} s {megabytes:6.0f} MB  loss {loss:.4f}", flush=True)


if __name__ == "__main__":
    main()
