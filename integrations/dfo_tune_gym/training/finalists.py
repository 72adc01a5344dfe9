"""The policies that might be the answer, and the race among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dfo_tune.engine.batches import Batches
from dfo_tune.methods.bandit.successive_halving import SuccessiveHalving
from dfo_tune.problem.arguments import read_problem
from dfo_tune.problem.spaces.dimensions import Int
from dfo_tune_gym.costs import Standing, standing
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Rollout

Play = Callable[[list[tuple[Policy, int]]], list[Rollout] | None]

RACE_SAMPLES = 300  # The most in a race. Beyond that, a sample is a block of episodes.
_FEWEST_EPISODES = 5  # For each policy whose cost is judged.
_ERRORS = 2  # The standard errors by which a mean may owe its rank to luck.
_KEPT = 6  # With the two latest, these make three rounds of halving.


class Finalists:
    """Keeps the policies whose assessments were best, and the last that was assessed."""

    def __init__(self) -> None:
        self._scores: dict[Policy, tuple[Standing, int]] = {}  # With their episodes, best first.
        self._latest: list[Policy] = []
        self._scatter, self._freedom = 0.0, 0

    def pool(self, returns: Sequence[float]) -> None:
        """Learn how one policy's returns vary. From then on, a mean of few counts for less."""
        self._scatter += float(np.var(returns)) * len(returns)
        self._freedom += len(returns) - 1

    def add(self, policy: Policy, score: Standing, n_episodes: int) -> None:
        deviation = math.sqrt(self._scatter / (self._freedom or 1))

        def lower_bound(policy: Policy) -> Standing:
            (within_limit, mean), n = scores[policy]
            return within_limit, mean - _ERRORS * deviation / math.sqrt(max(n, 2))

        own = {policy: (score, n_episodes)}
        scores = own | self._scores | own  # The later wins a tie.
        ranked = sorted(scores, key=lower_bound, reverse=True)
        self._scores, self._latest = {each: scores[each] for each in ranked[:_KEPT]}, [policy]

    @property
    def best(self) -> Policy:
        return next(iter(self._scores))

    def field(self, newest: Policy) -> list[Policy]:
        """List them with a policy not yet assessed, those that most deserve a race first."""
        best, *rest = self._scores or [newest]
        return list(dict.fromkeys([best, newest, *self._latest, *rest]))


def race(field: Sequence[Policy], n_episodes: int, play: Play) -> tuple[Policy, list[Rollout]]:
    """Find the best by successive halving, and give it with its episodes.

    `play` gives the episodes of policies on numbered samples, or None if the budget has ended.
    """
    halving, block = SuccessiveHalving(), math.ceil(n_episodes / RACE_SAMPLES) or 1
    n_samples = n_episodes // block
    problem, _ = read_problem(
        None, None, {"i": Int(0, len(field))}, (), "seeded", None, 1, 0, None, None
    )
    n = min(len(field), halving.affordable_arms(problem, n_samples))
    if n < 2:
        return field[0], []
    entries = [{"i": i} for i in range(n)]
    problem, _ = read_problem(
        None, None, {"i": Int(0, n - 1)}, (), "seeded", None, 1, 0, entries, None
    )
    problem, halving.n_arms = replace(problem, budget=n_samples), n
    batches = Batches(problem, halving, np.random.default_rng(0), math.inf)
    earned: dict[Policy, list[Rollout]] = {policy: [] for policy in field}
    while queries := batches.ask():
        entrants = [
            (field[problem.space.decode(candidate.point)["i"]], sample * block + i)
            for candidate, sample in queries
            for i in range(block)
        ]
        if (rollouts := play(entrants)) is None:
            break
        for (policy, _), rollout in zip(entrants, rollouts, strict=True):
            earned[policy].append(rollout)
        batches.tell(-np.reshape([each.returns[-1] for each in rollouts], (-1, block)).mean(axis=1))
    winner = field[problem.space.decode(batches.answer())["i"]]
    return winner, earned[winner]


def trial(
    field: Sequence[Policy], n_episodes: int, play: Play, limit: float
) -> tuple[Policy, list[Rollout]]:
    """Find the best within a limit on cost. That takes means, so all play the same episodes."""
    field, earned = field[: n_episodes // _FEWEST_EPISODES or 1], {}
    for policy in field:
        if rollouts := play([(policy, sample) for sample in range(n_episodes // len(field) or 1)]):
            earned[policy] = rollouts
    return max(earned.items(), key=lambda each: standing(each[1], limit), default=(field[0], []))
