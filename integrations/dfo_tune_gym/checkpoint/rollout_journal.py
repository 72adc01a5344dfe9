"""The record of a training run, which a checkpoint stores. See docs/checkpoints.md.

Training sees the world only through its journal, the clock and the limits included. So a replay
repeats the training exactly, without a step in any environment. Of a learner that uses every
step, the journal holds the state in place of the steps.
"""

import io
import time
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from dfo_tune.engine.checkpoint.journal import Journal, Line
from dfo_tune.engine.checkpoint.replay import ReplayError
from dfo_tune_gym.checkpoint.events import (
    Assessment,
    RolloutBatch,
    State,
    TrainingEvent,
    TrainingLimits,
    batch_fields,
    policy_fields,
)
from dfo_tune_gym.checkpoint.journal_writer import JournalWriter
from dfo_tune_gym.checkpoint.repeats import EpisodeCheck
from dfo_tune_gym.policies import storage
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode, Rollout
from dfo_tune_gym.rollouts.evaluator import BatchResult, RolloutEvaluator

_SNAPSHOT_GROWTH = 1.25  # Of the steps between stored policies, so that their number stays small.


class Stateful(Protocol):
    """A learner whose state is stored, since the episodes' returns do not determine it."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class RolloutJournal:
    """Gives recorded results while there are any, and then plays and records new ones.

    Attributes
    ----------
    limits : TrainingLimits
        Those in force, which are the recorded ones during playback.
    best : Policy
        The best so far, once training has begun.
    masked : bool
        Whether any episode has had action masks.
    inherited : bool
        Whether training began from a policy that earlier steps had trained.
    checked : bool
        Whether playback has ended, and the environment still gives what was recorded.
    on_batch : callable
        Called after new episodes.
    """

    best: Policy

    def __init__(
        self,
        evaluator: RolloutEvaluator,
        limits: TrainingLimits,
        file: Journal | None,
        check: EpisodeCheck,
    ) -> None:
        self._evaluator, self._wanted, self._file, self._check = evaluator, limits, file, check
        self._writer = file and JournalWriter(file)
        self.limits, self.steps, self.seconds = limits, 0, 0.0
        self.history: list[Assessment] = []
        self.masked = self.inherited = self.checked = False
        self.on_batch: Callable[[], None] = lambda: None

    def begin(
        self,
        policy: Policy,
        module: Any,
        past: Sequence[TrainingEvent],
        ahead: Sequence[TrainingEvent],
    ) -> Policy:
        """Go to the start with which the events ahead begin, or make one. Give its policy.

        A new start takes the last policy that was stored, and only failing that the one given.
        """
        if replay := bool(ahead) and ahead[0].kind == "start":
            past, ahead = [*past, ahead[0]], ahead[1:]
        else:
            past, ahead = [*past, *ahead], []
        batches = [event.item for event in past if isinstance(event.item, RolloutBatch)]
        self.steps = sum(each.spent for batch in batches for each in batch.played.rollouts)
        self.masked = any(each.masked for batch in batches for each in batch.played.rollouts)
        self.seconds, self.inherited = batches[-1].seconds if batches else 0.0, bool(batches)
        self.history = [event.item for event in past if isinstance(event.item, Assessment)]
        if stored := [event.best for event in past if event.best]:
            policy = _unpack(stored[-1], module)
        items = [event.item for event in ahead]
        self._ahead = deque(each for each in items if not isinstance(each, Assessment | dict))
        self._n_noted = len(self.history) + sum(isinstance(each, Assessment) for each in items)
        self._states = {k: v for each in items if isinstance(each, dict) for k, v in each.items()}
        self.best, self._next_snapshot, self.limits = policy, 0.0, self._wanted
        if replay:
            assert isinstance(past[-1].item, TrainingLimits)
            self.limits = past[-1].item
        elif self._file:
            write = self._file.defer if batches else self._file.append
            write({"event": "start", **self.limits._asdict(), **policy_fields(policy)})
        self._origin: float | None = None
        return policy

    def play(self, episodes: Sequence[Episode], marks: Sequence[int]) -> BatchResult:
        digest = _digest(episodes, marks) if self._writer else 0
        if self._ahead:
            batch = self._ahead.popleft()
            if not isinstance(batch, RolloutBatch) or batch.digest != digest:
                raise ReplayError
            self._check.add(episodes, marks, batch.played)
        else:
            self._origin = self._origin or time.perf_counter() - self.seconds
            played = self._evaluator.play(episodes, marks)
            batch = RolloutBatch(digest, time.perf_counter() - self._origin, played)
            if self._writer:
                explored = any(episode.noise is not None for episode in episodes)
                self._write("episodes", batch_fields(batch), needs_state=explored)
        self.steps += sum(rollout.spent for rollout in batch.played.rollouts)
        self.masked |= any(rollout.masked for rollout in batch.played.rollouts)
        self.seconds = batch.seconds
        self.refresh_limits()
        self.on_batch()
        return batch.played

    def refresh_limits(self) -> None:
        """Take up the limits that were recorded here, or at the journal's end the caller's.

        The end is also where the record is checked, before anything is added to it.
        """
        while self._ahead and isinstance(self._ahead[0], TrainingLimits):
            self.limits = self._ahead[0]
            self._ahead.popleft()
        if not self._ahead and not self.checked:
            self._check.run()
            self.checked = True
        if not self._ahead and self.limits != self._wanted:
            self.limits = self._wanted
            self._write("limits", self.limits._asdict())

    def note(self, rollouts: Sequence[Rollout], best: Policy, *, final: bool = False) -> None:
        """Add some policy's episodes to the history, and take the best policy so far."""
        mean, cost = np.mean([(each.returns[-1], each.cost) for each in rollouts], axis=0).tolist()
        row = Assessment(self.steps, self.seconds, mean, len(rollouts), cost)
        self.history.append(row)
        self.best, due = best, final or self.steps >= self._next_snapshot
        if due:
            self._next_snapshot = _SNAPSHOT_GROWTH * self.steps
        if self._writer and len(self.history) > self._n_noted:
            self._write("assessment", row._asdict() | policy_fields(best if due else None))

    def candidate(self, current: Callable[[], Policy]) -> Policy:
        """Give a stateful learner's policy of this moment, which its last state no longer holds."""
        if not self._ahead:
            policy = current()
            if self._writer:
                self._write("candidate", policy_fields(policy))
            return policy
        if not isinstance(stored := self._ahead.popleft(), bytes):
            raise ReplayError
        self.refresh_limits()
        return _unpack(stored, None)

    def restore(self, key: str, learner: Stateful) -> None:
        """Give a new learner the state that it had at the journal's end, if it has one there."""
        if key in self._states:
            try:
                learner.restore(self._states.pop(key))
            except (ValueError, LookupError):
                raise ReplayError from None

    def commit(self, changed: dict[str, Stateful]) -> None:
        """Mark a moment at which the learners have taken in every episode so far."""
        if self._writer and self._writer.holding:
            states = {key: learner.state() for key, learner in changed.items()}
            self._writer.commit(states, self.seconds)

    def end(self) -> None:
        if self._ahead:
            raise ReplayError
        self.commit({})

    def close(self) -> None:
        """Store what has been committed, however training has ended."""
        if self._writer:
            self._writer.flush()

    def _write(self, kind: str, fields: Line, *, needs_state: bool = False) -> None:
        if self._writer:
            self._writer.append({"event": kind, **fields}, needs_state=needs_state)


def _unpack(file: bytes, module: Any) -> Policy:
    return Policy(*storage.unpack(io.BytesIO(file), "The checkpoint's policy", module))


def _digest(episodes: Sequence[Episode], marks: Sequence[int]) -> int:
    requests = [(episode.seed, episode.horizon) for episode in episodes]
    digest = zlib.crc32(repr([*marks, *requests]).encode())
    for episode in episodes:
        if episode.noise is None:  # A learner that explores so has only its last weights.
            digest = zlib.crc32(episode.policy.weights.data, digest)
    return digest
