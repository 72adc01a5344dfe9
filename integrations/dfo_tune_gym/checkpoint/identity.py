"""What must be the same for a checkpoint to resume, besides the search's own arguments."""

import warnings
from dataclasses import replace
from typing import Any

from dfo_tune.engine.checkpoint.journal import FINGERPRINTS, Header
from dfo_tune.problem.identity.fingerprint import Fingerprint, fingerprint
from dfo_tune_gym.environments import STEP_CAP, Task
from dfo_tune_gym.policy import Policy


def as_stored(task: Task, stored: Header | None) -> Task:
    """Keep the episode limit of a file without fingerprints, whose release could miss one."""
    if stored is None or FINGERPRINTS in stored.search:
        return task
    horizon = task.registration.plain_limit or STEP_CAP
    if horizon == task.horizon or stored.search.get("episode limit") != horizon:
        return task
    if horizon < task.horizon:
        warnings.warn(
            f"The checkpoint was begun with episodes of at most {horizon:,} steps, and keeps that "
            "limit. Give another path to use the environment's own.",
            stacklevel=3,
        )
    return replace(task, horizon=horizon, capped=False)


def policy_fingerprints(choice: Any, first: Policy) -> dict[str, Fingerprint]:
    """A module's trainable weights are left out, since each process draws them anew."""
    found = {}
    if (code := first.network.code()) is not None:
        found["policy's module"] = fingerprint(code)
    given = [first.weights, *first.normalizer] if isinstance(choice, Policy) else None
    return found | {"first policy": fingerprint(given)}
