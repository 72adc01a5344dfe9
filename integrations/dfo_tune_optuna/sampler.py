"""`DFOSampler`: dfo-tune's methods behind Optuna's sampler interface."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import BaseTrial, FrozenTrial, TrialState

from dfo_tune.checks import check_count
from dfo_tune.engine.run import Seed, read_seed
from dfo_tune.methods.base import Method
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate
from dfo_tune.methods.bayesian.transfer import Source
from dfo_tune.methods.jobs import OPTUNA
from dfo_tune.methods.registry import find_method
from dfo_tune.moved import RENAMED_METHODS
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_optuna import private
from dfo_tune_optuna.adapter import StudyAdapter
from dfo_tune_optuna.attributes import Use, read_use, write_use
from dfo_tune_optuna.estimates import Estimate, StudyModel
from dfo_tune_optuna.planner import Planner, choose_method
from dfo_tune_optuna.proposal import Proposal
from dfo_tune_optuna.versions import constraints_of
from dfo_tune_optuna.warm_start import EarlierStudy, read_studies

_TRANSIENT = ("_lock", "_planner", "_estimator")


class DFOSampler(BaseSampler):
    """An Optuna sampler for costly objectives, whose values may be noisy.

    By default it does Bayesian optimization. It estimates the noise, and learns from the curves of
    pruned trials. All that it knows comes from the study's trials, so any number of threads and
    processes can share a study or resume it.

    Parameters
    ----------
    method : str or method object, default="auto"
        A name from `list_methods(job="optuna")`, or an object such as `SPSA(step=0.1)`. "auto" is
        `bayes` for up to 200 parameters.
    seed : int or numpy.random.Generator, optional
        With one worker, the same seed gives the same study. A study keeps its first seed.
        Without one, each new study differs.
    constraints_func : callable, optional
        Gives the constraints of a finished `FrozenTrial`, which hold at zero or less.
        Optuna 5's `trial.set_constraint` works without it.
    source_studies : Study or list of Study, optional
        Earlier studies of related problems, by any sampler. Their parameters need only overlap
        with this study's, and their values may have another scale or direction. The search begins
        where they did well, and follows them as far as its own results agree. They are read once,
        here. It needs `bayes` and one objective.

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
    _estimator: StudyModel | None
    _sources: Sequence[EarlierStudy] = ()  # For a sampler that was pickled without them.

    def __init__(
        self,
        method: str | Method = "auto",
        *,
        seed: Seed = None,
        constraints_func: private.Constraints | None = None,
        source_studies: Study | Sequence[Study] | None = None,
    ) -> None:
        if (chosen := find_method(method, OPTUNA)) is not None:
            chosen.check()
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r}.")
        self._sources = [] if source_studies is None else read_studies(source_studies)
        if self._sources and not isinstance(chosen, Bayes | None):
            raise ValueError(
                f"{chosen.info.name} cannot use source_studies. Use method='auto' or 'bayes', or "
                "give an earlier answer to study.enqueue_trial."
            )
        self._method, self._seed = method, None if seed is None else read_seed(seed)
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
                self._estimator = StudyModel(study)
            return self._estimator.best()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._propose(study, trial).distributions.copy()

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
        if param_name not in proposal.positions:
            self._check(study, 1 + sum(not each.single() for each in trial.distributions.values()))
        return proposal.value(param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None:
            private.store_constraints(self._constraints_func, study, trial, state)
        if (constraints := constraints_of(trial)) and state != TrialState.FAIL:
            self._check(study, n_constraints=len(constraints))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _TRANSIENT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self._method, str):  # A pickle may hold a former name.
            self._method = RENAMED_METHODS.get(self._method.lower(), self._method)
        self._reset()

    def _reset(self) -> None:
        """Drop what can be rebuilt from a study."""
        self._lock = threading.Lock()
        self._planner = self._estimator = None

    def _propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        with self._lock:
            return self._planner_for(study).propose(trial, private.fixed_params(study.sampler))

    @contextmanager
    def _curve_model(
        self, study: Study, trial: FrozenTrial
    ) -> Iterator[tuple[StudyAdapter, CurveSurrogate]]:
        """Lend the search's model to `DFOPruner`."""
        with self._lock:
            yield self._planner_for(study).curve_model(trial)

    def _planner_for(self, study: Study) -> Planner:
        if self._planner is None or not self._planner.store.holds(study):
            self._check(study)
            sources = [Source(*each) for each in self._sources]
            self._planner = Planner(study, self._method, read_seed(self._seed), sources)
        return self._planner

    def _check(self, study: Study, n_parameters: int = 1, n_constraints: int = 0) -> None:
        """Raise ValueError if the method cannot handle what has been seen of a study."""
        if self._sources and len(study.directions) > 1:
            raise ValueError(
                "source_studies needs one objective. Give earlier answers to study.enqueue_trial."
            )
        space = ParameterSpace(
            {str(i): [0, 1] for i in range(n_parameters)}
        )  # Any method takes it.
        n_constraints = n_constraints or int(self._constraints_func is not None)
        outputs = Outputs(len(study.directions), n_constraints)
        problem = Problem(space, Constraints(None, space), (), "random", None, outputs=outputs)
        choose_method(self._method, problem)

    def _sample_for(self, trial: BaseTrial, n_folds: int | None) -> int:
        if not isinstance(trial, BaseTrial):
            raise TypeError(
                f"Give the trial that the objective was called with, not {trial!r:.80}."
            )
        if isinstance(trial, Trial):
            return self._use(trial, n_folds).answer(n_folds)
        # The objective is being run again on a finished trial, or on fixed values.
        use = read_use(trial) if isinstance(trial, FrozenTrial) else None
        return (use or Use(trial.number, None)).answer(n_folds)

    def _use(self, trial: Trial, n_folds: int | None) -> Use:
        """Record that a trial asks for a seed or a fold. What it was once given, it keeps."""
        store = private.Store(trial.study)
        stored = store.stored(trial)
        use = before = read_use(stored)
        if stored.state.is_finished():
            return use or Use(trial.number, None)
        use = use or Use(self._propose(trial.study, stored).sample, None)
        if n_folds is None:
            use = use._replace(seed=use.answer(None)) if use.n_folds else use
        elif n_folds != use.n_folds:
            seed = before and (before.seed if before.n_folds else before.sample)
            use = Use(use.answer(n_folds), n_folds, seed)
        if use != before:
            write_use(store, stored, use)
        return use
