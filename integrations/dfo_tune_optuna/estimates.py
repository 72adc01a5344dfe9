"""A study's best settings, judged by their estimated means."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.training_search import TrainingSearch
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
    """Models a study's trials, whichever sampler made them."""

    def __init__(self, study: Study) -> None:
        self.store, self._directions = Store(study), study.directions
        self._of_values, self._of_curves = (
            _Model(study.directions, each) for each in (False, True)
        )

    def best(self) -> list[Estimate]:
        """Give the best setting, or with several objectives the Pareto front.

        Of noisy trainings only the lucky ones finish, so the pruned ones' curves count too.
        """
        trials = self.store.trials()
        pruned = len(self._directions) == 1 and any(t.state == TrialState.PRUNED for t in trials)
        if pruned and self._of_curves.follow(trials).has_finalists:
            return self._of_curves.estimates()
        return self._of_values.follow(trials).estimates()


class _Model:
    """A model of the complete trials' values, or of the curves of those and the pruned ones."""

    def __init__(self, directions: Sequence[StudyDirection], curves: bool) -> None:
        self._directions, self._curves = directions, curves
        self._adapter = StudyAdapter(directions, as_run=True)
        self._begin()

    def follow(self, trials: list[FrozenTrial]) -> Self:
        states = [TrialState.COMPLETE, *[TrialState.PRUNED] * self._curves]
        trials = [trial for trial in trials if trial.state in states]
        if not self._adapter.record.continues(trials):
            self._adapter = StudyAdapter(self._directions, as_run=True)
        self._adapter.follow(trials, {}, self._curves)
        if self._history is not self._adapter.history:
            self._begin()
        return self

    def _begin(self) -> None:
        self._history = self._adapter.history
        self._search = Bayes(n_initial=1).start(self._adapter.problem, np.random.default_rng(0))

    @property
    def has_finalists(self) -> bool:
        """Whether the trainings have seeds or erratic losses, and some have ended well."""
        problem, search = self._adapter.problem, self._search
        seeded = problem.noise_declared and not problem.folded
        noisy = seeded or (isinstance(search, TrainingSearch) and search.races(self._history))
        return noisy and bool(search.front(self._history))

    def estimates(self) -> list[Estimate]:
        if left_out := [each.trial.number for each in self._adapter.left_out]:
            warnings.warn(
                f"The recommendation leaves out {len(left_out)} trials, such as number "
                f"{left_out[0]}, which have no parameters, or a value that is infinite or of "
                "another kind than in the others.",
                stacklevel=4,
            )
        problem, history = self._adapter.problem, self._adapter.history
        front = self._search.front(history)
        if not front:
            raise ValueError("No trial has completed with finite values yet. Run more trials.")
        if any(member.candidate.violation for member in front):
            raise ValueError(
                "No setting meets the constraints yet. Run more trials, or relax them."
            )
        if not (problem.noise_declared or self._curves) and any(
            member.stderrs.any() for member in front
        ):
            model = self._search.surrogate.posteriors(history)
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
            value, stderr = _plain(losses * signs_of(self._directions)), _plain(abs(stderrs))
            numbers = tuple(
                sorted(t.number for t in made[candidate] if t.state == TrialState.COMPLETE)
            )
            estimates.append(Estimate(dict(made[candidate][-1].params), value, stderr, numbers))
        return estimates


def _plain(values: Any) -> float | tuple[float, ...]:
    return values.item() if len(values) == 1 else tuple(values.tolist())
