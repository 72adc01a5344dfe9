"""Measure the tuner's own time, parallel speed-up and memory. See docs/benchmarks.md."""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import median
from typing import Any

import numpy as np
import optuna
from scipy import optimize, stats
from sklearn.base import BaseEstimator
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge
from sklearn.model_selection import RandomizedSearchCV

from dfo_tune import DFOSearchCV, NelderMead, minimize

SEARCHES = {"DFOSearchCV": DFOSearchCV, "RandomizedSearchCV": RandomizedSearchCV}
NAMES = "abcdefg"


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def noisy_bowl(values: list[float], fold: float) -> float:
    return -sum((value - 0.3) ** 2 for value in values) + 0.02 * np.sin(1e4 * (sum(values) + fold))


class Instant(BaseEstimator):
    """An estimator of seven parameters that takes no time to fit."""

    def __init__(self, a=0.5, b=0.5, c=0.5, d=0.5, e=0.5, f=0.5, g=0.5):
        self.a, self.b, self.c, self.d, self.e, self.f, self.g = a, b, c, d, e, f, g

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        return noisy_bowl([getattr(self, name) for name in NAMES], X[0, 0])


def overhead() -> None:
    """Our time is a whole search's, less what scikit-learn takes for the same number of fits."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ranges, X = dict.fromkeys(NAMES, stats.uniform()), np.arange(10.0)[:, None]

    def per_fit(fits: int, seed: int) -> float:
        ours, theirs = (
            seconds(partial(kind(Instant(), ranges, n_iter=fits // 5, random_state=seed).fit, X))
            for kind in SEARCHES.values()
        )
        return (ours - theirs) / fits

    def per_trial(trials: int, seed: int) -> float:
        def objective(trial: optuna.Trial) -> float:
            return -noisy_bowl([trial.suggest_float(name, 0, 1) for name in NAMES], 0)

        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        return seconds(partial(study.optimize, objective, trials)) / trials

    rounds = [(per_trial(50, seed), per_fit(250, seed), per_fit(2500, seed)) for seed in range(5)]
    trial, short, long = map(median, zip(*rounds, strict=True))
    print(f"TPESampler, 50 trials (250 fits): {1e3 * trial:.2f} ms a trial")
    print(f"DFOSearchCV, 250 fits: {1e3 * short:.2f} ms a fit, {short / trial:.2f} of a trial")
    print(f"DFOSearchCV, 2,500 fits: {1e3 * long:.2f} ms a fit, {long / short:.2f} of that at 250")


def speed_up() -> None:
    """Runs on one and two workers fit different candidates, so the ranges must not affect cost."""
    X, y = make_classification(1000, 20, n_informative=8, random_state=0)
    model = RandomForestClassifier(40, random_state=0)
    ranges = {"min_impurity_decrease": stats.uniform(0, 1e-9), "random_state": range(1000)}

    def run(kind: type, n_jobs: int, seed: int, n_iter: int = 20) -> float:
        search = kind(model, ranges, n_iter=n_iter, n_jobs=n_jobs, refit=False, random_state=seed)
        return seconds(partial(search.fit, X, y))

    def ratio(kind: type, seed: int) -> float:
        run(kind, 2, seed, n_iter=1)  # Starts the workers.
        return run(kind, 1, seed) / run(kind, 2, seed)

    rounds = [[ratio(kind, seed) for kind in SEARCHES.values()] for seed in range(5)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    print(f"Speed-up on two workers: {ours:.2f} against {theirs:.2f}, {ours / theirs:.2f} of it")


def peak_megabytes(name: str) -> float:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1_000_000, 20))
    y = X[:, 0] + rng.standard_normal(len(X))
    SEARCHES[name](Ridge(), {"alpha": stats.loguniform(0.01, 1e4)}, n_iter=6).fit(X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def memory() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        ours, theirs = fresh.map(peak_megabytes, SEARCHES)
    print(f"Peak on a million rows: {ours:.0f} MB against {theirs:.0f}, {ours / theirs:.2f} of it")


def simplex() -> None:
    """Without tolerances, neither simplex converges within these budgets."""

    def trivial(x: np.ndarray) -> float:
        return x @ x

    def per_evaluation(
        solve: Callable[..., Any], x0: np.ndarray, budget: int, **options: Any
    ) -> float:
        start = time.perf_counter()
        evaluations = solve(trivial, x0, **options).nfev
        assert evaluations >= budget
        return (time.perf_counter() - start) / evaluations

    def both(n: int, budget: int) -> tuple[float, float]:
        x0 = np.linspace(1, 2, n)
        options = {"maxfev": budget, "xatol": 0, "fatol": 0, "adaptive": True}
        ours = per_evaluation(
            minimize, x0, budget, method=NelderMead(tolerance=1e-300), max_evals=budget
        )
        return ours, per_evaluation(
            optimize.minimize, x0, budget, method="nelder-mead", options=options
        )

    for n, budget, repeats in [(5, 500, 50), (50, 1000, 50), (50, 10_000, 10), (50, 100_000, 3)]:
        ours, theirs = map(min, zip(*(both(n, budget) for _ in range(repeats)), strict=True))
        print(
            f"nelder-mead, {n} variables, {budget:,} evaluations: {1e6 * ours:.0f} µs each "
            f"against {1e6 * theirs:.0f}, {ours / theirs:.2f} of it"
        )


def main() -> None:
    parts = {part.__name__: part for part in (overhead, speed_up, memory, simplex)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
