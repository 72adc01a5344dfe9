"""Pure random search (survey section 3.1.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import Method, MethodInfo, Problem, Query, RunHistory, Strategy
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array


@dataclass
class RandomSearch(Method):
    """Evaluate random feasible points, none of them twice, and keep the best.

    Parameters
    ----------
    sobol : bool, default=True
        Draw from a scrambled Sobol sequence, which leaves smaller gaps than independent draws.

    References
    ----------
    Brooks (1958), "A discussion of random methods for seeking maxima". Survey section 3.1.1. Also
    known as pure random search, as in `RandomizedSearchCV`.
    """

    info = MethodInfo(
        "random-search",
        "randomized",
        categorical=True,
        needs_bounds=True,
        several_objectives=True,
        measured_constraints=True,
    )

    sobol: bool = True

    def default_budget(self, problem: Problem) -> int:
        return 100 * problem.n

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Draws(explore(problem, rng, sobol=self.sobol), problem.n_samples or 1)


class _Draws(Strategy):
    def __init__(self, points: Iterator[Array], n_samples: int) -> None:
        self._draws = ((point, sample) for point in points for sample in range(n_samples))

    def propose(self, history: RunHistory) -> Query | None:
        for point, sample in self._draws:
            candidate = history.candidate(point)
            if not candidate.asked(sample):
                return Query(candidate, sample)
        return None
