"""The samplers to compare, each with its best documented settings."""

import warnings

import optuna
from optuna import samplers

import dfo_tune
from problems import Problem

OURS = "DFOSampler"


def make_sampler(name: str, seed: int, problem: Problem | None = None) -> samplers.BaseSampler:
    if name == OURS:
        return dfo_tune.DFOSampler(seed=seed)
    if name == "TPESampler":
        return samplers.TPESampler(seed=seed, multivariate=True, group=True)
    if name == "GPSampler":  # It leaves conditional parameters to another sampler.
        exact = problem is not None and problem.draw is None
        others = samplers.TPESampler(seed=seed)
        return samplers.GPSampler(
            seed=seed, independent_sampler=others, deterministic_objective=exact
        )
    if name == "NSGAIISampler":
        return samplers.NSGAIISampler(seed=seed, population_size=20)
    if name == "SMAC":
        from smac_sampler import SMACSampler

        return SMACSampler(problem, seed)
    return samplers.RandomSampler(seed=seed)


def make_study(
    sampler: str, seed: int, problem: Problem | None = None, n_objectives: int = 1, **options
) -> optuna.Study:
    directions = ["minimize"] * n_objectives
    sampler = make_sampler(sampler, seed, problem)
    return optuna.create_study(sampler=sampler, directions=directions, **options)


def be_quiet() -> None:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
