"""The ways to minimize a function, on objectives that take almost no time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import dfo_tune
from benchmarks.overheads.timing import Call, Sides


def _start(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(1.5, 2.5, n)


def _bowl(x: np.ndarray) -> float:
    return x @ x


def _valley(x: np.ndarray) -> np.ndarray:
    """Give the residuals of Rosenbrock's function."""
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def _calls(solve: Callable[..., Any], fun: Callable[..., Any], x0: Any, **options: Any) -> Call:
    """Count the calls here, since SciPy's `nfev` may leave out those for finite differences."""

    def work() -> int:
        calls = []
        solve(lambda x: calls.append(None) or fun(x), x0, **options)
        return len(calls)

    return Call(work)


def default(n: int, budget: int, seed: int) -> Sides:
    fun, x0 = lambda x: _bowl(_valley(x)), _start(n, seed)
    return (
        _calls(dfo_tune.minimize, fun, x0, max_evals=budget, seed=seed),
        _calls(optimize.minimize, fun, x0, method="cobyqa", options={"maxfev": budget}),
    )


def _scipys_simplex(x0: np.ndarray, budget: int) -> Call:
    options = {"maxfev": budget, "xatol": 0, "fatol": 0, "adaptive": True}
    return _calls(optimize.minimize, _bowl, x0, method="nelder-mead", options=options)


def simplex(n: int, budget: int, seed: int) -> Sides:
    x0, options = _start(n, seed), {"method": "nelder-mead", "max_evals": budget, "seed": seed}
    return _calls(dfo_tune.minimize, _bowl, x0, **options), _scipys_simplex(x0, budget)


def simplex_in_scipy(n: int, budget: int, seed: int) -> Sides:
    x0, method = _start(n, seed), dfo_tune.scipy_method("nelder-mead")
    ours = _calls(optimize.minimize, _bowl, x0, method=method, options={"maxfev": budget})
    return ours, _scipys_simplex(x0, budget)


def spsa(n: int, budget: int, seed: int) -> Sides:
    def bare(fun: Callable[..., float], x: np.ndarray) -> None:
        rng = np.random.default_rng(seed)
        for k in range(1, budget // 2 + 1):
            step = 0.1 / k**0.101 * (2.0 * rng.integers(2, size=n) - 1)
            x = x - 0.1 / n / k**0.602 * (fun(x + step) - fun(x - step)) / (2 * step)

    x0, options = _start(n, seed), {"max_evals": budget, "keep_history": False, "seed": seed}
    ours = _calls(dfo_tune.minimize, _bowl, x0, method="spsa", **options)
    return ours._replace(traced=True), _calls(bare, _bowl, x0)._replace(traced=True)


def least_squares(n: int, seed: int) -> Sides:
    """Each runs until it has converged, so a unit is a whole solve."""
    x0 = _start(n, seed)
    return (
        Call(lambda: int(dfo_tune.least_squares(_valley, x0, seed=seed).success)),
        Call(lambda: int(optimize.least_squares(_valley, x0).success)),
    )


def ask_and_tell(n: int, budget: int, seed: int) -> Sides:
    import optuna

    names = [f"x{i}" for i in range(n)]

    def ours() -> int:
        space = dict.fromkeys(names, dfo_tune.Float(0, 1))
        optimizer = dfo_tune.Optimizer(space=space, method="random-search", seed=seed)
        for _ in range(budget):
            trial = optimizer.ask()
            optimizer.tell(trial, sum(trial.x.values()))
        return budget

    def theirs() -> int:
        space = dict.fromkeys(names, optuna.distributions.FloatDistribution(0, 1))
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        for _ in range(budget):
            trial = study.ask(space)
            study.tell(trial, sum(trial.params.values()))
        return budget

    return Call(ours), Call(theirs)
