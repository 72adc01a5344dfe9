"""`DFOSampler`: dfo-tune's methods behind Optuna's sampler interface."""

import threading
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import BaseTrial, FrozenTrial, TrialState

from dfo_tune.checks import check_count
from dfo_tune.engine.run import Seed, read_seed
from dfo_tune.methods.protocol import Method
from dfo_tune.methods.registry import find_method
from dfo_tune.problem.constraints import Constraints
from dfo_tune.problem.parameters import ParameterSpace
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune_optuna import private
from dfo_tune_optuna.estimates import Estimate, Estimator
from dfo_tune_optuna.notes import Use, read_use, write_use
from dfo_tune_optuna.planner import Planner, Proposal, choose_method
from dfo_tune_optuna.ranges import make_range


class DFOSampler(BaseSampler):
    """An Optuna sampler for objectives whose values are noisy.

    It estimates the noise, and repeats a setting where that pays. All that it knows comes from
    the study's trials, so any number of threads and processes can share a study or resume it.

    Parameters
    ----------
    method : str or method object, default="auto"
        A name from `list_methods`, or an object such as `SPSA(step=0.1)`. "auto" is `bayes` for
        up to 200 parameters.
    seed : int or numpy.random.Generator, optional
        With one worker, the same seed gives the same study. A study keeps its first seed.
    constraints_func : callable, optional
        Gives the constraints of a finished `FrozenTrial`, which hold at zero or less.
        `trial.set_constraint` works without it.

    Examples
    --------
    >>> import optuna
    >>> sampler = DFOSampler(seed=0)
    >>> study = optuna.create_study(sampler=sampler)
    >>> study.optimize(lambda trial: (trial.suggest_int("x", -9, 9) - 2) ** 2, n_trials=15)
    >>> sampler.recommend(study).params
    {'x': 2}
    """

    _planner: Planner | None
    _estimator: Estimator | None

    def __init__(
        self,
        method: str | Method = "auto",
        *,
        seed: Seed = None,
        constraints_func: private.Constraints | None = None,
    ) -> None:
        if (chosen := find_method(method)) is not None:
            chosen.check()
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r}.")
        self._method, self._seed = method, read_seed(seed)
        self._constraints_func = constraints_func
        self._reset()

    def seed_for(self, trial: BaseTrial) -> int:
        """Give the seed with which an objective should make this trial's random choices.

        Settings are then compared on the same seeds, so that their shared luck cancels.
        """
        return self._sample_for(trial, None)

    def fold_for(self, trial: BaseTrial, n_folds: int) -> int:
        """Give the one fold, from 0 to `n_folds - 1`, on which to score this trial.

        The search then looks for the best mean over all the folds, at one fit for each trial.
        """
        return self._sample_for(trial, check_count("n_folds", n_folds, least=2))

    def recommend(self, study: Study) -> Estimate:
        """Give the setting with the best estimated mean; `study.best_trial` is the luckiest draw.

        Returns
        -------
        Estimate
            With `params`, `value`, its standard error `stderr`, and `trials`, the numbers of the
            trials that had this setting.
        """
        if len(study.directions) > 1:
            raise ValueError("Several objectives have no single best setting. Use recommend_front.")
        return self.recommend_front(study)[0]

    def recommend_front(self, study: Study) -> list[Estimate]:
        """Give the settings whose estimated means are Pareto-optimal, best first in objective 0.

        Each one's `value` and `stderr` are tuples, with an entry for each objective.
        """
        with self._lock:
            if self._estimator is None or not self._estimator.store.holds(study):
                self._estimator = Estimator(study)
            return self._estimator.best()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._propose(study, trial).distributions()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        proposal = self._propose(study, trial)
        if param_name in proposal.positions:
            return proposal.value(param_name, param_distribution)
        # No finished trial has had this parameter here, so there is nothing to go by.
        self._check(study, 1 + sum(not each.single() for each in trial.distributions.values()))
        rng = np.random.default_rng(
            [self._seed, trial.number, zlib.crc32(ascii(param_name).encode())]
        )
        return make_range(param_distribution).value(rng.random())

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None:
            private.store_constraints(self._constraints_func, study, trial, state)
        if trial.constraints and state != TrialState.FAIL:
            self._check(study, n_constraints=len(trial.constraints))

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_method", "_seed", "_constraints_func")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset()

    def _reset(self) -> None:
        """Drop what can be rebuilt from a study."""
        self._lock = threading.Lock()
        self._planner = self._estimator = None

    def _propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        with self._lock:
            if self._planner is None or not self._planner.store.holds(study):
                self._check(study)
                self._planner = Planner(study, self._method, self._seed)
            return self._planner.propose(trial)

    def _check(self, study: Study, n_parameters: int = 1, n_constraints: int = 0) -> None:
        """Raise ValueError if the method cannot handle what has been seen of a study."""
        space = ParameterSpace(
            {str(i): [0, 1] for i in range(n_parameters)}
        )  # Any method takes it.
        n_constraints = n_constraints or int(self._constraints_func is not None)
        outputs = Outputs(len(study.directions), n_constraints)
        problem = Problem(space, Constraints(None, space), (), "random", None, outputs=outputs)
        choose_method(self._method, problem)

    def _sample_for(self, trial: BaseTrial, n_folds: int | None) -> int:
        if isinstance(trial, FrozenTrial):  # The objective is being run again on a finished trial.
            sample = trial.number if (use := read_use(trial)) is None else use.sample
        elif isinstance(trial, Trial):
            sample = self._propose(trial.study, private.frozen(trial)).sample
        elif isinstance(trial, BaseTrial):
            sample = trial.number
        else:
            raise TypeError(
                f"Give the trial that the objective was called with, not {trial!r:.80}."
            )
        sample = sample if n_folds is None else sample % n_folds
        if isinstance(trial, Trial):
            write_use(private.Store(trial.study), private.frozen(trial), Use(sample, n_folds))
        return sample
