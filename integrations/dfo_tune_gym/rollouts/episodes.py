"""Episodes in lock-step, with one batched inference for each step of them all."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.numerics.statistics.means import Moments
from dfo_tune.types import Array
from dfo_tune_gym.environments.batch import EnvBatch
from dfo_tune_gym.environments.conformance import check_numbers, explaining_errors
from dfo_tune_gym.policies.actor import Actor
from dfo_tune_gym.policies.batch import PolicyBatch
from dfo_tune_gym.rollouts.trajectories import Explorer, Trajectory


class Episode(NamedTuple):
    """A request to run a policy from a reset seed, for at most some steps.

    With `noise`, a scale for each output, it explores in action space and its steps are recorded.
    """

    policy: Actor
    seed: int
    horizon: int
    noise: Array | None = None


class Rollout(NamedTuple):
    """What an episode gave.

    Attributes
    ----------
    returns : list of float
        The sum of its rewards up to each of some marks, and lastly in all.
    truncated : bool
        Whether a limit ended it, and not the task.
    spent : int
        Its steps, and any that a vector environment took in idle slots meanwhile.
    cost : float
        The sum of its costs, where they are read.
    masked : bool
        Whether its environments have given action masks.
    trajectory : Trajectory or None
        Its steps, if it had noise.
    """

    returns: list[float]
    steps: int
    truncated: bool
    spent: int
    cost: float = 0.0
    masked: bool = False
    trajectory: Trajectory | None = None

    def reached(self, horizon: int) -> bool:
        """Say whether it was truncated at a horizon."""
        return self.truncated and self.steps == horizon


def play(
    envs: EnvBatch, episodes: Sequence[Episode], marks: Sequence[int]
) -> list[tuple[Rollout, Moments]]:
    """Run episodes, as many at once as there are slots, and give what each earned and saw."""
    size = math.ceil(len(episodes) / math.ceil(len(episodes) / envs.width))  # Even batches.
    starts = range(0, len(episodes), size)
    with explaining_errors():
        return [each for i in starts for each in _batch(envs, episodes[i : i + size], marks)]


def _batch(
    envs: EnvBatch, episodes: Sequence[Episode], marks: Sequence[int]
) -> list[tuple[Rollout, Moments]]:
    policy_batch, running = (
        PolicyBatch([episode.policy for episode in episodes]),
        np.arange(len(episodes)),
    )
    horizons, actions = np.array([each.horizon for each in episodes]), episodes[0].policy.actions
    seeds, noises = [each.seed for each in episodes], [each.noise for each in episodes]
    explorer = Explorer(actions, seeds, noises) if any(n is not None for n in noises) else None
    rows, stops = envs.reset(seeds), set(horizons.tolist())
    totals, sums, squares = np.zeros(len(rows)), np.zeros(rows.shape), np.zeros(rows.shape)
    returns: list[list[float]] = [[] for _ in episodes]
    costs = np.zeros(len(episodes))
    results: dict[int, tuple[Rollout, Moments]] = {}
    for step in count(1):
        centred = rows - policy_batch.means
        if not math.isfinite(np.vdot(centred, centred)):
            worst = np.abs(centred).max(axis=1).argmax()
            raise _broken("an observation", episodes[running[worst]], f"after {step - 1} steps")
        sums += centred
        squares += centred * centred
        masks = envs.masks(rows) if envs.has_masks else None
        outputs = policy_batch.outputs(centred)
        if explorer:
            outputs = explorer.perturb(outputs, running)
        rows, rewards, terminated, truncated = envs.step(actions(outputs, masks))
        try:
            totals += rewards
            if envs.cost_key is not None:
                costs[running] += envs.costs
        except (TypeError, ValueError):
            check_numbers("reward", rewards)
            check_numbers("cost", envs.costs)
            raise
        if explorer:
            explorer.record(running, centred, outputs, masks, rewards)
        if step in marks:
            for i, total in zip(running.tolist(), totals.tolist(), strict=True):
                returns[i].append(total)
        if not (any(terminated) or any(truncated) or step in stops):
            continue
        ended = _flags(terminated) | _flags(truncated) | (horizons[running] == step)
        for row in np.flatnonzero(ended):
            i, total = running[row], float(totals[row])
            if not math.isfinite(total + costs[i]):
                raise _broken(
                    "a cost" if math.isfinite(total) else "a reward",
                    episodes[i],
                    f"within {step} steps",
                )
            returns[i] += [total] * (len(marks) + 1 - len(returns[i]))
            spent = step + envs.idle_steps * (len(results) == len(episodes) - 1)
            seen = Moments.about(policy_batch.means[row], step, sums[row], squares[row])
            cut, masked = not terminated[row], envs.mask_reader.used
            results[i] = Rollout(returns[i], step, cut, spent, float(costs[i]), masked), seen
        if not len(kept := np.flatnonzero(~ended)):
            break
        running, rows, totals = running[kept], rows[kept], totals[kept]
        sums, squares = sums[kept], squares[kept]
        envs.keep(kept)
        policy_batch.keep(kept)
    for i, trajectory in enumerate(explorer.trajectories() if explorer else ()):
        results[i] = results[i][0]._replace(trajectory=trajectory), results[i][1]
    return [results[i] for i in range(len(episodes))]


def _flags(values: Any) -> np.ndarray[Any, Any]:
    return np.asarray(values if isinstance(values, np.ndarray) else list(map(bool, values)), bool)


def _broken(what: str, episode: Episode, when: str) -> ValueError:
    return ValueError(
        f"The environment gave {what} that is NaN or infinite, {when} from "
        f"reset(seed={episode.seed}). Mend it, or wrap it to end the episode with a finite "
        "reward there."
    )
