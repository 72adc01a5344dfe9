"""Measure how the evaluations grow with the accuracy and the dimension. See docs/rates.md."""

import argparse
import re
import zlib
from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from tempfile import gettempdir
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from matplotlib import pyplot as plt
from scipy.stats import ortho_group

from classes import CLASSES
from dfo_tune import Ball, Optimizer
from dfo_tune.methods.base import Recommendation
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.convex import BallSpace
from entries import CHECKS, TABLES, Entry

DIMENSIONS = (4, 8, 16, 32)
SHOWN = 1  # The index of the dimension at which the accuracy's exponent is fitted.
BUDGETS = {"none": 5_000, "random": 20_000, "seeded": 20_000}
TITLES = {"none": "No noise", "random": "One-point feedback", "seeded": "Two-point feedback"}
DEVIATIONS = {"random": 0.02, "seeded": 0.2}  # Of a value; of the length of a sample's tilt.
FLOOR = 1e-6  # Near this the methods' tolerances end a run, so the fits stop.
SPAN = 30  # The factor in evaluations over which the accuracy's exponent is fitted.
RESAMPLES = 500


class Plan(NamedTuple):
    """The runs of one entry."""

    noise: str
    dimensions: tuple[int, ...]
    budget: int
    seeds: tuple[int, ...]

    @property
    def counts(self) -> np.ndarray:
        return np.unique(np.geomspace(10, self.budget, 40).round().astype(int))


def errors(entry: Entry, plan: Plan, n: int, seed: int) -> np.ndarray:
    """Give the answer's error after each of some numbers of evaluations, in one run."""
    rng, (fun, error), noise = np.random.default_rng([seed, n]), CLASSES[entry.kind], plan.noise
    axes, found, spent = ortho_group.rvs(n, random_state=rng), [], 0
    if noise == "none":
        optimizer = Optimizer(x0=np.zeros(n), x_scale=1, method=entry.method, seed=seed)
        for mark in plan.counts:
            while spent < mark and not optimizer.done:
                trial, spent = optimizer.ask(), spent + 1
                optimizer.tell(trial, fun(axes @ trial.x + n**-0.5))
            found.append((error or fun)(axes @ optimizer.result().x + n**-0.5))
        return np.minimum.accumulate(found)  # These bounds are for an accuracy's first time.

    space = BallSpace(Ball(np.zeros(n), 2))
    problem = Problem(space, Constraints((), space), (np.zeros(n),), noise, None)
    steps, reply = entry.method.run(problem, np.random.default_rng(seed)), None
    tilts = defaultdict(lambda: rng.normal(0, DEVIATIONS[noise] / n**0.5, n))

    def value(point: np.ndarray, sample: int) -> float:
        z = axes @ space.decode(point) + n**-0.5
        luck = z @ tilts[sample] if noise == "seeded" else rng.normal(0, DEVIATIONS[noise])
        return fun(z) + luck

    answer = problem.x0
    for mark in plan.counts:  # An `Optimizer` would take longer than the method itself.
        while spent < mark:
            message, reply = steps.send(reply), None
            if isinstance(message, Recommendation):
                answer = message.point
            else:
                samples = list(message.samples)
                reply = np.array([[value(x, s) for s in samples] for x in message.points])
                spent += reply.size
        found.append(fun(axes @ space.decode(answer) + n**-0.5))
    return np.array(found)


def measure(entry: Entry, plan: Plan, store: Path, n_jobs: int) -> np.ndarray:
    """Give the errors by seed, dimension and count, and keep them for the pictures."""
    jobs = (delayed(errors)(entry, plan, n, s) for s in plan.seeds for n in plan.dimensions)
    runs = np.reshape(Parallel(n_jobs)(jobs), (len(plan.seeds), len(plan.dimensions), -1))
    np.save(stored(entry, plan, store), runs)
    return runs


def stored(entry: Entry, plan: Plan, store: Path) -> Path:
    return store / f"{zlib.crc32(repr((label(entry), plan)).encode()):08x}.npy"


def exponents(curves: np.ndarray, plan: Plan) -> tuple[float, float]:
    """Fit both exponents to mean errors, which have a row for each dimension."""
    counts, shown = plan.counts, min(SHOWN, len(curves) - 1)
    logs, spent = np.log(curves.clip(FLOOR / 100)), np.log(counts)
    last = np.count_nonzero(curves[shown] > FLOOR) - 1
    window = slice(np.searchsorted(counts, counts[last] / SPAN), last + 1)
    fall = -np.polyfit(spent[window], logs[shown, window], 1)[0]
    level = max(
        logs[:, -1].max(), np.log(FLOOR)
    )  # The finest accuracy that every dimension reaches.
    needed = [np.interp(level, np.maximum.accumulate(row[::-1]), spent[::-1]) for row in logs]
    growth = np.polyfit(np.log(plan.dimensions), needed, 1)[0] if shown else np.nan
    return 1 / fall if fall > 0 else np.inf, growth


def describe(method: object) -> str:
    changed = [each.name for each in fields(method) if getattr(method, each.name) != each.default]
    options = ", ".join(f"{name}={getattr(method, name)!r}" for name in changed)
    return f"{type(method).__name__}({options})"


def label(entry: Entry) -> str:
    return f"{entry.kind}: {describe(entry.method)}"


def row(entry: Entry, runs: np.ndarray, plan: Plan) -> str:
    """Give a line of the table, with 90% intervals from resampling the seeds."""
    draws = np.random.default_rng(0).integers(len(runs), size=(RESAMPLES, len(runs)))
    resampled = [exponents(runs[each].mean(axis=0), plan) for each in draws]
    ends = np.quantile(resampled, [0.05, 0.95], axis=0, method="nearest").T
    cells = [entry.kind.capitalize(), f"`{describe(entry.method)}`"]
    fitted = exponents(runs.mean(axis=0), plan)
    for bound, value, (low, high) in zip(entry[2:], fitted, ends, strict=True):
        cells += [
            f"{bound or 'log'}",
            "" if np.isnan(value) else f"{value:.1f} ({low:.1f} to {high:.1f})",
        ]
    return f"| {' | '.join(cells)} |"


def draw(plan: Plan, tables: list[np.ndarray], folder: Path) -> None:
    counts, entries = plan.counts, TABLES[plan.noise]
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
    figure.savefig(folder / f"rates-{plan.noise}.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the plots go")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 106))
    parser.add_argument("--noises", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--only", default="", help="a pattern to find in 'class: method'")
    parser.add_argument("--checks", action="store_true", help="run the checks, not the tables")
    parser.add_argument("--store", type=Path, default=Path(gettempdir()) / "dfo-tune-rates")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    options.store.mkdir(exist_ok=True)

    def report(entry: Entry, plan: Plan) -> None:
        if re.search(options.only, label(entry)):
            print(row(entry, measure(entry, plan, options.store, options.jobs), plan), flush=True)

    for noise in options.noises:
        print(f"\n## {TITLES[noise]}\n")
        plan = Plan(noise, DIMENSIONS, BUDGETS[noise], tuple(options.seeds))
        if options.checks:
            for entry, changes in CHECKS[noise]:
                report(entry, plan._replace(**changes))
            continue
        for entry in TABLES[noise]:
            report(entry, plan)
        paths = [stored(entry, plan, options.store) for entry in TABLES[noise]]
        if all(path.exists() for path in paths):
            draw(plan, [np.load(path) for path in paths], options.folder)
        else:
            print("The picture is left as it is, until the store has runs of all its entries.")


if __name__ == "__main__":
    main()
