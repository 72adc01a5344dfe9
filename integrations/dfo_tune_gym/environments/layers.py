"""What an environment says of itself, in whichever wrapper or process it keeps that."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from dfo_tune.checks import is_number

_LIMIT_NAMES = "_max_episode_steps", "max_episode_steps"  # `TimeLimit` has only the first.
_ID_IN_TEXT = re.compile(r"<\w+<([^<> ]+)>>")  # As in <TimeLimit<PendulumEnv<Pendulum-v1>>>.
_ACTION_WRAPPER = re.compile(r"Actions?(Wrapper)?<")


class Registration(NamedTuple):
    """An environment's id and time limits.

    Attributes
    ----------
    limits : list
        One for each sub-environment, or else a single one. None stands for no known limit.
    """

    env_id: str | None
    limits: list[int | None]


def is_vector(env: Any) -> bool:
    """Go by attributes, since EnvPool's vector environments are subclasses of `Env`."""
    return hasattr(env, "single_action_space") and hasattr(env, "num_envs")


def layers(env: Any) -> list[Any]:
    """List the wrappers from the outside in, and last what they wrap."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper | VectorWrapper) else [env]


def stepping_layer(env: Any, horizon: int) -> Any:
    """Give the first layer whose `step` matters to episodes that end by a horizon."""
    limited = type(env) is gym.wrappers.TimeLimit and env._max_episode_steps >= horizon
    idle = limited or type(env) is gym.wrappers.OrderEnforcing
    return stepping_layer(env.env, horizon) if idle else env


def local_layers(env: Any) -> Iterator[Any]:
    """Give the layers, and those of any sub-environments in this process."""
    yield from (chain := layers(env))
    for sub_env in chain[-1].envs if isinstance(chain[-1], SyncVectorEnv) else ():
        yield from layers(sub_env)


def workers_have(env: Any, name: str) -> bool:
    """Say whether all sub-processes have an attribute. To ask for a missing one would end them."""
    base = layers(env)[-1]
    return isinstance(base, AsyncVectorEnv) and all(base.call("has_wrapper_attr", name))


def changes_actions(env: Any) -> bool:
    """Say whether a wrapper has another action space than what it wraps."""
    if isinstance(base := layers(env)[-1], AsyncVectorEnv) and _ACTION_WRAPPER.search(_text(base)):
        return True  # Of the wrappers in other processes, only the names are known.
    first, *rest = (
        getattr(each, "single_action_space" if is_vector(each) else "action_space", None)
        for each in local_layers(env)
    )
    return any(space != first for space in rest)


def keeps_running_statistics(env: Any) -> bool:
    """Say whether `NormalizeObservation` or `NormalizeReward` is at work, and still learning."""
    name = "update_running_mean"
    if workers_have(env, name) and any(layers(env)[-1].get_attr(name)):
        return True
    return any(getattr(each, name, False) for each in local_layers(env))


def read_registration(env: Any) -> Registration:
    *_, base = chain = layers(env)
    named = _least(getattr(each, name, None) for each in chain for name in _LIMIT_NAMES)
    if isinstance(base, SyncVectorEnv | AsyncVectorEnv):
        inner = _read_sub_environments(base)
        return inner._replace(limits=[_least([named, limit]) for limit in inner.limits])
    spec = getattr(base, "spec", None)
    holders = base, spec, getattr(spec, "config", None)  # EnvPool has the last.
    declared = [getattr(holder, "max_episode_steps", None) for holder in holders]
    if is_vector(env):
        plain = next(filter(None, declared), None)
        limit = named or _least([getattr(spec, "kwargs", {}).get("max_episode_steps")]) or plain
    else:
        timers = (each for each in chain if isinstance(each, gym.wrappers.TimeLimit))
        plain = _least(each._max_episode_steps for each in timers)
        limit = plain or named or _least(declared)
    return Registration(getattr(spec, "id", None), [_least([limit])])


def _read_sub_environments(base: Any) -> Registration:
    if isinstance(base, SyncVectorEnv):
        each = [read_registration(sub_env) for sub_env in base.envs]
        return each[0]._replace(limits=[own.limits[0] for own in each])
    # A spec may hold a lambda, and the attempt to send that would end its process.
    match = _ID_IN_TEXT.search(_text(base))
    name = next((name for name in _LIMIT_NAMES if workers_have(base, name)), None)
    limits = [_least([limit]) for limit in (base.get_attr(name) if name else [None])]
    return Registration(match and match[1], limits)


def _text(base: Any) -> str:
    return base.call("__str__")[0]


def _least(limits: Iterable[Any]) -> int | None:
    valid = (math.ceil(limit) for limit in limits if is_number(limit) and 0 < limit < math.inf)
    return min(valid, default=None)
