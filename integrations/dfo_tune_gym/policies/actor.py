"""The part of a policy that acts: a normalizer, a network and its weights, between two spaces."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from dfo_tune.types import Array
from dfo_tune_gym.policies.actions import Actions, observed_mask
from dfo_tune_gym.policies.networks import Forward, Network
from dfo_tune_gym.policies.normalizer import Normalizer
from dfo_tune_gym.policies.observations import Observations

MASK_MISSING = (
    "The policy was trained with action masks, and without one it may choose a forbidden action. "
    'Pass action_mask=info["action_mask"], or what the environment\'s action_masks() gives.'
)


@dataclass(frozen=True, eq=False, repr=False)
class Actor:
    """What rollouts and exports need of a `Policy`, which adds its file and its evaluation."""

    observations: Observations
    actions: Actions
    network: Network
    normalizer: Normalizer
    weights: Array
    env_id: str | None = None
    masked: bool = False

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        """Give the action for an observation, or an array of them for a batch.

        A batch of Dict or Tuple actions is a dict or tuple of arrays, as in a vector environment.

        `action_mask` is the environment's `info["action_mask"]` or `action_masks()`. A batch takes
        one for each observation, or one for all.
        """
        batched = self.observations.is_batch(observation)
        flatten = self.observations.from_batch if batched else self.observations.from_list
        rows = flatten(observation if batched else [observation])
        if not np.isfinite(rows).all():
            raise ValueError("The observation holds NaN or infinity, for which no action is right.")
        allowed = None if self._observed_mask is None else rows[:, self._observed_mask] > 0
        if action_mask is not None:
            given = self.actions.read_argument(action_mask, len(rows) if batched else None)
            allowed = given if allowed is None else allowed & given
        elif self.masked:
            warnings.warn(MASK_MISSING, stacklevel=2)
        actions = self.actions(self._forward(self.normalizer.standardize(rows)), allowed)
        return actions if batched else self.actions.map(itemgetter(0), actions)

    @cached_property
    def _observed_mask(self) -> slice | None:
        return observed_mask(self.observations, self.actions)

    @cached_property
    def _forward(self) -> Forward:
        return self.network.bind(self.weights[None])
