"""Training: a method's search over a policy's weights, and then the choice of the answer."""

import math
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.engine.batches import Batches
from dfo_tune.engine.history import SEEDS
from dfo_tune.methods.protocol import Method
from dfo_tune.numerics.fidelity import Ladder
from dfo_tune.numerics.statistics import Moments, mean_and_stderr
from dfo_tune.problem.box import Box
from dfo_tune.problem.constraints import Constraints
from dfo_tune.problem.fidelities import read_fidelities
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.types import Array
from dfo_tune_gym.costs import Price, standing
from dfo_tune_gym.finalists import Finalists, race, trial
from dfo_tune_gym.meter import Meter
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts import Episode, Rollout

_FIRST_SEED = 2**20  # Lower seeds are left for tests of the policy.
_BOUND = 2.0  # On the change in each weight, in its own scale, for methods that need one.
_BATCH = 16  # Episodes at once, for methods that would give any number.
_SCOUTS, _SCOUT_STEP = 8, 0.3  # Random policies, whose short episodes start the normalizer.
_BONUS_SHARE = 0.9  # With all of the bonus removed, survival for its own sake would earn nothing.
_ASSESSED, _CONFIRMED = 2, 10  # Episodes for a point of the curve, and to confirm a target.
_ASSESS_AFTER = 12  # Steps of search for each step of the last assessment.
_HORIZONS = [0.5**k for k in range(Ladder.top, -1, -1)]  # As shares of the whole.
_RACE_SHARE, _RACE_EPISODES = 0.06, 300


def weight_problem(
    n_weights: int, episodes: int, *, bounded: bool, costed: bool = False, shortened: bool = False
) -> Problem:
    """Give the problem whose x is the change in the weights, and whose sample is a reset seed.

    If it is `shortened`, its fidelities are shares of the horizon.
    """
    space = Box(np.zeros(n_weights), [(-_BOUND, _BOUND)] * n_weights if bounded else None)
    starts, outputs = (np.zeros(n_weights),), Outputs(1, int(costed))
    problem = Problem(space, Constraints((), space), starts, "seeded", None, episodes, outputs)
    return replace(problem, fidelities=read_fidelities(_HORIZONS)) if shortened else problem


class Training:
    """One run from a first policy. Its results are on the meter's tape.

    Parameters
    ----------
    shaping : bool
        Whether the method sees shorter episodes where they rank policies as whole ones do, and
        returns without most of the reward for mere survival. Assessments never do.
    cost_limit : float or None
        It is a measured constraint if the problem has one, and else has a `Price`.

    Attributes
    ----------
    n_batches : int
        The method's batches that were played.
    varied : bool
        Whether any two returns in one of them differed.
    """

    def __init__(
        self,
        meter: Meter,
        first: Policy,
        problem: Problem,
        method: Method,
        rng: Generator,
        *,
        normalize: bool,
        shaping: bool,
        cost_limit: float | None,
    ) -> None:
        self._limit, self._measured = cost_limit, bool(problem.outputs.constraints)
        self._price = None if cost_limit is None or self._measured else Price(cost_limit)
        self._meter, self._tape, self._first, self._space = meter, meter.tape, first, problem.space
        self._scales, self._normalizer = first.network.scales(), first.normalizer
        self._normalize, self._drifts = normalize, normalize and method.memoryless
        self._offset = int(rng.integers(SEEDS))
        self._fresh = count(-1, -1)  # Methods count their samples upwards.
        self._rng, for_method = rng.spawn(2)
        problem = replace(problem, clock=meter.progress)
        self._batches = Batches(problem, method, for_method, max(_BATCH, meter.together))
        self._horizons = [math.ceil(share * meter.horizon) for share in _HORIZONS]
        self._ladder, self._bonus = Ladder() if shaping else None, 0.0
        self._finalists, self._confirmed = Finalists(), -math.inf
        self._assess_at, self._episode_cost = 0.0, float(meter.horizon)
        self.n_batches, self.varied = 0, False

    def run(self) -> None:
        self._tape.refresh_limits()
        self._prepare()
        while True:
            self._search()
            limits = self._tape.limits
            if not self.on_target():
                self._choose()
            if self._tape.limits == limits:  # Or else the tape ended here, and the run goes on.
                return self._tape.end()

    def _prepare(self) -> None:
        """Assess the first policy, and learn what the search needs to start."""
        first, short = self._first, self._horizons[0]
        if rollouts := self._play([(first, next(self._fresh))]):
            self._assess(first, rollouts)
        if self._ladder is not None:
            idle = replace(first, weights=np.zeros_like(first.weights))
            if played := self._meter.play([self._episode(idle, next(self._fresh), short)]):
                (rollout,) = played.rollouts
                self._bonus = _BONUS_SHARE * max(rollout.returns[-1] / rollout.steps, 0)
        if self._normalize and not self._normalizer.n:
            moves = _SCOUT_STEP * self._rng.standard_normal((_SCOUTS, len(self._scales)))
            scouts = [self._episode(self._moved(x), next(self._fresh), short) for x in moves]
            if played := self._meter.play(scouts):
                self._include(played.seen)

    def _search(self) -> None:
        meter, cost = self._meter, 0
        while not self.on_target() and meter.progress(cost) < 1 - _RACE_SHARE:
            before = self._tape.steps
            if not self._step():
                return
            cost = self._tape.steps - before

    def _step(self) -> bool:
        """Play the method's next batch, and say whether there was one that could be finished."""
        if not (queries := self._batches.ask()):
            return False
        rung = self._ladder.rung(self._meter.progress()) if self._ladder else Ladder.top
        episodes = [
            self._episode(self._at(candidate.point), sample, self._horizons[rung - candidate.level])
            for candidate, sample in queries
        ]
        n, due = len(queries), self.n_batches > 1 and self._tape.steps >= self._assess_at
        if due:  # In the same batch, an assessment leaves no worker idle.
            current = self._at(self._batches.answer())
            n_assessed = _ASSESSED + -(n + _ASSESSED) % self._meter.together
            episodes += [self._episode(current, next(self._fresh)) for _ in range(n_assessed)]
        if (played := self._meter.play(episodes, self._horizons[:-1])) is None:
            return False
        returns = np.array([rollout.returns for rollout in played.rollouts])
        lengths = np.minimum([[rollout.steps] for rollout in played.rollouts], self._horizons)
        losses = (self._bonus * lengths - returns)[:n]
        self._tell(losses[:, -1], np.array([each.cost for each in played.rollouts[:n]]))
        self.n_batches, self.varied = self.n_batches + 1, self.varied or np.ptp(returns[:, -1]) > 0
        if self._ladder:
            self._ladder.observe(rung, losses, lengths[:n])
        if self._drifts:
            self._include(played.seen)
        if due:
            self._episode_cost = float(lengths[n:, -1].mean())
            self._assess_at = self._tape.steps + _ASSESS_AFTER * lengths[n:, -1].sum()
            self._assess(current, played.rollouts[n:])
        return True

    def _tell(self, losses: Array, costs: Array) -> None:
        if self._limit is not None and self._measured:
            self._batches.tell(losses, costs[:, None] - self._limit)
        else:
            self._batches.tell(self._price.charge(losses, costs) if self._price else losses)

    def _assess(self, policy: Policy, rollouts: list[Rollout]) -> None:
        """Record a policy's episodes. If they reach the target, try whether more of them do."""
        target = self._tape.limits.target
        if target is not None and standing(rollouts, self._limit) >= (0, target):
            more = self._play([(policy, next(self._fresh)) for _ in range(_CONFIRMED)]) or []
            mean, stderr = mean_and_stderr([each.returns[-1] for each in more])
            rollouts = rollouts + more
            if mean - stderr >= target and standing(more, self._limit)[0] == 0:
                self._confirmed = mean - stderr
                self._finalists.add(policy, (0, mean))
                return self._tape.note(rollouts, policy, final=True)
        self._finalists.add(policy, standing(rollouts, self._limit))
        return self._tape.note(rollouts, self._finalists.best)

    def on_target(self) -> bool:
        return (target := self._tape.limits.target) is not None and self._confirmed >= target

    def _choose(self) -> None:
        """Race the finalists on seeds that played no part in picking them."""
        meter = self._meter
        steps = min(meter.left, self._tape.steps * (1 / max(meter.progress(), 0.5) - 1))
        n_episodes = min(int(steps / self._episode_cost), _RACE_EPISODES)
        start = next(self._fresh)
        self._fresh = count(start - _RACE_EPISODES, -1)
        field = self._finalists.field(self._at(self._batches.answer()))

        def play(entrants: list[tuple[Policy, int]]) -> list[Rollout] | None:
            return self._play([(policy, start - sample) for policy, sample in entrants])

        if self._limit is None:
            winner, rollouts = race(field, n_episodes, play)
        else:
            winner, rollouts = trial(field, n_episodes, play, self._limit)
        if rollouts:
            self._finalists.add(winner, standing(rollouts, self._limit))
            self._tape.note(rollouts, winner, final=True)
        else:
            self._tape.best = winner

    def _play(self, entrants: list[tuple[Policy, int]]) -> list[Rollout] | None:
        played = self._meter.play([self._episode(*entrant) for entrant in entrants])
        return None if played is None else played.rollouts

    def _episode(self, policy: Policy, sample: int, horizon: int | None = None) -> Episode:
        seed = _FIRST_SEED + (self._offset + sample) % (SEEDS - _FIRST_SEED)
        return Episode(policy, seed, horizon or self._meter.horizon)

    def _at(self, point: Array) -> Policy:
        return self._moved(self._space.decode(point))

    def _moved(self, change: Array) -> Policy:
        weights = self._first.weights + self._scales * change
        return replace(self._first, weights=weights, normalizer=self._normalizer)

    def _include(self, seen: Moments) -> None:
        self._normalizer = self._normalizer.including(seen, self._first.observations.categorical)
