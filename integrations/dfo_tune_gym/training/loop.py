"""Training: the learners' batches, their assessments, and then the choice of the answer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import Generator

from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune_gym.budget import StepBudget
from dfo_tune_gym.costs import standing
from dfo_tune_gym.learners.learner import Context, StepLearner
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.episodes import Episode, Rollout
from dfo_tune_gym.rollouts.seeds import Seeds
from dfo_tune_gym.training.defaults import DEFAULT_STEPS
from dfo_tune_gym.training.finalists import RACE_SAMPLES, Finalists, race, trial
from dfo_tune_gym.training.planning import LearnerPlan, TrainingOptions
from dfo_tune_gym.training.portfolio import Arm, Portfolio, Start
from dfo_tune_gym.training.throughput import affordable_steps

_ASSESSED, _CONFIRMED = 2, 10  # The fewest episodes for a point of the curve, and for a target.
_ASSESS_AFTER = 12  # The fewest steps of search for each step of the last assessment.
# In a race, assessments are fewer and larger: a share of the learner's steps apart, and a share
# of that in size.
_ASSESSMENT_GAP, _ASSESSMENT_SIZE = 0.08, 0.04
_RACE_SHARE, _RACE_EPISODES = 0.06, 30_000
_EPISODES_PER_FINALIST = 12  # With fewer, chance would drop the best in the first round.


class Training:
    """One run from a first policy. Its results are on the budget's journal.

    Attributes
    ----------
    arms : list of Arm
        The learners that have started.
    playing : str
        The method whose batch was the latest.
    """

    def __init__(
        self, budget: StepBudget, first: Policy, request: TrainingOptions, rng: Generator
    ) -> None:
        self._budget, self._journal, self._first = budget, budget.journal, first
        self._request, self._limit = request, request.cost_limit
        self._seeds, self._rng = Seeds(rng), rng
        self._finalists, self._confirmed = Finalists(), -math.inf
        self._makers: WeakKeyDictionary[Policy, str] = WeakKeyDictionary()
        self.arms: list[Arm] = []
        self.playing = ""

    def run(self) -> None:
        budget, first = self._budget, self._first
        self._journal.refresh_limits()
        baseline = -math.inf
        if rollouts := self._play([(first, seed) for seed in self._seeds.fresh(1)]):
            self._assess(first, rollouts)
            baseline = rollouts[0].returns[-1]
        steps = self._journal.limits.max_steps or DEFAULT_STEPS
        if self._journal.limits.max_time is not None:
            steps = affordable_steps(budget, first, self._seeds)
        self._plan = plan = LearnerPlan(self._request, first, steps)
        portfolio = Portfolio(budget, plan.lineup, plan.challenger, self._start, baseline)
        while True:
            self._search(portfolio)
            limits = self._journal.limits
            if not self.on_target():
                self._choose(portfolio.leader)
            if self._journal.limits == limits:  # Or else the journal ended here, and it goes on.
                return self._journal.end()

    def method_of(self, policy: Policy) -> str | None:
        """Name the method that found a policy, or else the first that started."""
        return self._makers.get(policy, self.arms[0].learner.name if self.arms else None)

    def on_target(self) -> bool:
        return (target := self._journal.limits.target) is not None and self._confirmed >= target

    def _start(self, start: Start) -> Arm:
        budget, journal, earlier = self._budget, self._journal, len(self.arms)

        def clock() -> float:
            others = [arm for i, arm in enumerate(self.arms) if i != earlier]
            taken = budget.share(sum(a.steps for a in others), sum(a.seconds for a in others))
            return (budget.progress() - taken) / (1 - taken) if taken < 1 else 1.0

        learner = start.make(Context(budget, self._seeds, self._rng, clock))
        if isinstance(learner, StepLearner):
            journal.restore(str(earlier), learner)
        self.arms.append(arm := Arm(learner, start.opening, float(budget.horizon)))
        with self._charging(arm):
            learner.prepare()
        return arm

    def _search(self, portfolio: Portfolio) -> None:
        """Play batches until another like the last would leave too little for the final race."""
        journal, steps, seconds = self._journal, 0, 0.0
        while not self.on_target() and self._budget.progress(steps, seconds) < 1 - _RACE_SHARE:
            arm, steps, seconds = portfolio.choose(), journal.steps, journal.seconds
            finished = self._step(arm)
            learner, key = arm.learner, str(self.arms.index(arm))
            journal.commit({key: learner} if isinstance(learner, StepLearner) else {})
            if not finished:
                return
            steps, seconds = journal.steps - steps, journal.seconds - seconds

    def _step(self, arm: Arm) -> bool:
        """Play a learner's next batch, and say whether there was one that could be finished."""
        learner, budget, self.playing = arm.learner, self._budget, arm.learner.name
        if not (episodes := learner.ask()):
            return False
        n, due = len(episodes), arm.n_batches > 1 and arm.steps >= arm.assess_at
        gap = 0.0 if self._plan.lone_search else _ASSESSMENT_GAP * arm.steps
        if due:  # In the same batch, an assessment leaves no worker idle.
            current, wanted = self._policy_of(arm), int(_ASSESSMENT_SIZE * gap / arm.episode_steps)
            n_assessed = max(wanted, _ASSESSED)
            seeds = self._seeds.fresh(n_assessed + -(n + n_assessed) % budget.together)
            episodes += [Episode(current, seed, budget.horizon) for seed in seeds]
        with self._charging(arm):
            if (played := budget.play(episodes, learner.marks)) is None:
                return False
        learner.tell(played._replace(rollouts=played.rollouts[:n]))
        returns = [rollout.returns[-1] for rollout in played.rollouts]
        horizons = [episode.horizon for episode in episodes]
        arm.varied |= len(set(zip(horizons, returns, strict=True))) > len(set(horizons))
        arm.n_batches += 1
        if due:
            lengths = [rollout.steps for rollout in played.rollouts[n:]]
            arm.episode_steps = sum(lengths) / len(lengths)
            arm.assess_at = arm.steps + max(_ASSESS_AFTER * sum(lengths), gap)
            level = None
            if not self._plan.lone_search:
                arm.record(returns[n:])
                self._finalists.pool(returns[n:])
                level = arm.trend.level
            self._assess(current, played.rollouts[n:], level)
        return True

    @contextmanager
    def _charging(self, arm: Arm) -> Iterator[None]:
        steps, seconds = self._journal.steps, self._journal.seconds
        yield
        arm.steps += self._journal.steps - steps
        arm.seconds += self._journal.seconds - seconds

    def _policy_of(self, arm: Arm) -> Policy:
        learner = arm.learner
        stateful = isinstance(learner, StepLearner)
        policy = self._journal.candidate(learner.policy) if stateful else learner.policy()
        self._makers[policy] = learner.name
        return policy

    def _assess(self, policy: Policy, rollouts: list[Rollout], level: float | None = None) -> None:
        """Record a policy's episodes. If they reach the target, try whether more of them do.

        Its learner's recent `level` says as much about it as those few episodes do.
        """
        target = self._journal.limits.target
        if target is not None and standing(rollouts, self._limit) >= (0, target):
            more = self._play([(policy, seed) for seed in self._seeds.fresh(_CONFIRMED)]) or []
            mean, stderr = mean_and_stderr([each.returns[-1] for each in more])
            rollouts = rollouts + more
            if mean - stderr >= target and standing(more, self._limit)[0] == 0:
                self._confirmed = mean - stderr
                self._finalists.add(policy, (0, mean), len(more))
                return self._journal.note(rollouts, policy, final=True)
        within_limit, mean = standing(rollouts, self._limit)
        score = within_limit, mean if level is None else (mean + level) / 2
        self._finalists.add(policy, score, len(rollouts))
        return self._journal.note(rollouts, self._finalists.best)

    def _choose(self, leader: Arm) -> None:
        """Race the finalists on seeds that played no part in picking them."""
        budget, most = self._budget, RACE_SAMPLES if self._plan.lone_search else _RACE_EPISODES
        steps = min(budget.left, self._journal.steps * (1 / max(budget.progress(), 0.5) - 1))
        n_episodes = int(np.clip(steps / leader.episode_steps, 0, most))
        seeds, field = self._seeds.fresh(most), self._finalists.field(self._policy_of(leader))
        if not self._plan.lone_search:
            field = field[: max(n_episodes // _EPISODES_PER_FINALIST, 2)]

        def play(entrants: list[tuple[Policy, int]]) -> list[Rollout] | None:
            return self._play([(policy, seeds[sample]) for policy, sample in entrants])

        if self._limit is None:
            winner, rollouts = race(field, n_episodes, play)
        else:
            winner, rollouts = trial(field, n_episodes, play, self._limit)
        if rollouts:
            self._finalists.add(winner, standing(rollouts, self._limit), len(rollouts))
            self._journal.note(rollouts, winner, final=True)
        else:
            self._journal.best = winner

    def _play(self, entrants: list[tuple[Policy, int]]) -> list[Rollout] | None:
        """Play whole episodes of policies from seeds."""
        horizon = self._budget.horizon
        played = self._budget.play([Episode(policy, seed, horizon) for policy, seed in entrants])
        return None if played is None else played.rollouts
