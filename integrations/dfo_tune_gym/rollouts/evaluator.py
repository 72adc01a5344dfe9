"""Where episodes run: in this process, or shared among workers that keep their environments."""

import math
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from dfo_tune.engine.workers.pool import Placement, Workers, open_workers
from dfo_tune.engine.workers.time_limit import Lost
from dfo_tune.numerics.statistics.means import Moments
from dfo_tune.signals import interruptible
from dfo_tune.threads import BLAS_RESTORED
from dfo_tune.types import Array
from dfo_tune_gym.environments import Task, make_env_batch, open_task
from dfo_tune_gym.environments.batch import EnvBatch
from dfo_tune_gym.environments.layers import keeps_running_statistics
from dfo_tune_gym.policies.actor import Actor
from dfo_tune_gym.rollouts.episodes import Episode, Rollout, play

# In each process, the envs that are between jobs, with the name of the run that they serve.
_resting: list[tuple[str, EnvBatch]] = []
_resting_lock = threading.Lock()


class BatchResult(NamedTuple):
    """What some episodes gave, and the observations of them all."""

    rollouts: list[Rollout]
    seen: Moments


class _LazyPickle:
    """Takes a value to any worker, which unpacks it only if it needs to. Threads share it.

    Unlike the standard library's executors, it can carry lambdas and a script's own classes.
    """

    def __init__(self, value: Any, packed: bytes | None = None) -> None:
        self._value, self._packed = value, packed

    def open(self) -> Any:
        return cloudpickle.loads(self._packed) if self._value is None else self._value

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or cloudpickle.dumps(self._value)
        return _LazyPickle, (None, self._packed)


class RolloutEvaluator:
    """Plays episodes. The results do not depend on the number of workers.

    Attributes
    ----------
    lost : list of str
        What ended each episode that crashed or hung. It counts as the worst so far.
    """

    def __init__(self, envs: EnvBatch, workers: Workers | None, placement: Placement) -> None:
        self._envs, self._workers = envs, workers
        self._n_shares = placement.n_workers if placement.timeout is None else sys.maxsize
        self._worst, self._costliest = math.inf, 0.0
        self.lost: list[str] = []

    def play(self, episodes: Sequence[Episode], marks: Sequence[int]) -> BatchResult:
        if self._workers is None:
            results = play(self._envs, episodes, marks)
        else:
            results = self._share(self._workers, episodes, marks)
        rollouts, moments = zip(*results, strict=True)
        return BatchResult(list(rollouts), reduce(Moments.merged, moments))

    def _share(
        self, workers: Workers, episodes: Sequence[Episode], marks: Sequence[int]
    ) -> list[tuple[Rollout, Moments]]:
        """Deal the episodes out. If a share is lost, play each of its episodes alone."""

        def deal(numbers: range, n_shares: int) -> None:
            for share in (numbers[i::n_shares] for i in range(min(n_shares, len(numbers)))):
                workers.submit(share, (marks, _LazyPickle([episodes[i] for i in share])))

        deal(range(len(episodes)), self._n_shares)
        results: dict[int, tuple[Rollout, Moments]] = {}
        while workers:
            share, reply = workers.collect()
            if not isinstance(reply, Lost):
                results.update(zip(share, reply, strict=True))
            elif len(share) > 1:
                deal(share, len(share))
            else:
                self.lost.append(reply.reason)
        for rollout, _ in results.values():
            self._worst = min(rollout.returns[-1], self._worst)
            self._costliest = max(self._costliest, rollout.cost)
        return [results.get(i) or self._stand_in(each, marks) for i, each in enumerate(episodes)]

    def _stand_in(self, episode: Episode, marks: Sequence[int]) -> tuple[Rollout, Moments]:
        if self._worst == math.inf:
            raise RuntimeError(
                f"The first episode failed. {self.lost[-1]} Check that the environment runs alone."
            )
        returns, nothing = [self._worst] * (len(marks) + 1), 0 * episode.policy.normalizer.mean
        rollout = Rollout(returns, episode.horizon, False, episode.horizon, self._costliest)
        return rollout, Moments(0, nothing, nothing)


@contextmanager
def open_evaluator(task: Task, envs: EnvBatch, placement: Placement) -> Iterator[RolloutEvaluator]:
    if not placement.here and (task.make is None or envs.together > 1):
        warnings.warn(
            "Workers cannot share an environment object or a vector environment, so episodes run "
            "in this process, with no time limit. Give an id, or a function that makes one "
            "environment.",
            stacklevel=4,
        )
        placement = Placement()
    name = uuid.uuid4().hex
    with ExitStack() as stack:
        stack.enter_context(interruptible())
        function = partial(_play_in_worker, name, _LazyPickle(task))
        workers = None if placement.here else stack.enter_context(open_workers(function, placement))
        stack.enter_context(_one_thread())
        stack.callback(_close_resting, name.__eq__)
        yield (evaluator := RolloutEvaluator(envs, workers, placement))
    if evaluator.lost:
        warnings.warn(
            f"{len(evaluator.lost):,} episodes failed, and each counted as the worst so far. Of "
            f"the first: {evaluator.lost[0]}",
            stacklevel=4,
        )


def evaluate(policy: Actor, env: Any, seeds: range, max_episode_steps: int | None) -> Array:
    with open_task(env, max_episode_steps) as (task, envs):
        task.check_spaces(policy)
        warn_if_drifting(envs)
        episodes = [Episode(policy, seed, task.horizon) for seed in seeds]
        rollouts = [rollout for rollout, _ in play(envs, episodes, ())]
    warn_if_capped(task, sum(rollout.reached(task.horizon) for rollout in rollouts))
    return np.array([rollout.returns[-1] for rollout in rollouts])


def warn_if_capped(task: Task, n_truncated: int) -> None:
    if task.capped and n_truncated:
        warnings.warn(
            f"The environment has no time limit that could be found, so {n_truncated:,} episodes "
            f"were truncated at {task.horizon:,} steps. "
            "Give max_episode_steps to choose another limit.",
            stacklevel=4,
        )


def warn_if_drifting(envs: EnvBatch) -> None:
    if keeps_running_statistics(envs.env):
        warnings.warn(
            "The environment normalizes by running statistics, so a return depends on the episodes "
            "before it, and a saved policy lacks them. Remove NormalizeObservation and "
            "NormalizeReward, as the policy has its own normalizer, or set their "
            "update_running_mean to False.",
            stacklevel=4,
        )


def _play_in_worker(
    name: str, task: _LazyPickle, marks: Sequence[int], episodes: _LazyPickle
) -> list[tuple[Rollout, Moments]]:
    _close_resting(lambda other: other != name)
    with _resting_lock:
        own = next((each for each in _resting if each[0] == name), None)
        if own is not None:
            _resting.remove(own)
    if own is None:
        unpacked = task.open()
        own = name, make_env_batch(unpacked, unpacked.make())
    try:
        loaded = episodes.open()
        with _one_thread():
            return play(own[1], loaded, marks)
    finally:
        with _resting_lock:
            _resting.append(own)


def _close_resting(chosen: Callable[[str], bool]) -> None:
    with _resting_lock:
        for name, envs in _resting.copy():
            if chosen(name):
                _resting.remove((name, envs))
                envs.close()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit the numerical libraries, whose sums would depend on their number of threads."""
    with BLAS_RESTORED, _thread_pools().limit(limits=1):
        yield


_thread_pools = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.
