"""The samplers to compare, each with its best documented settings for a noisy objective."""

import warnings
from collections.abc import Callable

import optuna
from optuna import samplers

from dfo_tune import DFOSampler

OURS = "DFOSampler"
SAMPLERS: dict[str, Callable[[int], samplers.BaseSampler]] = {
    OURS: lambda seed: DFOSampler(seed=seed),
    "TPESampler": lambda seed: samplers.TPESampler(seed=seed, multivariate=True),
    "GPSampler": lambda seed: samplers.GPSampler(seed=seed),
    "CmaEsSampler": lambda seed: samplers.CmaEsSampler(seed=seed, with_margin=True),
    "NSGAIISampler": lambda seed: samplers.NSGAIISampler(seed=seed, population_size=20),
    "RandomSampler": lambda seed: samplers.RandomSampler(seed=seed),
}


def make_study(sampler: str, seed: int, n_objectives: int = 1) -> optuna.Study:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions = ["minimize"] * n_objectives
    return optuna.create_study(sampler=SAMPLERS[sampler](seed), directions=directions)
