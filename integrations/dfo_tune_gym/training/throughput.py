"""The steps that a limit on time pays for."""

import math
from itertools import count

from dfo_tune_gym.budget import StepBudget
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode
from dfo_tune_gym.rollouts.seeds import Seeds

_EPISODES = 8
_SHARE, _SECONDS = 0.004, 0.25  # Of the budget, or in time: a batch that is long enough to time.
_AMPLE = 2  # Time for so many times `max_steps` leaves that the only limit.


def affordable_steps(budget: StepBudget, policy: Policy, seeds: Seeds) -> int:
    """Estimate a timed run's steps, once its first episode has been played.

    Batches double in length and then in number until one takes long enough to time. The first
    ones are slow, since they wait for workers and environments to be made. If the first episode
    shows that time is ample, none is played, and so the run is as repeatable as an untimed one.
    """
    journal, (max_steps, max_time, _) = budget.journal, budget.journal.limits
    assert max_time is not None
    if max_steps and journal.steps * max_time >= _AMPLE * max_steps * journal.seconds:
        return max_steps
    rate, enough = 0.0, min(_SHARE * max_time, _SECONDS)
    for doublings in count():
        horizon = min(2**doublings, budget.horizon)
        n, steps, seconds = _EPISODES * 2**doublings // horizon, journal.steps, journal.seconds
        if budget.play([Episode(policy, seed, horizon) for seed in seeds.fresh(n)]) is None:
            break
        steps, seconds = journal.steps - steps, journal.seconds - seconds
        rate = max(rate, steps / (seconds or math.inf))
        if doublings > 1 and (seconds >= enough or budget.share(steps, 0) >= _SHARE):
            break
    return int(
        min(journal.steps + rate * max(max_time - journal.seconds, 0), max_steps or math.inf)
    )
