"""The lines of a policy search's checkpoint. See docs/checkpoints.md."""

import base64
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.engine.checkpoint.journal import Line
from dfo_tune.numerics.statistics.means import Moments
from dfo_tune_gym.policies import storage
from dfo_tune_gym.policy import Policy, contents
from dfo_tune_gym.rollouts.episodes import Rollout
from dfo_tune_gym.rollouts.evaluator import BatchResult

State = dict[str, np.ndarray[Any, Any]]  # What a learner has learnt, as vectors of floats.

_FLOATS = "<f4", "<f8"


class TrainingLimits(NamedTuple):
    """When training ends. Steps and seconds are totals, which include a checkpoint's."""

    max_steps: int | None
    max_time: float | None
    target: float | None


class Assessment(NamedTuple):
    """A point of the learning curve: a policy's mean return in whole episodes."""

    steps: int
    seconds: float
    mean_return: float
    n_episodes: int
    mean_cost: float = 0.0


class RolloutBatch(NamedTuple):
    """Episodes that were played. The digest tells whether they are the ones asked for now."""

    digest: int
    seconds: float
    played: BatchResult


class TrainingEvent(NamedTuple):
    """A line's contents. Bytes are a policy file, and a dict has the states of learners."""

    kind: str
    item: TrainingLimits | RolloutBatch | Assessment | bytes | dict[str, State]
    best: bytes | None = None


def batch_fields(batch: RolloutBatch) -> Line:
    rollouts, (n, mean, scatter) = batch.played
    fields: Line = {"digest": batch.digest, "seconds": batch.seconds}
    fields["rollouts"] = [(r.returns, r.steps, r.truncated, r.spent, r.cost) for r in rollouts]
    fields |= {"masked": True} if any(each.masked for each in rollouts) else {}
    return fields | {"seen": [n, mean.tolist(), scatter.tolist()]}


def policy_fields(policy: Policy | None) -> Line:
    return {} if policy is None else {"policy": _text(storage.pack(contents(policy)))}


def state_fields(state: State) -> Line:
    ordered = {name: v.astype(v.dtype.newbyteorder("<")) for name, v in state.items()}
    return {name: [vector.dtype.str, _text(vector.tobytes())] for name, vector in ordered.items()}


def read_events(fields: Line) -> list[TrainingEvent]:
    """Read a line, which may hold several events."""
    if fields["event"] != "updates":
        return [_read_event(fields)]
    states = {
        key: {name: _read_vector(*stored) for name, stored in state.items()}
        for key, state in fields["learners"].items()
    }
    return [*map(_read_event, fields["events"]), TrainingEvent("learners", states)]


def _read_event(fields: Line) -> TrainingEvent:
    def optional(kind: type, key: str) -> Any:
        return None if fields.get(key) is None else kind(fields[key])

    item: TrainingLimits | RolloutBatch | Assessment
    match fields["event"]:
        case "start" | "limits":
            item = TrainingLimits(*map(optional, (int, float, float), TrainingLimits._fields))
        case "episodes":
            item = _read_batch(fields)
        case "assessment":
            steps, seconds, mean, n = (fields[key] for key in Assessment._fields[:-1])
            cost = float(fields.get("mean_cost", 0.0))
            item = Assessment(int(steps), float(seconds), float(mean), int(n), cost)
        case "candidate":
            return TrainingEvent("candidate", _bytes(fields["policy"]))
        case other:
            raise ValueError(other)
    return TrainingEvent(
        fields["event"], item, _bytes(fields["policy"]) if "policy" in fields else None
    )


def _read_batch(fields: Line) -> RolloutBatch:
    (n, mean, scatter), masked = fields["seen"], bool(fields.get("masked"))
    seen = Moments(int(n), np.array(mean, float), np.array(scatter, float))
    rollouts = [
        Rollout(list(map(float, returns)), int(steps), bool(cut), int(spent), float(*cost), masked)
        for returns, steps, cut, spent, *cost in fields["rollouts"]
    ]
    return RolloutBatch(
        int(fields["digest"]), float(fields["seconds"]), BatchResult(rollouts, seen)
    )


def _read_vector(kind: str, text: str) -> np.ndarray[Any, Any]:
    if kind not in _FLOATS:
        raise ValueError(kind)
    return np.frombuffer(_bytes(text), kind)


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _bytes(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
