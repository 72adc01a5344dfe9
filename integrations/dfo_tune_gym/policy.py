"""`Policy`: a trained actor, as users call, evaluate, save and export it."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dfo_tune.checks import check_count, require
from dfo_tune.files import replace_file
from dfo_tune.types import Array
from dfo_tune_gym.policies import storage
from dfo_tune_gym.policies.actor import Actor

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Actor):
    """A deterministic map from observations to actions. Using it never changes it.

    Get one from `PolicySearch.policy_` or `Policy.load`, and call it with an observation or a
    batch of them.

    Attributes
    ----------
    weights : ndarray
        All of its network's weights, as one vector.
    env_id : str or None
        The environment for which it was trained, if that has an id.
    masked : bool
        Whether it was trained with action masks, which it then needs in order to act well.

    Examples
    --------
    >>> from dfo_tune import PolicySearch
    >>> policy = PolicySearch("CartPole-v1", max_steps=10_000, random_state=0).fit().policy_
    >>> int(policy([0.0, 0.0, 0.1, 1.0]))  # The pole falls to the right, so the cart follows.
    1
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """Give the action and no state, as a Stable-Baselines3 model without memory does."""
        return self.actions.map(np.asarray, self(observation, action_masks)), None

    def evaluate(
        self, env: Any, n_episodes: int = 20, *, seed: int = 0, max_episode_steps: int | None = None
    ) -> Array:
        """Give the returns of episodes from the reset seeds `seed`, `seed + 1` and so on.

        `env` and `max_episode_steps` are as for `PolicySearch`, which uses no seed below a million.
        """
        require("gymnasium", "1.1", extra="gym")
        from dfo_tune_gym.rollouts.evaluator import evaluate

        first = check_count("seed", seed, least=0)
        seeds = range(first, first + check_count("n_episodes", n_episodes))
        return evaluate(self, env, seeds, max_episode_steps)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file at exactly this path. It is a NumPy archive without pickles."""
        replace_file(Path(path), storage.pack(contents(self)))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        env: Any = None,
        *,
        module: "torch.nn.Module | None" = None,
    ) -> "Policy":
        """Read a saved policy. That runs no code, and needs neither Gymnasium nor torch.

        Parameters
        ----------
        env : str, callable or environment, optional
            The policy is refused if it was trained for another.
        module : torch.nn.Module, optional
            A module like the one that was trained, if that was not a chain of plain layers.
        """
        with Path(path).open("rb") as file:
            policy = cls(*storage.unpack(file, repr(os.fspath(path)), module))
        if env is not None:
            require("gymnasium", "1.1", extra="gym")
            from dfo_tune_gym.environments import open_task

            with open_task(env) as (task, _):
                task.check_name(policy)
                task.check_spaces(policy)
        return policy

    def to_torch(self) -> "torch.nn.Module":
        """Give a module from a batch of observations to actions, which includes the normalizer.

        Like the policy, it obeys a mask that it is given as a second argument, `action_mask`.
        """
        require("torch", "2.4", extra="torch")
        from dfo_tune_gym.policies.exporting import TorchPolicy
        from dfo_tune_gym.policies.modules import plain_modes

        with plain_modes():
            return TorchPolicy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(contents(self))  # Without the cache, which holds closures.

    def __repr__(self) -> str:
        place = f" for {self.env_id!r}" if self.env_id else ""
        return f"<Policy{place}: {self.network.summary()}, {len(self.weights):,} weights>"


def contents(policy: Policy) -> storage.Contents:
    return storage.Contents(*(getattr(policy, field.name) for field in fields(policy)))
