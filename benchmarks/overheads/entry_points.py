"""The processor time of every entry point, beside a peer or a bare loop that does the same job."""

import os
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd

from benchmarks.harness.records import ROOT
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import with_error
from benchmarks.overheads import commands, functions, jobs
from benchmarks.overheads.timing import Sides, compare

SIZES = "small", "large"


class EntryPoint(NamedTuple):
    """A row of the table. `prepare` takes a size's arguments and a seed; `form` describes them."""

    baseline: str
    unit: str
    prepare: Callable[..., Sides]
    form: str = ""
    small: tuple[Any, ...] = ()
    large: tuple[Any, ...] | None = None


_BUDGET = "{:,} variables, {:,} evaluations"
_SIMPLEX = _BUDGET, (5, 500), (50, 5000)
_ROWS, _TRIALS = "{:,} rows", "{} parameters, {} trials"
_ROW_QUERIES, _IMAGE_QUERIES = "{} rows, {} queries", "{} images, {} queries"
_PIPELINE, _SCRIPT = "A scikit-learn pipeline", "A pandas and scikit-learn script"

ENTRY_POINTS = {
    "`minimize`, by default": EntryPoint(
        "SciPy's COBYQA", "evaluation", functions.default, _BUDGET, (3, 50), (30, 300)
    ),
    "`minimize` with `nelder-mead`": EntryPoint(
        "SciPy's Nelder-Mead", "evaluation", functions.simplex, *_SIMPLEX
    ),
    "`minimize` with `spsa` and no history": EntryPoint(
        "A NumPy loop", "evaluation", functions.spsa, _BUDGET, (100, 500), (250_000, 200)
    ),
    "`least_squares`": EntryPoint(
        "SciPy's `least_squares`", "solve", functions.least_squares, "{} variables", (3,), (30,)
    ),
    "`Optimizer` with `random-search`": EntryPoint(
        "Optuna's `RandomSampler`", "trial", functions.ask_and_tell, _TRIALS, (3, 50), (30, 500)
    ),
    "`scipy_method` with `nelder-mead`": EntryPoint(
        "SciPy's Nelder-Mead", "evaluation", functions.simplex_in_scipy, *_SIMPLEX
    ),
    "`DFOSearchCV` on `Ridge`": EntryPoint(
        "`RandomizedSearchCV`", "fit", jobs.search, "{:,} rows, {} fits", (200, 50), (100_000, 20)
    ),
    "`DFOClassifier.predict`, linear": EntryPoint(
        _PIPELINE, "row", partial(jobs.predict, classes=True), _ROWS, (1,), (100_000,)
    ),
    "`DFORegressor.predict`, linear": EntryPoint(
        _PIPELINE, "row", partial(jobs.predict, classes=False), _ROWS, (1,), (100_000,)
    ),
    "Reading and cleaning a CSV file": EntryPoint(
        "`pandas.read_csv`", "row", jobs.read_table, _ROWS, (1000,), (200_000,)
    ),
    "`DFOSampler`": EntryPoint("`TPESampler`", "trial", jobs.sampler, _TRIALS, (3, 25), (10, 150)),
    "`DFOPruner`": EntryPoint("`MedianPruner`", "trial", jobs.pruner, _TRIALS, (3, 15), (10, 100)),
    "`PolicySearch`": EntryPoint(
        "A loop of `env.step`",
        "step",
        jobs.policy_search,
        "{}, {:,} steps",
        ("CartPole-v1", 2000),
        ("Pendulum-v1", 30_000),
    ),
    "A policy's call": EntryPoint(
        "Its layers in NumPy", "action", jobs.policy_call, "{:,} observations", (1,), (10_000,)
    ),
    "`attack` on images": EntryPoint(
        "The model's calls", "query", jobs.attack_images, _IMAGE_QUERIES, (2, 50), (64, 100)
    ),
    "`attack` on a table": EntryPoint(
        "The model's calls", "query", jobs.attack_table, _ROW_QUERIES, (5, 30), (200, 200)
    ),
    "Importing `minimize`": EntryPoint(
        "SciPy's", "run", commands.imports, small=("minimize", "scipy.optimize", "minimize")
    ),
    "Importing `DFOSearchCV`": EntryPoint(
        "`RandomizedSearchCV`",
        "run",
        commands.imports,
        small=("DFOSearchCV", "sklearn.model_selection", "RandomizedSearchCV"),
    ),
    "`dfo-tune --help`": EntryPoint("An empty argparse parser", "run", commands.usage),
    "`dfo-tune methods`": EntryPoint("SciPy's `show_options`", "run", commands.methods),
    "`dfo-tune search`": EntryPoint(_SCRIPT, "run", commands.search, _ROWS, (200,), (20_000,)),
    "`dfo-tune predict`": EntryPoint(_SCRIPT, "run", commands.predict, _ROWS, (1,), (100_000,)),
    "`dfo-tune attack` on a table": EntryPoint(
        _SCRIPT, "run", commands.attack_table, _ROW_QUERIES, (5, 10), (200, 100)
    ),
    "`dfo-tune attack` on images": EntryPoint(
        "A torch script", "run", commands.attack_images, _IMAGE_QUERIES, (2, 10), (64, 100)
    ),
    "`dfo-tune policy`": EntryPoint(
        "A loop of `env.step`", "run", commands.policy, "{:,} steps", (1000,), (20_000,)
    ),
    "`dfo-tune show`": EntryPoint(
        "`pandas.read_json`", "run", commands.show, "{:,} evaluations", (20,), (10_000,)
    ),
}


def solve(size: str, seed: int, seconds: float, name: str) -> Values:
    """With no seconds to spend, only see that both sides run."""
    entry, paths = ENTRY_POINTS[name], os.pathsep.join([str(ROOT), str(ROOT / "integrations")])
    with TemporaryDirectory() as folder, chdir(folder), patch.dict(os.environ, PYTHONPATH=paths):
        if entry.unit != "run" or not seconds:  # Only programs are to pay for their imports.
            for side in entry.prepare(*entry.small, seed):
                side.rehearse()
        if not seconds:
            return dict.fromkeys(["ours", "loss"], 0.0)
        return compare(entry.prepare(*getattr(entry, size), seed), seconds)


def _has(entry: EntryPoint, size: str) -> bool:
    return getattr(entry, size) is not None


OVERHEADS = Suite(
    name="overheads",
    problems=SIZES,
    development=SIZES,
    entrants={
        name: Entrant(solve, {"name": name}, takes=partial(_has, entry))
        for name, entry in ENTRY_POINTS.items()
    },
    seeds=[101, 102, 103],
    budget=0.3,
    smoke=("small", 0),
    sources=tuple(f"dfo_tune_{name}" for name in ("sklearn", "optuna", "gym", "attack", "cli")),
    libraries=("scikit-learn", "pandas", "optuna", "gymnasium", "torch"),
)


def _duration(seconds: float) -> str:
    scale, unit = next((s, u) for s, u in [(1, "s"), (1e-3, "ms"), (0, "µs")] if seconds >= s)
    return f"{float(f'{seconds / (scale or 1e-6):.2g}'):g} {unit}"


def table(records: pd.DataFrame) -> pd.DataFrame:
    records = records.reindex(columns=[*{*records, "our_peak", "baseline_peak"}])
    rows: dict[str, dict[str, str]] = {}
    for (name, size), runs in records.groupby(["entrant", "problem"], sort=False):
        entry = ENTRY_POINTS[name]
        described = entry.form.format(*getattr(entry, size))
        row = rows.setdefault(name, {"Baseline": entry.baseline, "Time is for one": entry.unit})
        row[f"{size.capitalize()} input"] = described.removesuffix("s" * described.startswith("1 "))
        row[f"Our time, {size}"] = _duration(runs["ours"].mean())
        row[f"Time ratio, {size}"] = with_error(runs["loss"])
        if runs["our_peak"].notna().all():  # The large input's replace the small one's.
            row["Our peak memory"] = f"{runs['our_peak'].mean() / 1e6:,.0f} MB"
            ratios = runs["our_peak"] / runs["baseline_peak"]
            row["Memory ratio"] = f"{ratios.mean():.2f} ± {ratios.sem():.2f}"
    frame = pd.DataFrame(list(rows.values()), pd.Index(rows, name="Entry point"))
    return frame[sorted(frame, key=lambda column: "emory" in column)]
