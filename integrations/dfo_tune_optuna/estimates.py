"""A study's best settings, judged by their estimated means."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from dfo_tune.methods.base import RunHistory
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune_optuna.adapter import StudyAdapter
from dfo_tune_optuna.private import Store
from dfo_tune_optuna.repeats import Repeats
from dfo_tune_optuna.results import signs_of

_FEWEST_TRIALS = 3  # For a standard error.


@dataclass(frozen=True)
class Estimate:
    """A setting that was tried, with an estimate of its mean value.

    Attributes
    ----------
    params : dict
    value, stderr : float or tuple of float
        The estimate and its standard error. With several objectives, one for each.
    trials : tuple of int
        The numbers of the complete trials that had this setting.
    """

    params: dict[str, Any]
    value: Any
    stderr: Any
    trials: tuple[int, ...]


class StudyModel:
    """Models a study's complete trials, whichever sampler made them."""

    def __init__(self, study: Study) -> None:
        self.store, self._directions = Store(study), study.directions
        self._adapter = StudyAdapter(self._directions, as_run=True)
        self._model: tuple[RunHistory, BayesSearch] | None = None

    def best(self) -> list[Estimate]:
        """Give the best setting, or with several objectives the Pareto front."""
        trials = [trial for trial in self.store.trials() if trial.state == TrialState.COMPLETE]
        if not self._adapter.record.continues(trials):
            self._adapter = StudyAdapter(self._directions, as_run=True)
        self._adapter.follow(trials, {})
        if left_out := [each.trial.number for each in self._adapter.left_out]:
            warnings.warn(
                f"The recommendation leaves out {len(left_out)} trials, such as number "
                f"{left_out[0]}, which have no parameters, or a value that is infinite or of "
                "another kind than in the others.",
                stacklevel=3,
            )
        problem, history = self._adapter.problem, self._adapter.history
        if self._model is None or self._model[0] is not history:
            self._model = history, Bayes(n_initial=1).start(problem, np.random.default_rng(0))
        front = self._model[1].front(history)
        if not front:
            raise ValueError("No trial has completed with finite values yet. Run more trials.")
        if any(member.candidate.violation for member in front):
            raise ValueError(
                "No setting meets the constraints yet. Run more trials, or relax them."
            )
        if not problem.noise_declared and any(member.stderrs.any() for member in front):
            model = self._model[1].surrogate.posteriors(history)
            front = Repeats(history, problem).front(model) or front

        made: dict[object, list[Any]] = {member.candidate: [] for member in front}
        for query, results in self._adapter.entered.items():
            made.get(query.candidate, []).extend(result.trial for result in results)
        estimates = []
        for candidate, losses, stderrs in front:
            if len(history.results) < _FEWEST_TRIALS:
                stderrs = np.full_like(stderrs, math.nan)
            if candidate.n_successes == problem.n_samples:  # It has every fold, so no model is due.
                means = [candidate.mean] if candidate.means is None else candidate.means
                losses = np.array(means[: len(losses)])
            value, stderr = _plain(losses * signs_of(self._directions)), _plain(stderrs)
            numbers = tuple(sorted(trial.number for trial in made[candidate]))
            estimates.append(Estimate(dict(made[candidate][-1].params), value, stderr, numbers))
        return estimates


def _plain(values: Any) -> float | tuple[float, ...]:
    return values.item() if len(values) == 1 else tuple(values.tolist())
