"""Tabulate and plot what quality.py measured."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from quality import REFERENCE

OURS, RIVAL, FULL = "DFOSearchCV", "TPESampler", 250


def normalize(rows: pd.DataFrame) -> pd.DataFrame:
    """Add regrets, and times as ratios to TPESampler's at the full budget.

    CV regret is 0 at the best answer of any tuner on the same folds, and 1 as far below that as
    the task's median random candidate is. Test regret is in the same unit.
    """
    drawn, run = rows["tuner"] == REFERENCE, [rows["task"], rows["seed"]]
    gaps = rows[["cv", "test"]].groupby(run).transform("max") - rows[["cv", "test"]]
    unit = rows["task"].map(gaps["cv"][drawn].groupby(rows["task"]).median())
    rival = rows["seconds"].where((rows["tuner"] == RIVAL) & (rows["fits"] == FULL))
    return rows.assign(
        cv_regret=gaps["cv"] / unit,
        test_regret=gaps["test"] / unit,
        time_ratio=rows["seconds"] / rival.groupby(run).transform("max"),
    )[~drawn].astype({"fits": int})


def compare(rows: pd.DataFrame, fits: int, peer: str) -> str:
    """Give our regrets at some budget minus a peer's at the full one, paired by task and seed."""
    regrets = rows.set_index(["tuner", "fits", "task", "seed"]).sort_index()[
        ["cv_regret", "test_regret"]
    ]
    gaps = regrets.loc[OURS, fits] - regrets.loc[peer, FULL]
    cells = (f"{name} {gap.mean():+.3f} ± {gap.sem():.3f}" for name, gap in gaps.items())
    return f"{fits:3} fits against {peer} at {FULL}: {', '.join(cells)}"


def plot(rows: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    titles = {"cv_regret": "Cross-validated regret", "test_regret": "Regret on the test rows"}
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for tuner, own in rows.groupby("tuner", sort=False):
            curve = own.groupby("fits")[column].agg(["mean", "sem"])
            width = 2.5 if tuner == OURS else 1.2
            axes.errorbar(
                curve.index, curve["mean"], curve["sem"], marker="o", lw=width, label=tuner
            )
        ticks = sorted(set(rows["fits"]))
        axes.set(xscale="log", xlabel="model fits", title=f"{title} (lower is better)")
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    figure.axes[1].legend(frameon=False, loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path)
    parser.add_argument("--plot", type=Path, help="a PNG file to draw")
    options = parser.parse_args()
    rows = normalize(pd.read_csv(options.measurements))
    for column, average in [
        ("cv_regret", "mean"),
        ("test_regret", "mean"),
        ("time_ratio", "median"),
    ]:
        table = rows.pivot_table(column, "tuner", "fits", average, sort=False)
        print(f"{column}\n{table.round(3).to_string()}\n")
    for peer in rows["tuner"][rows["tuner"] != OURS].unique():
        for fits in sorted(set(rows["fits"])):
            print(compare(rows, fits, peer))
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()
