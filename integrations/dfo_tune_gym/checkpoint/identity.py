"""The settings that must be the same for a checkpoint to resume, besides the search's own."""

import hashlib
from typing import Any

import numpy as np

from dfo_tune.problem.description import describe
from dfo_tune_gym.environments import Task
from dfo_tune_gym.environments.layers import layers, local_layers
from dfo_tune_gym.policy import Policy

# These wrappers change no return. Time limits are identified by their effect.
_PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "RecordEpisodeStatistics", "Monitor"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList", "VectorWrapper"),
}


def describe_settings(task: Task, env: Any, choice: Any) -> dict[str, Any]:
    """Describe an environment, alike for an id, a function and an object, and any first policy.

    A module's trainable weights are left out, since each process draws them anew.
    """
    wrappers, arguments, first = set(), [], None
    for layer in local_layers(env):
        if len(layers(layer)) > 1:
            wrappers.add(type(layer).__name__)
        else:
            given = getattr(getattr(layer, "spec", None), "kwargs", {})
            arguments.append(describe({k: v for k, v in given.items() if k != "render_mode"}))
    if isinstance(choice, Policy):
        numbers = np.hstack([choice.weights, *choice.normalizer]).astype("<f8")
        first = hashlib.sha256(numbers.tobytes()).hexdigest()
    limits = {min(limit or task.horizon, task.horizon) for limit in task.registration.limits}
    return {
        "environment's wrappers": sorted(wrappers - _PASSIVE),
        "environment's arguments": list(filter(None, arguments)),
        "episode limit": sorted(limits),
        "first policy": first,
    }
