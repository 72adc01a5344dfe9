"""SMAC3's facade for hyperparameters, behind Optuna's interface."""

import tempfile
from pathlib import Path

import ConfigSpace
import smac
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler
from smac.runhistory import TrialValue

from problems import Problem

TRIALS = 100  # SMAC sizes its first design by the budget.


class SMACSampler(BaseSampler):
    def __init__(self, problem: Problem, seed: int) -> None:
        space = ConfigSpace.ConfigurationSpace(seed=seed)
        for name, each in problem.space.items():
            if isinstance(each, CategoricalDistribution):
                space.add(ConfigSpace.Categorical(name, each.choices))
            else:
                kind = (
                    ConfigSpace.Integer if isinstance(each, IntDistribution) else ConfigSpace.Float
                )
                space.add(kind(name, (each.low, each.high), log=each.log))
        for name, (parent, value) in (problem.conditions or {}).items():
            space.add(ConfigSpace.EqualsCondition(space[name], space[parent], value))
        self._folder = tempfile.TemporaryDirectory()
        scenario = smac.Scenario(
            space,
            output_directory=Path(self._folder.name),
            deterministic=problem.draw is None,
            n_trials=TRIALS,
            seed=seed,
        )
        self._smac = smac.HyperparameterOptimizationFacade(scenario, logging_level=False)

    def before_trial(self, study, trial) -> None:
        self._asked = self._smac.ask()

    def infer_relative_search_space(self, study, trial) -> dict:
        return {}

    def sample_relative(self, study, trial, search_space) -> dict:
        return {}

    def sample_independent(self, study, trial, param_name, param_distribution):
        return self._asked.config[param_name]

    def after_trial(self, study, trial, state, values) -> None:
        self._smac.tell(self._asked, TrialValue(values[0]), save=False)
