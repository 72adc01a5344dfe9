"""Every use of Optuna's private parts. A sampler has no public way to keep state in a study."""

from collections.abc import Callable, Sequence
from typing import Any

from optuna import Study, Trial
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.samplers._base import _process_constraints_after_trial
from optuna.study.study import _SYSTEM_ATTR_METRIC_NAMES
from optuna.trial import FrozenTrial, TrialState

Constraints = Callable[[FrozenTrial], Sequence[float]]


class Store:
    """A study's place in its storage."""

    def __init__(self, study: Study) -> None:
        self._storage, self._id = study._storage, study._study_id
        self._name = study.study_name

    def holds(self, study: Study) -> bool:
        same_place = study._storage is self._storage and study._study_id == self._id
        return same_place and study.study_name == self._name

    def trials(self) -> list[FrozenTrial]:
        """Give all the trials, also those that HyperbandPruner's view of the study hides."""
        return self._storage.get_all_trials(self._id, deepcopy=False)

    def stored(self, trial: Trial | FrozenTrial) -> FrozenTrial:
        """Give a trial as it now is. The copy that Optuna hands to a sampler may be older."""
        return self._storage.get_trial(trial._trial_id)

    def name_objectives(self, names: Sequence[str]) -> None:
        """Do as `Study.set_metric_names`, without its warning that it is experimental."""
        self.set_study_attribute(_SYSTEM_ATTR_METRIC_NAMES, list(names))

    def study_attribute(self, key: str) -> Any:
        return self._storage.get_study_system_attrs(self._id).get(key)

    def set_study_attribute(self, key: str, value: Any) -> None:
        self._storage.set_study_system_attr(self._id, key, value)

    def set_trial_attribute(self, trial: FrozenTrial, key: str, value: Any) -> None:
        self._storage.set_trial_system_attr(trial._trial_id, key, value)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    return dict(trial.system_attrs.get("fixed_params") or {})


def retry_history(trial: FrozenTrial) -> list[int]:
    """Give the numbers of the failed trials that a retry callback made this one from."""
    return list(trial.system_attrs.get("retry_history") or ())


def is_preset(trial: FrozenTrial) -> bool:
    """Say whether a trial has values from being enqueued or retried."""
    return bool(enqueued_params(trial) or (retry_history(trial) and trial.params))


def fixed_params(sampler: BaseSampler) -> dict[str, Any]:
    """Give the values that any `PartialFixedSampler`s around a sampler fix."""
    if not isinstance(sampler, PartialFixedSampler):
        return {}
    return fixed_params(sampler._base_sampler) | dict(sampler._fixed_params)


def base_sampler(sampler: BaseSampler) -> BaseSampler:
    """Give the sampler inside any `PartialFixedSampler`s."""
    while isinstance(sampler, PartialFixedSampler):
        sampler = sampler._base_sampler
    return sampler


def store_constraints(
    function: Constraints, study: Study, trial: FrozenTrial, state: TrialState
) -> None:
    """Put a finishing trial's constraints where Optuna reads them."""
    _process_constraints_after_trial(function, study, trial, state)
