"""Tabulate what losses.py measured."""

import argparse
from pathlib import Path

import pandas as pd

from entrants import ENTRANTS

BASELINE = "untuned"
MATCHES = [
    *(
        (ours, peer)
        for ours in ("search-20", "search-5")
        for peer in ("tpe-20", "flaml-lightgbm-20")
    ),
    ("estimator-60", "flaml-60"),
    ("estimator-60", "autogluon-60"),
]


def changes(losses: pd.DataFrame, entrant: str, reference: str) -> pd.Series:
    """Give each table's mean loss as a change from a reference's, on the seeds that both ran."""
    means = losses[[entrant, reference]].dropna().groupby("table").mean()
    return means[entrant] / means[reference] - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path, nargs="+")
    rows = pd.concat(map(pd.read_csv, parser.parse_args().measurements))
    losses = rows.pivot_table("loss", ["table", "seed"], "entrant")
    names = [name for name in ENTRANTS if name in losses and name != BASELINE]
    table = 100 * pd.DataFrame({name: changes(losses, name, BASELINE) for name in names})
    table = pd.concat([table, table.agg(["mean", "median"])])
    print(f"Test loss against the untuned LightGBM, in percent\n{table.round(1).to_string()}\n")
    seconds = rows.groupby("entrant")["seconds"].agg(["count", "min", "median", "max"])
    print(f"Seconds\n{seconds.loc[names].round(1).to_string()}\n")
    for ours, peer in MATCHES:
        if ours in losses and peer in losses:
            change = changes(losses, ours, peer)
            print(
                f"{ours} is lower than {peer} on {(change < 0).sum()} of {len(change)} tables: "
                f"mean {change.mean():+.1%}, median {change.median():+.1%}"
            )


if __name__ == "__main__":
    main()
