"""Tabulate and plot what regret.py measured."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from samplers import OURS

RIVAL, FULL = "TPESampler", 100
LABELS = {"recommend": f"{OURS}, recommend", OURS: f"{OURS}, best_trial"}


def relative_regret(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each problem's mean regret, over TPESampler's at the full budget."""
    means = rows.pivot_table("regret", "problem", ["answer", "trials"], sort=False)
    return means.div(means[RIVAL, FULL], axis=0)


def wins(rows: pd.DataFrame) -> pd.DataFrame:
    """Give the share of paired runs in which our answer is strictly better than a peer's."""
    regrets = rows.pivot_table("regret", ["problem", "seed"], ["trials", "answer"], sort=False)
    peers = regrets[FULL].drop(columns=list(LABELS))
    return pd.DataFrame(
        {
            (label, trials): peers.gt(regrets[trials, answer], axis=0).mean()
            for trials in (FULL // 2, FULL)
            for answer, label in LABELS.items()
        }
    ).T


def plot(curves: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for answer, curve in curves.iterrows():
        width = 2.5 if answer in LABELS else 1.2
        axes.plot(curve, marker="o", lw=width, label=LABELS.get(answer, answer))
    axes.axhline(1, color="grey", lw=0.8, ls="--")
    axes.set(yscale="log", xlabel="trials", title=f"True regret, with {RIVAL}'s at {FULL} as 1")
    axes.set_yticks(ticks := [0.5, 1, 2, 4, 8], map(str, ticks))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside right center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path)
    parser.add_argument("--plot", type=Path, help="a PNG file to draw")
    options = parser.parse_args()
    rows = pd.read_csv(options.measurements)
    ratios = relative_regret(rows)
    curves = np.exp(np.log(ratios).mean()).unstack(sort=False)
    final = rows[rows["trials"] == FULL]
    seconds = final.pivot_table("seconds", "problem", "answer", "median")
    ours = final[final["answer"] == "recommend"].astype({"covered": float})
    tables = {
        "Relative regret, geometric mean over the problems": curves,
        "The same, median over the problems": ratios.median().unstack(sort=False),
        "By problem": ratios[[("recommend", 50), *(key for key in ratios if key[1] == FULL)]],
        f"Share of runs won against each peer at {FULL} trials": wins(rows),
        "Our time for each trial, over each peer's": seconds.rdiv(seconds[OURS], axis=0).agg(
            ["median", "max"]
        ),
        "Share of true means within two standard errors": ours.groupby(
            ours["problem"].str.contains("/").map({True: "tables", False: "functions"})
        )["covered"].mean(),
    }
    for title, table in tables.items():
        print(f"{title}\n{table.round(2).to_string()}\n")
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()
