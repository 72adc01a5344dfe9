"""From the `env` argument to a task, and lanes in which to run its episodes."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from dfo_tune.checks import check_count, install_hint, unknown_name
from dfo_tune_gym.actions import Actions, actions_for
from dfo_tune_gym.lanes import Lanes, SeparateLanes, VectorLanes
from dfo_tune_gym.observations import Observations, summary
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.spaces import describe_actions, describe_observations

STEP_CAP = 1000  # For an environment without a time limit. It is Gymnasium's usual one.
_EXTRAS = {"mujoco": ("MuJoCo", "mujoco"), "box2d": ("Box2D", "box2d")}


@dataclass(frozen=True)
class Task:
    """What is known of an environment.

    Attributes
    ----------
    horizon : int
        The most steps in an episode. It is `capped` if neither the environment nor the user set it.
    make : callable or None
        Makes another such environment, where that is possible.
    cost_key : str or None
        The entry of `info` that is a cost, if one is limited.
    """

    env_id: str | None
    observations: Observations
    actions: Actions
    horizon: int
    capped: bool
    make: Callable[[], Any] | None
    cost_key: str | None = None

    def check_spaces(self, policy: Policy) -> None:
        for verb, own, theirs in [
            ("observes", policy.observations.description, self.observations.description),
            ("acts in", policy.actions.description, self.actions.description),
        ]:
            if own != theirs:
                raise ValueError(
                    f"The policy belongs to {policy.env_id or 'another environment'}: it {verb} "
                    f"{summary(own)}, but {self.env_id or 'this one'} has {summary(theirs)}. Use "
                    "it with the environment and wrappers that it was trained on."
                )

    def check_name(self, policy: Policy) -> None:
        names = {name.rsplit("-v", 1)[0] for name in (self.env_id, policy.env_id) if name}
        if len(names) > 1:
            raise ValueError(
                f"The policy belongs to {policy.env_id}, not to {self.env_id}. Use that "
                "environment, or train a policy for this one."
            )


@contextmanager
def open_task(
    env: Any, max_episode_steps: int | None = None, cost_key: str | None = None
) -> Iterator[tuple[Task, Lanes]]:
    """Read `env`. Leaving the context closes the environments that were made, and no others."""
    if max_episode_steps is not None:
        max_episode_steps = check_count("max_episode_steps", max_episode_steps)
    make = None
    if isinstance(env, str):
        make = factory(env, max_episode_steps=max_episode_steps)
    elif isinstance(env, type) or (callable(env) and not hasattr(env, "step")):
        make = env
    first = env if make is None else make()
    if not isinstance(first, gym.Env) and not _is_vector(first):
        raise TypeError(
            "env must be a Gymnasium id, an environment, a vector environment or a function that "
            f"makes one. {'The function returned' if make else 'It is'} {first!r:.80}."
        )
    prefix = "single_" if _is_vector(first) else ""
    try:
        observations = describe_observations(getattr(first, f"{prefix}observation_space"))
        actions = describe_actions(getattr(first, f"{prefix}action_space"))
    except ValueError:
        if make is not None:
            first.close()
        raise
    env_id, limit = _registration(first)
    horizon = max_episode_steps or limit or STEP_CAP
    capped = not (max_episode_steps or limit)
    task = Task(
        env_id, Observations(observations), actions_for(actions), horizon, capped, make, cost_key
    )
    with closing(lanes_of(task, first)) as lanes:
        yield task, lanes


def lanes_of(task: Task, env: Any) -> Lanes:
    """Give the lanes that start with an environment. They own it if the task can make others."""
    lanes: Lanes
    if not _is_vector(env):
        lanes = SeparateLanes(task.observations, [env], task.make)
    elif type(env) is SyncVectorEnv and task.make is None:  # Then no lane need take idle steps.
        lanes = SeparateLanes(task.observations, env.envs, None)
    else:
        lanes = VectorLanes(task.observations, env, owned=task.make is not None)
    lanes.cost_key = task.cost_key
    return lanes


def factory(env_id: str, **options: Any) -> Callable[[], gym.Env[Any, Any]]:
    """Give a maker of a registered environment, which needs no registry in a worker."""
    try:
        with closing(gym.make(env_id, disable_env_checker=True, **options)) as env:
            assert env.spec is not None
            spec: Any = gym.spec(env.spec.id)
    except (gym.error.NameNotFound, gym.error.NamespaceNotFound):
        error = unknown_name("environment", env_id, map(str, gym.registry))
        raise ValueError(f"{error} Import the package that registers it first.") from None
    except gym.error.DependencyNotInstalled as error:
        for word, (name, extra) in _EXTRAS.items():
            if word in str(error).lower():
                hint = install_hint(extra, f"gymnasium[{extra}]")
                raise ImportError(f"{env_id} needs {name}, which is missing. {hint}") from error
        raise ImportError(f"{env_id} needs a package that is missing: {error}") from error
    except gym.error.Error as error:
        raise ValueError(f"Gymnasium cannot make {env_id!r}: {error}") from error
    if isinstance(spec.entry_point, str):  # A worker's `__main__` is not the user's script.
        spec = replace(spec, entry_point=load_env_creator(spec.entry_point))
    return partial(_make_quietly, spec, options)


def _make_quietly(spec: Any, options: dict[str, Any]) -> gym.Env[Any, Any]:
    """Make one more environment. The first has given any warnings."""
    with warnings.catch_warnings(), ExitStack() as restore:
        warnings.simplefilter("ignore")
        if mujoco := sys.modules.get("mujoco"):  # It prints its own.
            restore.callback(mujoco.set_mju_user_warning, mujoco.get_mju_user_warning())
            mujoco.set_mju_user_warning(lambda _: None)
        return gym.make(spec, disable_env_checker=True, **options)


def _is_vector(env: Any) -> bool:
    """Go by attributes, since EnvPool's vector environments are subclasses of `Env`."""
    return hasattr(env, "single_action_space") and hasattr(env, "num_envs")


def _registration(env: Any) -> tuple[str | None, int | None]:
    """Find an environment's id and time limit, wherever its kind keeps them."""
    if not _is_vector(env):
        limits: list[Any] = []
        inner = env
        while isinstance(inner, gym.Wrapper):
            if isinstance(inner, gym.wrappers.TimeLimit):
                limits.append(inner._max_episode_steps)  # Without an id, it is kept only here.
            inner = inner.env
        return getattr(env.unwrapped.spec, "id", None), min(limits, default=None)
    base = getattr(env, "unwrapped", env)
    if isinstance(base, SyncVectorEnv):
        return _registration(base.envs[0])
    spec = base.get_attr("spec")[0] if isinstance(base, AsyncVectorEnv) else base.spec
    holders = base, spec, getattr(spec, "config", None)  # EnvPool has the last.
    limits = [getattr(holder, "max_episode_steps", None) for holder in holders]
    return getattr(spec, "id", None), next(filter(None, limits), None)
