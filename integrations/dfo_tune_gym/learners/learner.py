"""What training asks of a learner."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Indices, Mask
from dfo_tune_gym.budget import StepBudget
from dfo_tune_gym.checkpoint.events import State
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode, Rollout
from dfo_tune_gym.rollouts.evaluator import BatchResult
from dfo_tune_gym.rollouts.seeds import Seeds
from dfo_tune_gym.rollouts.trajectories import Trajectory

_FEWEST_EPISODES = 4  # In a batch. Fewer would show too few starts, and share no inference.
_MOST_NUMBERS = 20_000_000  # In a batch's observations, which bounds its memory.


class Context(NamedTuple):
    """What a learner has of its run.

    Attributes
    ----------
    clock : callable
        Gives the share that has gone of the budget that other learners have left to this one.
    """

    budget: StepBudget
    seeds: Seeds
    rng: Generator
    clock: Callable[[], float]


class Learner(ABC):
    """Asks for batches of episodes, and improves a policy from them.

    Attributes
    ----------
    name : str
        The method's.
    marks : sequence of int
        The steps at which it needs an episode's return so far.
    """

    name: str
    marks: Sequence[int] = ()

    def prepare(self) -> None:  # noqa: B027
        """Play any episodes that must come before the first batch."""

    @abstractmethod
    def ask(self) -> list[Episode]:
        """Give the next batch. It is empty once the method has ended."""

    @abstractmethod
    def tell(self, played: BatchResult) -> None:
        """Learn from that batch."""

    @abstractmethod
    def policy(self) -> Policy:
        """Give its answer so far."""


class StepLearner(Learner):
    """Learns from every step of episodes whose actions have noise.

    A checkpoint stores its state, and not the steps. So a batch that is replayed comes without
    trajectories, and the seeds and horizons that it asks for must not depend on its state.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._steps = context, 0
        self._mean_length = float(context.budget.horizon)

    def tell(self, played: BatchResult) -> None:
        lengths = [rollout.steps for rollout in played.rollouts]
        self._steps += sum(lengths)
        # Episodes that were short by chance must not make the next batch many times too long.
        latest = sum(lengths) / len(lengths)
        self._mean_length = max(latest, self._mean_length / 4)
        if recorded := [each for each in played.rollouts if each.trajectory is not None]:
            self._learn(played._replace(rollouts=recorded))

    @abstractmethod
    def state(self) -> State:
        """Give a copy of all that it has learnt from trajectories."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take up a state, or raise ValueError or LookupError if it does not fit."""

    @abstractmethod
    def _learn(self, played: BatchResult) -> None: ...

    def _seeds_for(self, steps: float, horizon: int, n_inputs: int) -> list[int]:
        """Give the seeds of about as many episodes as take some steps."""
        steps = min(steps, _MOST_NUMBERS / n_inputs)
        n = max(steps / min(self._mean_length, horizon), _FEWEST_EPISODES)
        together = self._context.budget.together  # Idle slots cost as much as busy ones.
        return self._context.seeds.fresh(math.ceil(n / together) * together)


def joined(rollouts: Sequence[Rollout]) -> tuple[Trajectory, Indices, Mask]:
    """Give episodes end to end, the row of each one's last step, and whether that was terminal."""
    trajectories = [each.trajectory for each in rollouts if each.trajectory is not None]
    steps = Trajectory(*map(np.concatenate, zip(*trajectories, strict=True)))
    lasts = np.cumsum([each.steps for each in rollouts]) - 1
    return steps, lasts, np.array([not each.truncated for each in rollouts])
