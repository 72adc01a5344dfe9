"""From the `env` argument to a task, and a batch in which to run its episodes."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import SyncVectorEnv

from dfo_tune.checks import check_count, install_hint, unknown_name
from dfo_tune_gym.environments.batch import EnvBatch, SerialEnvBatch
from dfo_tune_gym.environments.conformance import check_kind
from dfo_tune_gym.environments.layers import (
    Registration,
    changes_actions,
    is_vector,
    read_registration,
)
from dfo_tune_gym.environments.masks import MaskReader
from dfo_tune_gym.environments.spaces import describe_spaces
from dfo_tune_gym.environments.vector_batch import VectorEnvBatch
from dfo_tune_gym.policies.actions import Actions, actions_for
from dfo_tune_gym.policies.actor import Actor
from dfo_tune_gym.policies.observations import Observations, summary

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

    registration: Registration
    observations: Observations
    actions: Actions
    horizon: int
    capped: bool
    make: Callable[[], Any] | None
    cost_key: str | None = None

    @property
    def env_id(self) -> str | None:
        return self.registration.env_id

    def check_spaces(self, policy: Actor) -> None:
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

    def check_name(self, policy: Actor) -> None:
        names = {name.rsplit("-v", 1)[0] for name in (self.env_id, policy.env_id) if name}
        if len(names) > 1:
            raise ValueError(
                f"The policy belongs to {policy.env_id}, not to {self.env_id}. Use that "
                "environment, or train a policy for this one."
            )


@contextmanager
def open_task(
    env: Any, max_episode_steps: int | None = None, cost_key: str | None = None
) -> Iterator[tuple[Task, EnvBatch]]:
    """Read `env`. Leaving the context closes the environments that were made, and no others."""
    if max_episode_steps is not None:
        max_episode_steps = check_count("max_episode_steps", max_episode_steps)
    make = None
    if isinstance(env, str):
        make = factory(env, max_episode_steps=max_episode_steps)
    elif isinstance(env, type) or (callable(env) and not hasattr(env, "step")):
        make = env
    first = env if make is None else make()
    check_kind(first, made=make is not None)
    with ExitStack() as on_error:
        if make is not None:
            on_error.callback(first.close)
        task = _read_task(first, make, max_episode_steps, cost_key)
        envs = make_env_batch(task, first)
        on_error.pop_all()
    with closing(envs):
        yield task, envs


def _read_task(
    env: Any, make: Callable[[], Any] | None, wanted: int | None, cost_key: str | None
) -> Task:
    observations, actions = describe_spaces(env, "single_" if is_vector(env) else "")
    registration = read_registration(env)
    limits = registration.limits
    longest, capped = max(limit or STEP_CAP for limit in limits), None in limits
    if wanted and not capped and wanted > longest:
        warnings.warn(
            f"max_episode_steps={wanted:,} cannot extend the environment's own time limit of "
            f"{longest:,} steps. Raise the limit where the environment is made.",
            stacklevel=5,
        )
    spaces = Observations(observations), actions_for(actions)
    return Task(registration, *spaces, wanted or longest, capped and not wanted, make, cost_key)


def make_env_batch(task: Task, env: Any) -> EnvBatch:
    """Give the batch that starts with an environment. It owns that if the task can make others."""
    envs: EnvBatch
    observations, actions, owned = task.observations, task.actions, task.make is not None
    masks = MaskReader(observations, actions, converted=changes_actions(env))
    if not is_vector(env):
        envs = SerialEnvBatch(observations, actions, masks, [env], task.make, task.horizon)
    elif type(env) is SyncVectorEnv and not owned:  # Then no slot need take idle steps.
        envs = SerialEnvBatch(observations, actions, masks, env.envs, None, task.horizon)
    else:
        envs = VectorEnvBatch(observations, actions, masks, env, owned=owned)
    envs.env, envs.cost_key = env, task.cost_key
    return envs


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
