"""Measure how the evaluations grow with the accuracy and the dimension. See docs/rates.md."""

import argparse
from dataclasses import fields
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from matplotlib import pyplot as plt
from scipy.stats import ortho_group

from classes import CLASSES
from dfo_tune import Ball, Optimizer
from entries import TABLES, Entry

DIMENSIONS = (4, 8, 16, 32)
SHOWN = 1  # The index of the dimension at which the accuracy's exponent is fitted.
BUDGETS = {"none": 5_000, "random": 20_000, "seeded": 20_000}
TITLES = {"none": "No noise", "random": "One-point feedback", "seeded": "Two-point feedback"}
DEVIATIONS = {"random": 0.02, "seeded": 0.2}  # Of a value; of the length of a sample's tilt.
FLOOR = 1e-6  # Near this the methods' tolerances end a run, so the fits stop.
SPAN = 30  # The factor in evaluations over which the accuracy's exponent is fitted.
RESAMPLES = 500


def marks(noise: str) -> np.ndarray:
    return np.unique(np.geomspace(10, BUDGETS[noise], 40).round().astype(int))


def errors(entry: Entry, noise: str, n: int, seed: int) -> np.ndarray:
    """Give the answer's error after each of some numbers of evaluations, in one run."""
    rng, (fun, error) = np.random.default_rng([seed, n]), CLASSES[entry.kind]
    axes, found, spent = ortho_group.rvs(n, random_state=rng), [], 0
    space = None if noise == "none" else Ball(np.zeros(n), 2)
    optimizer = Optimizer(space, x0=np.zeros(n), method=entry.method, noise=noise, seed=seed)
    for mark in marks(noise):
        while spent < mark and not optimizer.done:
            trial, spent = optimizer.ask(), spent + 1
            value = fun(z := axes @ trial.x + n**-0.5)
            if noise == "random":
                value += rng.normal(0, DEVIATIONS[noise])
            elif noise == "seeded":
                value += z @ np.random.default_rng(trial.seed).normal(
                    0, DEVIATIONS[noise] / n**0.5, n
                )
            optimizer.tell(trial, value)
        found.append((error or fun)(axes @ optimizer.result().x + n**-0.5))
    # Without noise, the bounds are for the first time that an accuracy is reached.
    return np.minimum.accumulate(found) if noise == "none" else np.array(found)


def exponents(curves: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Fit both exponents to mean errors, which have a row for each dimension."""
    logs, spent = np.log(curves.clip(FLOOR / 100)), np.log(counts)
    last = np.count_nonzero(curves[SHOWN] > FLOOR) - 1
    window = slice(np.searchsorted(counts, counts[last] / SPAN), last + 1)
    fall = -np.polyfit(spent[window], logs[SHOWN, window], 1)[0]
    level = max(
        logs[:, -1].max(), np.log(FLOOR)
    )  # The finest accuracy that every dimension reaches.
    needed = [np.interp(level, np.maximum.accumulate(row[::-1]), spent[::-1]) for row in logs]
    return 1 / fall if fall > 0 else np.inf, np.polyfit(np.log(DIMENSIONS), needed, 1)[0]


def describe(method: object) -> str:
    changed = [each.name for each in fields(method) if getattr(method, each.name) != each.default]
    options = ", ".join(f"{name}={getattr(method, name)!r}" for name in changed)
    return f"{type(method).__name__}({options})"


def row(entry: Entry, runs: np.ndarray, counts: np.ndarray) -> str:
    """Give a line of the table, with 90% intervals from resampling the seeds."""
    draws = np.random.default_rng(0).integers(len(runs), size=(RESAMPLES, len(runs)))
    resampled = [exponents(runs[each].mean(axis=0), counts) for each in draws]
    ends = np.quantile(resampled, [0.05, 0.95], axis=0, method="nearest").T
    cells = [entry.kind.capitalize(), f"`{describe(entry.method)}`"]
    fitted = exponents(runs.mean(axis=0), counts)
    for bound, value, (low, high) in zip(entry[2:], fitted, ends, strict=True):
        cells += [f"{bound or 'log'}", f"{value:.1f} ({low:.1f} to {high:.1f})"]
    return f"| {' | '.join(cells)} |"


def draw(noise: str, tables: list[np.ndarray], folder: Path) -> None:
    counts, entries = marks(noise), TABLES[noise]
    columns = 4 if len(entries) > 6 else 3
    rows = -(-len(entries) // columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(3 * columns, 2.4 * rows), layout="constrained"
    )
    for ax, entry, runs in zip(grid.flat, entries, tables, strict=False):
        means = np.ma.masked_less(runs.mean(axis=0), FLOOR / 100)
        for n, curve, shade in zip(DIMENSIONS, means, np.linspace(0, 0.8, 4), strict=True):
            ax.loglog(counts, curve, color=plt.cm.viridis(shade), label=f"n = {n}")
        if entry.accuracy:
            bound = 2 * means.max() * (counts / counts[0]) ** (-1 / entry.accuracy)
            ax.loglog(counts, bound, "k:", label="The bound's slope")
        ax.set_title(f"{entry.kind.capitalize()}\n{describe(entry.method)}", fontsize=8)
        ax.tick_params(which="both", labelsize=7)
    for ax in grid.flat[len(entries) :]:
        ax.remove()
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.supxlabel("Evaluations")
    figure.supylabel("Mean error")
    figure.savefig(folder / f"rates-{noise}.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the plots go")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 106))
    parser.add_argument("--noises", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for noise in options.noises:
        print(f"\n## {TITLES[noise]}\n")
        tables = []
        for entry in TABLES[noise]:
            jobs = (delayed(errors)(entry, noise, n, s) for s in options.seeds for n in DIMENSIONS)
            shape = len(options.seeds), len(DIMENSIONS), -1
            tables.append(np.reshape(Parallel(options.jobs)(jobs), shape))
            print(row(entry, tables[-1], marks(noise)), flush=True)
        draw(noise, tables, options.folder)


if __name__ == "__main__":
    main()
