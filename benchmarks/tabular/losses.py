"""Measure the test loss that each entrant reaches in its time on one core.

Runs that the output already holds are skipped. See docs/benchmarks.md.
"""

import argparse
import csv
import time
import warnings
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from entrants import ENTRANTS
from tables import REPORT, load_table

COLUMNS = ("entrant", "table", "seed", "loss", "seconds")
_WARM_UP_SECONDS = 3


def measured(output: Path) -> set[tuple[str, ...]]:
    with output.open() as file:
        return {tuple(row[:3]) for row in csv.reader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds tabular/ and more_tables/")
    parser.add_argument("output", type=Path, help="a CSV file for the measurements")
    parser.add_argument("--entrants", choices=ENTRANTS, nargs="+", default=list(ENTRANTS)[:-1])
    parser.add_argument("--tables", nargs="+", default=REPORT)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if not options.output.exists():
        options.output.write_text(",".join(COLUMNS) + "\n")
    warm = set()
    for seed, name, entrant in product(options.seeds, options.tables, options.entrants):
        if (entrant, name, str(seed)) in measured(options.output):
            continue
        table, (fit, seconds) = load_table(options.folder, name, seed), ENTRANTS[entrant]
        with threadpool_limits(1):
            if entrant not in warm:  # No entrant pays for its imports.
                warm.add(entrant)
                fit(load_table(options.folder, "auto_mpg", seed), _WARM_UP_SECONDS, seed)
            start = time.perf_counter()
            model = fit(table, seconds, seed)
            seconds = time.perf_counter() - start
            row = entrant, name, seed, table.test_loss(model), seconds
        with options.output.open("a", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(row)


if __name__ == "__main__":
    main()
