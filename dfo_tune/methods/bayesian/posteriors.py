"""The posteriors at one moment: which points are best, and which are feasible."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr

from dfo_tune.methods.base import Candidate
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.methods.bayesian.output_model import ConstraintModel, LossModel
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs
from dfo_tune.numerics.gaussian_process.posterior import Sites
from dfo_tune.numerics.pareto.dominance import count_dominators, nondominated
from dfo_tune.types import Array, Indices, Mask

# An optimum tends to lie on a constraint, where an answer chosen at even odds often breaks it.
_SURELY_FEASIBLE = 0.9


class Posteriors:
    """The posteriors of all the outputs, on their warped scales.

    Attributes
    ----------
    candidates : list
        For each row of the model, its candidate.
    means : ndarray
        For each row, the objectives' means.
    feasible : ndarray
        For each row, whether both its results and the model say that the constraints hold.
    order : ndarray
        The rows from best to worst: the feasible ones first, then the least infeasible. Rows
        from before the end of a training come last.
    rows : dict
        For each candidate, one of its rows, in that order.
    n_results : int
        The number of rows that are not pending. They come first, in the order of their results.
    """

    def __init__(
        self,
        candidates: list[Candidate],
        objectives: Sequence[LossModel],
        constraints: Sequence[ConstraintModel],
        pending: Inputs | None,
    ) -> None:
        self.candidates, self._models = candidates, objectives
        self.objectives = [model.posterior(pending) for model in objectives]
        self._constraints = [(model, model.posterior(pending)) for model in constraints]
        self.means = np.column_stack([posterior.means for posterior in self.objectives])
        excess = np.zeros(len(candidates))
        for model, posterior in self._constraints:
            excess += model.excess(posterior.means)
        self.feasible = excess == 0
        ranks: Array | Indices = self.means[:, 0]
        if len(objectives) > 1:
            ranks = count_dominators(np.where(self.feasible[:, None], self.means, math.inf))
        self.order = np.lexsort((ranks, excess, self.objectives[0].inputs.remaining > 0))
        self.rows = {candidates[row]: row for row in self.order.tolist()}
        self.n_results = len(candidates) - (0 if pending is None else len(pending))

    def log_feasibility(self, sites: Sites) -> Array:
        """Give the logarithm of the chance that all the constraints hold."""
        total = np.zeros(len(sites))
        for model, posterior in self._constraints:
            mean, variance = posterior.at(sites)
            chances = log_ndtr(-mean / np.sqrt(variance))
            if model.exact and sites.ndim == 1:
                chances = np.where(self.feasible[sites], 0.0, -math.inf)
            total += chances
        return total

    def beside_failure(self, features: Array) -> Mask:
        """Mark the new points whose nearest result is a failure."""
        failed = np.array([each.failed for each in self.candidates[: self.n_results]])
        if not failed.any():
            return np.zeros(len(features), bool)
        return failed[self.objectives[0].correlations(features)[:, : len(failed)].argmax(axis=1)]

    def leaders(self, rows: Indices) -> Indices:
        """Give those of some rows that no other betters, sorted by the first objective."""
        return rows[nondominated(self.means[rows])]

    def front(self, viable: Callable[[Candidate], bool]) -> list[ParetoPoint]:
        """Give the best viable candidates with their estimates. One objective has one."""
        rows = np.array([row for each, row in self.rows.items() if viable(each)], np.intp)
        if not len(rows):
            return []
        feasible = self.feasible[rows] & [not self.candidates[row].violation for row in rows]
        sure = feasible & (self.log_feasibility(rows) >= math.log(_SURELY_FEASIBLE))
        rows = self.leaders(
            rows[sure] if sure.any() else rows[feasible] if feasible.any() else rows[:1]
        )
        values, stderrs = np.stack([model.estimate(rows) for model in self._models], axis=-1)
        candidates = [self.candidates[row] for row in rows]
        return list(map(ParetoPoint, candidates, values, stderrs))
