"""Time the reading and cleaning of a large CSV file beside pandas. See docs/benchmarks.md."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from pyarrow import Table, csv

from dfo_tune import TableCleaner
from dfo_tune_cli.tables.reading import read_table

FORMS = {
    "ISO": "%Y-%m-%d %H:%M:%S",
    "day first": "%d/%m/%Y %H:%M:%S",
    "month first": "%m/%d/%y %I:%M %p",
    "named month": "%a, %d %b %Y %H:%M:%S +0100",
}


def make_table(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Give 12 columns of decimals, 5 of integers, 7 of categories, 2 of money and 1 of text."""
    words = np.array([f"word{chr(97 + i % 26)}{chr(97 + i // 26)}" for i in range(600)], object)
    table = {f"x{i}": rng.normal(0, 100, n).round(2 + i % 4) for i in range(12)}
    table |= {f"k{i}": rng.integers(10 ** (i + 1), size=n) for i in range(5)}
    table |= {f"c{i}": rng.choice(words[: 3 * 2**i], n) for i in range(7)}
    table |= {f"m{i}": [f"${x:,.2f}" for x in rng.lognormal(6, 2, n)] for i in range(2)}
    table["note"] = rng.choice(words, n) + " " + rng.choice(words, n) + " " + rng.choice(words, n)
    table["x0"][rng.random(n) < 0.1] = np.nan
    return pd.DataFrame(table)


def seconds(work: Callable[..., object], path: Path) -> float:
    started = time.process_time()
    work(path)
    return time.process_time() - started


def ours(path: Path) -> None:
    cleaner = TableCleaner().fit(read_table(path, None, ["c0"])[0])
    assert pd.Series(cleaner.kinds_).value_counts().tolist() == [19, 7, 3, 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--forms", nargs="+", default=list(FORMS))
    options, rng = parser.parse_args(), np.random.default_rng(0)
    table = make_table(options.rows, rng)
    times = pd.to_datetime(rng.integers(1.4e9, 1.7e9, (3 * len(table),)), unit="s").to_series()
    with TemporaryDirectory() as folder:
        for name in options.forms:
            texts = times.astype("timestamp[s][pyarrow]").dt.strftime(FORMS[name]).array
            dated = table.assign(**{f"t{i}": texts[i::3] for i in range(3)})
            csv.write_csv(Table.from_pandas(dated), path := Path(folder) / "table.csv")
            rounds = [(seconds(pd.read_csv, path), seconds(ours, path)) for _ in range(5)]
            theirs, own = np.median(rounds, axis=0)
            print(f"{name}: {own:.1f} s, and {theirs:.1f} s for pandas: {own / theirs:.2f} times")


if __name__ == "__main__":
    main()
