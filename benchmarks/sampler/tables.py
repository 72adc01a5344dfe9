"""Tabulate and plot what regret.py measured."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from samplers import OURS

LABELS = {OURS: "best_trial", "recommend": "recommend"}


def pairs(rows: pd.DataFrame) -> pd.DataFrame:
    """Compare each of our runs with each of a peer's on the same problem, at equal trials.

    A row has the shares for one problem, so that problems count alike however many runs they had.
    """
    own = rows["answer"].isin(LABELS)
    both = rows[own].merge(rows[~own], on=["problem", "trials"], suffixes=("", "_peer"))
    both = both.assign(
        answer=both["answer"].map(LABELS),
        peer=both["answer_peer"],
        won=both["mean"] < both["mean_peer"],
        tied=both["mean"] == both["mean_peer"],
    )
    keys = ["problem", "trials", "answer", "peer"]
    return both.groupby(keys, as_index=False)[["won", "tied"]].mean()


def plot(compared: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, peer in zip(panels, ["TPESampler", "GPSampler"], strict=True):
        shares = compared[compared["peer"] == peer].pivot_table("won", "trials", "family")
        axes.plot(100 * shares, marker="o", label=shares.columns)
        axes.axhline(50, color="grey", lw=0.8, ls="--")
        axes.set(xscale="log", xlabel="trials", ylim=(0, 100), title=f"Runs won against {peer}, %")
        axes.set_xticks(shares.index, map(str, shares.index))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path, nargs="+")
    parser.add_argument("--plot", type=Path, help="a PNG file to draw")
    options = parser.parse_args()
    rows = pd.concat(map(pd.read_csv, options.measurements))
    compared = pairs(rows)
    for table in (rows, compared):
        table["family"] = table["problem"].str.split().str[0]
        table["noise"] = table["problem"].str.endswith(" 0").map({True: "exact", False: "noisy"})
    plain = compared[compared["answer"] == "best_trial"]
    judged = plain[plain["trials"].isin([50, 100])]
    recommended = rows[(rows["answer"] == "recommend") & (rows["trials"] == 100)]
    tables = {
        "Share won": compared.pivot_table("won", ["answer", "peer"], "trials"),
        "Share tied": plain.pivot_table("tied", "peer", "trials"),
        "Won by noise": compared.pivot_table("won", ["noise", "answer", "peer"], "trials"),
        "Won by family": judged.pivot_table("won", "family", ["peer", "trials"]),
        "Tied by family": judged.pivot_table("tied", "family", ["peer", "trials"]),
        "Won by family and noise": judged.pivot_table(
            "won", ["family", "noise"], ["peer", "trials"]
        ),
        "Repeated settings": rows.pivot_table("repeats", ["noise", "answer"], "trials"),
        "True means within two standard errors": recommended.astype({"covered": float}).pivot_table(
            "covered", "family", "noise"
        ),
    }
    for title, table in tables.items():
        print(f"{title}\n{table.round(2).to_string()}\n")
    if options.plot:
        plot(plain, options.plot)


if __name__ == "__main__":
    main()
