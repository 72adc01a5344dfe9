"""The action masks that environments give, in `info`, by a method or in an observation."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from typing import Any

from dfo_tune.types import Array
from dfo_tune_gym.policies.actions import MASK_KEY, Actions, Masks, observed_mask
from dfo_tune_gym.policies.observations import Observations

MASK_METHOD = "action_masks"  # As sb3-contrib calls it.
FROM_INFO, FROM_METHOD = f'info["{MASK_KEY}"]', f"{MASK_METHOD}()"


class MaskReader:
    """Gives the options that all of an environment's masks allow.

    Parameters
    ----------
    converted : bool
        Whether a wrapper changes the action space. A mask that does not fit is then taken to be
        for the inner one, and is left out with a warning.

    Attributes
    ----------
    observed : slice or None
        The columns of an observation that are a mask.
    used : bool
        Whether there has been a mask that a policy cannot read from its observation.
    """

    def __init__(self, observations: Observations, actions: Actions, *, converted: bool) -> None:
        self._actions, self._lenient = actions, converted or not actions.n_options
        self._ignored: set[str] = set()
        self.observed, self.used = observed_mask(observations, actions), False

    def read(self, rows: Array, given: Mapping[str, Sequence[Any]]) -> Masks | None:
        """Take rows of observations, and from each source a mask or None for each row."""
        allowed = None if self.observed is None else rows[:, self.observed] > 0
        for source, masks in given.items():
            if source in self._ignored or all(mask is None for mask in masks):
                continue
            try:
                own = self._actions.read_masks(masks, f"The environment's {source}")
            except ValueError as error:
                if not self._lenient:
                    raise
                self._ignored.add(source)
                warnings.warn(f"{error} It is ignored, so any action may be taken.", stacklevel=2)
            else:
                allowed, self.used = own if allowed is None else allowed & own, True
        return allowed


def ask_for_mask(env: Any) -> Any:
    """Give a single environment's mask by its method, or None if it has none."""
    if not env.has_wrapper_attr(MASK_METHOD):
        return None
    method = env.get_wrapper_attr(MASK_METHOD)
    mask = method() if callable(method) else method  # It may be a buffer that others use.
    return deepcopy(mask) if isinstance(mask, Mapping | tuple) else copy(mask)
