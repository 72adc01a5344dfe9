"""One search at each fidelity, from the best points of the last (survey section 8.5).

The hierarchy of runs of Liu, Zeng and Yang (2015), for any method and in one pass upwards.
"""

import math
from dataclasses import dataclass, replace

from numpy.random import Generator

from dfo_tune.methods.base import (
    Candidate,
    Method,
    MethodInfo,
    Problem,
    Query,
    Recommendation,
    RunHistory,
    Strategy,
)
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio
from dfo_tune.methods.stochastic.spsa import SPSA
from dfo_tune.numerics.pareto.dominance import spread_order
from dfo_tune.problem.fidelities import Fidelities
from dfo_tune.types import Array

_CHEAP_SHARE = 0.55  # Of the budget, for all the cheaper fidelities. The rest can overrule them.
_CHEAP_TIME = 0.3  # The same of a time limit, whose rest must also cover the refit.
_STEEPEST_COST = 2.0  # Time may grow as this power of the stated cost, as a kernel machine's does.
_MOST_PROMOTED, _PROMOTED_SHARE = 8, 0.4  # A level's starts: a number, and a share of its queries.


@dataclass(kw_only=True)
class SuccessiveFidelities(Method):
    """Search at the cheapest fidelity, and start the next one's search from the best points.

    Parameters
    ----------
    method : method object, optional
        The search at each fidelity. The default is `Bayes` where it can be used, and otherwise
        `LocalPortfolio`, or under noise `SPSA`.

    References
    ----------
    After the hierarchy of runs of Liu, Zeng and Yang (2015). Survey section 8.5.
    """

    info = MethodInfo(
        "successive-fidelities",
        "multifidelity",
        noise=True,
        categorical=True,
        several_objectives=True,
        measured_constraints=True,
        needs_fidelities=True,
    )

    method: Method | None = None

    def check(self) -> None:
        if not isinstance(self.method, Method | None):
            raise ValueError(
                f"{self.info.name} runs a method object, such as Bayes(), got {self.method!r}."
            )
        if self.method is not None:
            self.method.check()

    def objection(self, problem: Problem) -> str | None:
        theirs = self._inner(problem).objection(replace(problem, fidelities=Fidelities()))
        return super().objection(problem) or (theirs and f"runs a method that {theirs}")

    def default_budget(self, problem: Problem) -> int:
        return self._inner(problem).default_budget(problem) // 2

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Promotions(self._inner(problem), problem, rng)

    def _inner(self, problem: Problem) -> Method:
        if self.method is not None:
            return self.method
        return (
            (SPSA() if problem.noisy else LocalPortfolio())
            if Bayes.info.objection(problem)
            else Bayes()
        )


class _Promotions(Strategy):
    _strategy: Strategy  # Of the current level, as are these:
    _promoted: list[Array]
    _timed: int  # The results whose seconds have been counted.

    def __init__(self, method: Method, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        budget = problem.budget or math.inf
        self._left = budget  # In full evaluations.
        self._share = (
            _CHEAP_SHARE * (budget - problem.reserve(budget)) / problem.fidelities.cheapest
        )
        self._begin(problem.fidelities.cheapest, [])

    @property
    def keeps_deadline(self) -> bool:  # type: ignore[override]
        return self._strategy.keeps_deadline

    def propose(self, history: RunHistory) -> Query | None:
        while self._level:
            own = history.at(self._level)
            self._seconds -= sum(outcome.seconds for _, outcome in own.since(self._timed))
            self._timed, own.deadline = own.n_results, self._deadline(history)
            if (
                self._allowance >= 1
                and self._seconds > 0
                and (self.keeps_deadline or _leaves_time(own))
                and (query := self._strategy.propose(own))
            ):
                self._allowance -= 1
                self._left -= self._problem.fidelities.costs[self._level]
                return query
            if own.pending:
                return None
            self._begin(self._level - 1, self._best(own) or self._promoted)
        query = self._strategy.propose(history)
        self.over, self.ending = self._strategy.over, self._strategy.ending
        return query

    def recommend(self, history: RunHistory) -> Recommendation | None:
        own = history.at(self._level)
        answer = self._strategy.recommend(own)
        if answer is None and not own.scored and self._promoted:
            return Recommendation(self._promoted[0])
        return Recommendation(answer.point) if answer and self._level else answer

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        return None if self._level else self._strategy.front(history)

    def _deadline(self, history: RunHistory) -> Deadline | None:
        """Give this level's deadline, in which what follows is a full evaluation and the refit."""
        if (deadline := history.deadline) is None:
            return None
        level, costs, power = self._level, self._problem.fidelities.costs, 1.0
        if self._promoted and self._problem.prior.rescale is None:  # Else the clock sets the times.
            here, below = (
                each.seconds(each.candidate(self._promoted[0]))
                for each in (history.at(level), history.at(level + 1))
            )
            power = math.log(here / below, costs[level] / costs[level + 1])
        growth = costs[level] ** -min(max(power, 1), _STEEPEST_COST)
        return replace(deadline, refit=growth * deadline.evaluations(0))

    def _begin(self, level: int, best: list[Array]) -> None:
        problem, self._level = self._problem, level
        usual = self._method.default_budget(
            problem
        )  # More would cost more in thought than in calls.
        cheap = min(self._share / problem.fidelities.costs[level], usual)
        self._allowance = cheap if level else self._left
        self._seconds, self._timed = _CHEAP_TIME * problem.seconds / problem.fidelities.cheapest, 0
        number = math.ceil(min(_PROMOTED_SHARE * self._allowance, _MOST_PROMOTED))
        self._promoted = best[: max(number, 1)]
        own = replace(
            problem,
            starts=(*self._promoted, *(problem.starts if not (level and best) else ())),
            budget=max(int(self._allowance), 1) if self._allowance < math.inf else None,
            fidelities=Fidelities(),
            clock=None,
        )
        self._strategy = self._method.start(own, self._rng.spawn(1)[0])

    def _best(self, history: RunHistory) -> list[Array]:
        """List a level's points, from the method's answer down."""
        ranked = sorted(
            (each for each in history.scored if each.n_successes), key=Candidate.standing
        )
        if self._problem.outputs.objectives > 1:
            front = self._strategy.front(history) or history.front(math.nan)
            ranked = [front[i].candidate for i in spread_order(len(front))] + ranked
        elif ranked and (answer := self._strategy.recommend(history)):
            ranked = [history.candidate(answer.point), *ranked]
        return [each.point for each in dict.fromkeys(ranked)]


def _leaves_time(history: RunHistory) -> bool:
    deadline, leader = history.deadline, history.leader()
    return deadline is None or leader is None or deadline.can_finish(leader, history)
