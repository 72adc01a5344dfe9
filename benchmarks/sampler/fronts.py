"""Measure the hypervolume that each sampler reaches on two objectives. See docs/benchmarks.md."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from optuna.distributions import BaseDistribution, FloatDistribution
from pymoo.problems import get_problem

from problems import REFERENCE_POINTS
from samplers import OURS, be_quiet, make_study
from surrogates import Params, cell, read_table

PEERS = ["TPESampler", "NSGAIISampler", "RandomSampler"]
TRIALS = 100
# A table, or one of pymoo's problems with its variables and its noise in each objective's spread.
SUITES = {
    "development": [
        "hpolib/parkinsons_telemonitoring",
        "hpobench/australian",
        "zdt1 6 0",
        "zdt3 10 0.1",
        "dtlz2 5 0.1",
        "kursawe 3 0",
    ],
    "report": [
        "hpolib/protein_structure",
        "hpolib/slice_localization",
        "hpobench/kc1",
        "hpobench/vehicle",
        "zdt2 10 0",
        "zdt4 5 0.1",
        "zdt6 6 0.1",
        "dtlz2 12 0",
        "dtlz7 8 0.1",
        "wfg4 6 0.1",
    ],
}


class Problem(NamedTuple):
    space: dict[str, BaseDistribution]
    draw: Callable[[Params, np.random.Generator], np.ndarray]
    mean: Callable[[Params], np.ndarray]
    reference: np.ndarray  # The ninth decile of random settings, in each objective.


def table(folder: Path, name: str) -> Problem:
    """Trade a network's loss against its size, taken as the sum of its layers' size indices."""
    space, losses = read_table(folder, name)
    sizes = [i for i, axis in enumerate(space) if axis.startswith(("n_units", "width", "depth"))]
    size = np.indices(losses.shape[:-1])[sizes].sum(axis=0)
    means = np.stack([losses.mean(axis=-1), size], axis=-1)
    return Problem(
        space,
        lambda x, rng: np.array([rng.choice(losses[cell(space, x)]), size[cell(space, x)]]),
        lambda x: means[cell(space, x)],
        np.quantile(means.reshape(-1, 2), 0.9, axis=0),
    )


def function(name: str, n: int, noise: float) -> Problem:
    options = {"n_obj": 2} if name.startswith(("dtlz", "wfg")) else {}
    problem = get_problem(name) if name == "kursawe" else get_problem(name, n_var=n, **options)
    space = {f"x{i}": FloatDistribution(problem.xl[i], problem.xu[i]) for i in range(n)}
    unit = np.random.default_rng(0).random((REFERENCE_POINTS, n))
    drawn = problem.evaluate(problem.xl + unit * (problem.xu - problem.xl))

    def mean(params: Params) -> np.ndarray:
        return problem.evaluate(np.array([params[name] for name in space]))

    return Problem(
        space,
        lambda params, rng: rng.normal(mean(params), noise * drawn.std(axis=0)),
        mean,
        np.quantile(drawn, 0.9, axis=0),
    )


def measure(folder: Path, name: str, seed: int, sampler: str) -> pd.DataFrame:
    be_quiet()
    kind, *sizes = name.split()
    problem = function(kind, int(sizes[0]), float(sizes[1])) if sizes else table(folder, name)
    study, noise = make_study(sampler, seed, n_objectives=2), np.random.default_rng([seed, 7])
    for _ in range(TRIALS):
        trial = study.ask(problem.space)
        study.tell(trial, problem.draw(trial.params, noise).tolist())
    answers = {sampler: study.best_trials}
    if sampler == OURS:
        answers["recommend_front"] = study.sampler.recommend_front(study)
    volumes = [
        moocore.hypervolume([problem.mean(each.params) for each in front], ref=problem.reference)
        for front in answers.values()
    ]
    return pd.DataFrame({"answer": list(answers), "volume": volumes, "problem": name, "seed": seed})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of hpolib/ and hpobench/")
    parser.add_argument("--suite", choices=SUITES, default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    options = parser.parse_args()
    runs = Parallel(-1)(
        delayed(measure)(options.folder, name, seed, sampler)
        for seed in options.seeds
        for name in SUITES[options.suite]
        for sampler in [OURS, *PEERS]
    )
    volumes = pd.concat(runs).pivot_table("volume", ["problem", "seed"], "answer", sort=False)
    means = volumes.groupby("problem", sort=False).mean()
    ratios = means.div(means["TPESampler"], axis=0)
    ratios.loc["mean"] = ratios.mean()
    print(f"Mean hypervolume, as a ratio to TPESampler's\n{ratios.round(3).to_string()}\n")
    wins = {peer: volumes.gt(volumes[peer], axis=0).mean() for peer in PEERS}
    print(f"Share of paired runs won\n{pd.DataFrame(wins).drop(PEERS).round(2).to_string()}")


if __name__ == "__main__":
    main()
