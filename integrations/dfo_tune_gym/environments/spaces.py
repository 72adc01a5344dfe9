"""Gymnasium's spaces as plain data, which a policy file can hold."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from dfo_tune_gym.policies.observations import Description

_ARRAYS = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary


def describe_spaces(env: Any, prefix: str) -> tuple[Description, Description]:
    """Describe an environment's observations and actions, whose attributes have a prefix."""
    names = f"{prefix}observation_space", f"{prefix}action_space"
    for name in names:
        if getattr(env, name, None) is None:
            raise ValueError(
                f"The environment has no {name}. Set it in __init__, to one of gymnasium.spaces."
            )
    return describe_observations(getattr(env, names[0])), describe_actions(getattr(env, names[1]))


def describe_observations(space: Any) -> Description:
    if composite := _describe_composite(space, describe_observations):
        return composite
    if (description := _describe_array(space)) is None:
        raise ValueError(
            f"A policy cannot observe {space}. It takes Box, Discrete, MultiDiscrete and "
            "MultiBinary, and Dict and Tuple of them. Convert the observations with "
            "gymnasium.wrappers.TransformObservation."
        )
    return description


def describe_actions(space: Any) -> Description:
    if composite := _describe_composite(space, describe_actions):
        return composite
    if (description := _describe_array(space)) is None:
        raise ValueError(
            f"A policy cannot act in {space}. It takes Box, Discrete, MultiDiscrete and "
            "MultiBinary, and Dict and Tuple of them. Convert the actions with "
            "gymnasium.wrappers.TransformAction."
        )
    if isinstance(space, spaces.Box):
        description |= {"low": space.low.ravel().tolist(), "high": space.high.ravel().tolist()}
    return description | {"dtype": space.dtype.name}


def _describe_composite(space: Any, describe: Callable[[Any], Description]) -> Description | None:
    if not (isinstance(space, spaces.Dict | spaces.Tuple) and len(space)):
        return None
    parts = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
    return {
        "kind": "Dict" if isinstance(space, spaces.Dict) else "Tuple",
        "parts": [[key, describe(part)] for key, part in parts],
    }


def _describe_array(space: Any) -> Description | None:
    if type(space).__module__.startswith("gym."):
        raise ValueError(
            f"{space} is a space of the old gym package. Make it with gymnasium.spaces instead."
        )
    kind = next((kind for kind in _ARRAYS if isinstance(space, kind)), None)
    if kind is None or not all(space.shape):
        return None
    description = {"kind": kind.__name__, "shape": list(map(int, space.shape))}
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        description |= {"n": np.ravel(counts).tolist(), "start": np.ravel(space.start).tolist()}
    return description
