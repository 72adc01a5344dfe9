"""Where episodes run: in this process, or shared among workers that keep their environments."""

import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from dfo_tune.engine.workers import Submit, open_workers
from dfo_tune.numerics.statistics import Moments
from dfo_tune.types import Array
from dfo_tune_gym.environments import STEP_CAP, Task, lanes_of, open_task
from dfo_tune_gym.lanes import Lanes
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts import Episode, Rollout, play

# In each process, the lanes that are between jobs, with the name of the run that they serve.
_resting: list[tuple[str, Lanes]] = []
_resting_lock = threading.Lock()


class Played(NamedTuple):
    """What some episodes gave, and the observations of them all."""

    rollouts: list[Rollout]
    seen: Moments


class _Parcel:
    """Takes a value to any worker, which unpacks it only if it needs to. Threads share it.

    Unlike the standard library's executors, it can carry lambdas and a script's own classes.
    """

    def __init__(self, value: Any, packed: bytes | None = None) -> None:
        self._value, self._packed = value, packed

    def open(self) -> Any:
        return cloudpickle.loads(self._packed) if self._value is None else self._value

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or cloudpickle.dumps(self._value)
        return _Parcel, (None, self._packed)


class Arena:
    """Plays episodes. The results do not depend on the number of workers."""

    def __init__(self, task: Task, lanes: Lanes, submit: Submit | None, n_workers: int) -> None:
        self._lanes, self._submit, self._n_workers = lanes, submit, n_workers
        self.name = uuid.uuid4().hex
        self._task = _Parcel(task)

    def play(self, episodes: Sequence[Episode], marks: Sequence[int]) -> Played:
        if self._submit is None:
            results = play(self._lanes, episodes, marks)
        else:
            n = min(self._n_workers, len(episodes))
            shares = (_Parcel(episodes[i::n]) for i in range(n))
            job = partial(_play_in_worker, self.name, self._task, marks)
            futures = [self._submit(partial(job, share)) for share in shares]
            replies = [future.result() for future in futures]
            results = [replies[i % n][i // n] for i in range(len(episodes))]
        rollouts, moments = zip(*results, strict=True)
        return Played(list(rollouts), reduce(Moments.merged, moments))


@contextmanager
def open_arena(
    task: Task, lanes: Lanes, n_workers: int = 1, executor: Executor | None = None
) -> Iterator[Arena]:
    parallel = n_workers > 1 or executor is not None
    if parallel and (task.make is None or lanes.together > 1):
        warnings.warn(
            "Workers cannot share an environment object or a vector environment, so episodes run "
            "in this process. Give an id, or a function that makes one environment.",
            stacklevel=4,
        )
        parallel = False
    with ExitStack() as stack:
        submit = stack.enter_context(open_workers(n_workers, executor)) if parallel else None
        stack.enter_context(_one_thread())
        arena = Arena(task, lanes, submit, n_workers)
        stack.callback(_close_resting, lambda name: name == arena.name)
        yield arena


def evaluate(policy: Policy, env: Any, seeds: range, max_episode_steps: int | None) -> Array:
    with open_task(env, max_episode_steps) as (task, lanes):
        task.check_spaces(policy)
        episodes = [Episode(policy, seed, task.horizon) for seed in seeds]
        rollouts = [rollout for rollout, _ in play(lanes, episodes, ())]
    warn_if_capped(task, sum(rollout.reached(STEP_CAP) for rollout in rollouts))
    return np.array([rollout.returns[-1] for rollout in rollouts])


def warn_if_capped(task: Task, n_truncated: int) -> None:
    if task.capped and n_truncated:
        warnings.warn(
            f"The environment has no time limit, so {n_truncated:,} episodes were truncated at "
            f"{STEP_CAP:,} steps. Give max_episode_steps to choose another limit.",
            stacklevel=4,
        )


def _play_in_worker(
    name: str, task: _Parcel, marks: Sequence[int], episodes: _Parcel
) -> list[tuple[Rollout, Moments]]:
    _close_resting(lambda other: other != name)
    with _resting_lock:
        own = next((each for each in _resting if each[0] == name), None)
        if own is not None:
            _resting.remove(own)
    if own is None:
        unpacked = task.open()
        own = name, lanes_of(unpacked, unpacked.make())
    try:
        loaded = episodes.open()
        with _one_thread():
            return play(own[1], loaded, marks)
    finally:
        with _resting_lock:
            _resting.append(own)


def _close_resting(chosen: Callable[[str], bool]) -> None:
    with _resting_lock:
        for name, lanes in _resting.copy():
            if chosen(name):
                _resting.remove((name, lanes))
                lanes.close()


def _one_thread() -> Any:
    """Limit the numerical libraries, whose sums would depend on their number of threads."""
    return _thread_pools().limit(limits=1)


_thread_pools = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.
