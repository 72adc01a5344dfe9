"""Bayesian optimization, one sample at a time (survey section 8.3).

Expected improvement (Jones, Schonlau and Welch 1998) per evaluation, on a process that models
single samples as Swersky, Snoek and Adams (2013) model the folds of a cross-validation.
"""

import math
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import Method, MethodInfo, Problem
from dfo_tune.methods.bayesian.screening import Screening
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune.methods.bayesian.timed_search import TimedSearch
from dfo_tune.methods.bayesian.training_search import TrainingSearch

_ORDERED_WORKERS = 8  # With more, the slowest of the open evaluations would idle half of them.
_DESIGN_EXTRA, _LARGEST_DESIGN = 4, 10  # Even in many variables, the model soon beats chance.


@dataclass
class Bayes(Method):
    """Model the losses, and make the evaluation that promises the most improvement.

    A step tries a new point on one sample, or a promising point on one more. Where samples are
    finite, as folds are, only a point that has all of them can win. The last fifth of the
    budget therefore measures improvement from the best such point.

    High losses are compressed, so that bad places do not blur the model of good ones. In a run of
    more than 100 evaluations, a lone objective's endless noise may prove large or have outliers.
    The search then replicates a dozen points at a time and models their plain means.

    Where evaluations are trainings with learning curves, it stops the hopeless ones early. If their
    losses are erratic, it screens settings from all over the space, stops those that fall behind
    the median, and gives the last trainings to more seeds of the finalists.

    Parameters
    ----------
    n_initial : int, optional
        The points to try before the model takes over. The default is four more than there are
        variables, but at most 10 and at most a third of the budget.
    ordered : bool, optional
        Whether results are taken in the order asked. A seed then repeats a parallel run, but a slow
        evaluation can idle the other workers. By default they are, with up to 8 workers.

    References
    ----------
    Jones, Schonlau and Welch (1998), "Efficient global optimization of expensive black-box
    functions". Survey section 8.3. Also known as Bayesian optimization, efficient global
    optimization (EGO) or GP-EI.
    """

    info = MethodInfo(
        "bayes",
        "global_search",
        noise=True,
        categorical=True,
        needs_bounds=True,
        max_variables=200,
        several_objectives=True,
        measured_constraints=True,
    )

    n_initial: int | None = None
    ordered: bool | None = None

    def check(self) -> None:
        if self.n_initial is not None:
            check_count("n_initial", self.n_initial)

    def asynchronous(self, n_workers: int) -> bool:
        return n_workers > _ORDERED_WORKERS if self.ordered is None else not self.ordered

    def default_budget(self, problem: Problem) -> int:
        return max(100, 20 * problem.n)

    def start(self, problem: Problem, rng: Generator) -> BayesSearch:
        known = len(problem.starts) + len(problem.prior.portfolio)
        wanted = known if problem.prior.trend else min(problem.n + _DESIGN_EXTRA, _LARGEST_DESIGN)
        affordable = max(2, min(wanted, (problem.budget or math.inf) / 3))
        n_initial = int(self.n_initial or affordable)
        if problem.timed:
            return (Screening if problem.prior.rescale else TimedSearch)(problem, rng, n_initial)
        if problem.curves:
            return TrainingSearch(problem, rng, n_initial)
        return BayesSearch(problem, rng, n_initial, first_fit=n_initial)
