"""The episodes that a resumed run plays again, to see that its checkpoint still holds."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from dfo_tune.engine.checkpoint.journal import Journal
from dfo_tune.engine.checkpoint.repeats import Probe, find_change
from dfo_tune.types import Array
from dfo_tune_gym.environments import Task
from dfo_tune_gym.environments.batch import EnvBatch
from dfo_tune_gym.environments.layers import keeps_running_statistics
from dfo_tune_gym.rollouts.episodes import Episode
from dfo_tune_gym.rollouts.evaluator import BatchResult, RolloutEvaluator

_LATEST = 12  # Batches, of which a check that disagrees may need all.


class EpisodeCheck:
    """Collects episodes from a replay, which is what knows their policies and seeds.

    The run's first episode is repeated first, since its observations were recorded alone. The
    latest come next, as only a trained policy may reach what has changed.
    """

    def __init__(
        self,
        task: Task,
        envs: EnvBatch,
        evaluator: RolloutEvaluator,
        file: Journal | None,
        version: int,
    ) -> None:
        # Under running statistics, no episode can be played again as it was.
        self._file = None if keeps_running_statistics(envs.env) else file
        self._evaluator, self._version = evaluator, version
        self._slots_alike = envs.width == 1 or (task.make is not None and envs.together == 1)
        self._first: Probe | None = None
        self._latest: deque[Probe] = deque(maxlen=_LATEST)

    def add(self, episodes: Sequence[Episode], marks: Sequence[int], played: BatchResult) -> None:
        """Keep a batch's last episode, or all of them if the slot in which each ran may matter."""
        kept = episodes[-1:] if self._slots_alike else episodes
        if any(each.noise is not None for each in kept):  # Their policies were not stored.
            return
        n_kept, whole = len(kept), len(kept) == len(episodes)

        def outputs(result: BatchResult) -> Array:
            rows = [(each.returns[-1], each.steps, each.cost) for each in result.rollouts[-n_kept:]]
            return np.append(np.mean(rows, axis=0), whole * result.seen.mean)

        recorded, masked = outputs(played), played.rollouts[-1].masked

        def repeat() -> Array:
            again = self._evaluator.play(kept, marks)
            ignored = self._version == 1 and again.rollouts[-1].masked and not masked
            return recorded if ignored else outputs(again)  # The first release obeyed no masks.

        name = f"the episode from reset(seed={kept[0].seed})" + " with its batch" * (n_kept > 1)
        probe = Probe(name, recorded, repeat)
        if self._first is None:
            self._first = probe
        else:
            self._latest.appendleft(probe)

    def run(self) -> None:
        """Raise ValueError if the environment or the policy's module now gives other results."""
        if self._file is None or self._first is None:
            return
        probes = [self._first, *self._latest]
        if change := find_change(probes, exact=True, thorough=self._file.renamed):
            raise self._file.refusal(change)
