"""The four jobs from Python, with models and environments that take little time."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import RandomizedSearchCV

import dfo_tune
from benchmarks.overheads import inputs
from benchmarks.overheads.timing import Call, Sides

_EPOCHS = 20
_CALLS = 100  # Of a policy in one timing, since a single one is too short for the clock.


def search(n_rows: int, n_fits: int, seed: int) -> Sides:
    rng, ranges = np.random.default_rng(seed), {"alpha": stats.loguniform(0.01, 1e4)}
    X = rng.standard_normal((n_rows, 20))
    y = X[:, 0] + rng.standard_normal(n_rows)

    def fit(kind: type) -> int:
        found = kind(Ridge(), ranges, n_iter=n_fits // 5, random_state=seed).fit(X, y)
        return getattr(found, "n_fits_", n_fits)

    ours, theirs = (partial(fit, kind) for kind in (dfo_tune.DFOSearchCV, RandomizedSearchCV))
    traced = X.nbytes > 1e6  # Tracing is slow, and a small table's memory is of no interest.
    return Call(ours, traced), Call(theirs, traced)


def predict(n_rows: int, seed: int, *, classes: bool) -> Sides:
    (X, y), rows = inputs.table(300, seed), inputs.table(n_rows, seed + 1)[0]
    kind = dfo_tune.DFOClassifier if classes else dfo_tune.DFORegressor
    ours = kind(models=["linear"], max_fits=10, random_state=seed)
    theirs = inputs.pipeline(LogisticRegression() if classes else Ridge())
    for model in (ours, theirs):
        model.fit(X, y > 0 if classes else y)
    return Call(lambda: len(ours.predict(rows))), Call(lambda: len(theirs.predict(rows)))


def read_table(n_rows: int, seed: int) -> Sides:
    """pandas leaves the money and the times as text."""
    from pyarrow import Table, csv

    from dfo_tune_cli.tables import reading

    csv.write_csv(Table.from_pandas(inputs.export(n_rows, seed)), path := Path("table.csv"))

    def ours() -> int:
        return len(dfo_tune.TableCleaner().fit_transform(reading.read_table(path, None, ["c0"])[0]))

    return Call(ours), Call(lambda: len(pd.read_csv(path)))


def _study(n: int, n_trials: int, seed: int, sampler: Any, pruner: Any = None) -> int:
    """Run a study of a noisy bowl, with a learning curve if there is a pruner."""
    import optuna

    rng = np.random.default_rng(seed)

    def objective(trial: optuna.Trial) -> float:
        loss = sum((trial.suggest_float(f"x{i}", 0, 1) - 0.3) ** 2 for i in range(n))
        for epoch in range(1, _EPOCHS + 1) if pruner else ():
            trial.report(loss + 1 / epoch + rng.normal(0, 0.02), epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss + 1 / _EPOCHS + rng.normal(0, 0.02)

    study = optuna.create_study(sampler=sampler(seed=seed), pruner=pruner and pruner())
    study.optimize(objective, n_trials)
    return n_trials


def sampler(n: int, n_trials: int, seed: int) -> Sides:
    from optuna.samplers import TPESampler

    study = partial(_study, n, n_trials, seed)
    return Call(partial(study, dfo_tune.DFOSampler)), Call(partial(study, TPESampler))


def pruner(n: int, n_trials: int, seed: int) -> Sides:
    from optuna.pruners import MedianPruner
    from optuna.samplers import TPESampler

    study = partial(_study, n, n_trials, seed, TPESampler)
    return Call(partial(study, dfo_tune.DFOPruner)), Call(partial(study, MedianPruner))


def bare_steps(env_id: str, n_steps: int, seed: int) -> int:
    import gymnasium

    env = gymnasium.make(env_id)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    actions = [env.action_space.sample() for _ in range(100)]
    for step in range(n_steps):
        if any(env.step(actions[step % len(actions)])[2:4]):
            env.reset()
    return n_steps


def policy_search(env_id: str, n_steps: int, seed: int) -> Sides:
    search = dfo_tune.PolicySearch(env_id, max_steps=n_steps, random_state=seed)
    return Call(lambda: search.fit().n_steps_), Call(partial(bare_steps, env_id, n_steps, seed))


def policy_call(n_observations: int, seed: int) -> Sides:
    options = {"policy": (64, 64), "max_steps": 200, "random_state": seed}
    policy = dfo_tune.PolicySearch("CartPole-v1", **options).fit().policy_
    normal = np.random.default_rng(seed).standard_normal
    layers = [(normal(shape), normal(shape[1])) for shape in [(4, 64), (64, 64), (64, 2)]]
    observations, mean = normal((n_observations, 4)).astype(np.float32).squeeze(), normal(4)

    def bare(x: np.ndarray) -> np.ndarray:
        x = (x - mean) / 2
        for weights, bias in layers[:-1]:
            x = np.tanh(x @ weights + bias)
        return (x @ layers[-1][0] + layers[-1][1]).argmax(-1)

    def act(function: Callable[[np.ndarray], Any]) -> int:
        return sum(np.size(function(observations)) for _ in range(-(-_CALLS // n_observations)))

    return Call(partial(act, policy)), Call(partial(act, bare))


def _attack(
    model: Callable[[Any], Any], x: Any, rows: Callable[[int], Any], **options: Any
) -> Sides:
    """Give an attack, and the model alone on batches of the sizes that the attack gave it."""
    sizes: list[int] = []

    def ours() -> int:
        sizes.clear()
        dfo_tune.attack(lambda batch: sizes.append(len(batch)) or model(batch), x, **options)
        return sum(sizes)

    return Call(ours), Call(lambda: sum(len(model(rows(size))) for size in sizes))


def network() -> Any:
    """Give a small convolutional network with random weights."""
    import torch
    from torch import nn

    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        first, second = nn.Conv2d(3, 16, 3, 2), nn.Conv2d(16, 32, 3, 2)
        pooling = nn.AdaptiveAvgPool2d(1), nn.Flatten()
        layers = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), *pooling, nn.Linear(32, 10))
    return layers.eval().requires_grad_(False)


def attack_images(n_images: int, n_queries: int, seed: int) -> Sides:
    import torch

    images = torch.rand(512, 3, 32, 32, generator=torch.Generator().manual_seed(seed))
    options = {"eps": 1 / 255, "max_queries": n_queries, "seed": seed}
    return _attack(network(), images[:n_images], lambda size: images[:size], **options)


def attack_table(n_rows: int, n_queries: int, seed: int) -> Sides:
    X, y = inputs.table(4096, seed)
    model = inputs.pipeline(LogisticRegression()).fit(X, y > 0).predict_proba
    return _attack(model, X.head(n_rows), X.head, max_queries=n_queries, seed=seed)
