"""Tune a noisy objective with the package in this folder."""

from pathlib import Path

import numpy as np
import optuna
import optunahub

# From the registry, this is optunahub.load_module("samplers/dfo_tune").
registry = Path(__file__).resolve().parents[2]
package = optunahub.load_local_module("samplers/dfo_tune", registry_root=str(registry))
rng = np.random.default_rng(0)


def objective(trial: optuna.Trial) -> float:
    """Stand in for a training's loss, whose mean is least with adam at a rate of 0.001."""
    loss = (np.log10(trial.suggest_float("rate", 1e-5, 1, log=True)) + 3) ** 2
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "sgd":
        loss += 2 - trial.suggest_float("momentum", 0, 1)
    return loss + rng.normal(0, 0.1)


if __name__ == "__main__":
    sampler = package.DFOSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=40)

    best = sampler.recommend(study)
    print(f"Recommended: {best.params}, with a mean loss of {best.value:.2f} ± {best.stderr:.2f}")
    print(f"The luckiest trial had {study.best_value:.2f}")
