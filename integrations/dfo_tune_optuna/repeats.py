"""Telling noise from ruggedness, which only settings that are equal, or nearly so, can do."""

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.special import ndtr, softmax

from dfo_tune.methods.base import Candidate, Problem, Query, RunHistory
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.types import Array

_NUDGE, _NEAR = 1e-9, 2e-5  # Shares of a range: our step to a near repeat, and the most for one.
_NEGLIGIBLE = 1e-4  # The share of the values' spread that a slope may explain over such a step.
_FIRST_TEST, _TEST_INTERVAL, _MOST_TESTS = 12, 4, 3  # In trials.
_DOUBT = 0.05  # A test is due if the model puts the least value up by this share of the spread.
# The shares of the variance about a model that may be noise, and their prior probabilities.
_SHARES = np.array([0, *np.geomspace(1e-4, 0.5, 10), 1])
_PRIOR = np.array([0.25, *[0.025] * 10, 0.5])
_EXACT = 0.99  # The probability of no noise from which that is taken as shown.
_NOISY, _MUCH = 0.7, _SHARES > 0.1  # Likewise of so much noise that the model's estimates stand.
_SURELY_FEASIBLE = np.log(0.9)


class Repeats:
    """A history's successful results, and the `gaps` within each pair of near or exact repeats."""

    def __init__(self, history: RunHistory, problem: Problem) -> None:
        sound = [(query, outcome) for query, outcome in history.results if outcome.loss < np.inf]
        numbers: dict[Candidate, int] = {}
        self._owners = np.array([numbers.setdefault(q.candidate, len(numbers)) for q, _ in sound])
        self._candidates, self._n = list(numbers), problem.outputs.objectives
        self._outputs = np.array([outcome.vector(problem.outputs) for _, outcome in sound])
        self.least = self._outputs[:, : self._n].min(axis=0)
        points = np.array([query.candidate.point for query, _ in sound])
        nearest = KDTree(points).query(points, k=2, distance_upper_bound=_NEAR, p=np.inf)[1]
        pairs = {(min(i, j), max(i, j)) for i, row in enumerate(nearest.tolist()) for j in row}
        ends = np.array([(i, j) for i, j in pairs if i < j < len(sound)], int).reshape(-1, 2).T
        with np.errstate(invalid="ignore", over="ignore"):  # A constraint may be infinite.
            self.gaps = np.nan_to_num(np.abs(np.subtract(*self._outputs[ends])))
            self.spreads = np.subtract(*np.quantile(self._outputs, [0.75, 0.25], axis=0))
        self.agree = (self.gaps <= _NEGLIGIBLE * self.spreads).all(axis=0) & bool(len(self.gaps))

    def front(self, model: Posteriors) -> list[ParetoPoint] | None:
        """Give the best settings, unless all the objectives are noisy, and the model's stand."""
        # In a long study the model drops some settings, for each of which the nearest stands.
        nearest = KDTree([each.point for each in model.rows]).query(
            [each.point for each in self._candidates]
        )[1]
        rows = np.array(list(model.rows.values()))[nearest]
        parts = [self._estimate(i, *each.estimate(rows)) for i, each in enumerate(model._models)]
        means, stderrs, noisy = map(np.transpose, zip(*parts, strict=True))
        if noisy.all():
            return None
        met = np.array([not each.violation for each in self._candidates])
        sure = met & model.feasible[rows] & (model.log_feasibility(rows) >= _SURELY_FEASIBLE)
        allowed = np.flatnonzero(sure if sure.any() and not self.agree[self._n :].all() else met)
        best = allowed[nondominated(means[allowed])]
        return [ParetoPoint(self._candidates[i], means[i], stderrs[i]) for i in best]

    def _estimate(self, column: int, smooth: Array, errors: Array) -> tuple[Array, Array, bool]:
        """Give the means of one objective, their errors, and whether it has proved noisy.

        If a share w of the variance about the model is noise, the rest belongs to each setting. The
        mean of a setting's n results then moves towards the model by (w / n) / (w / n + 1 - w).
        """
        values, owners = self._outputs[:, column], self._owners
        residuals = (values - smooth[owners])[values <= np.quantile(values, 0.5, method="lower")]
        scatter = linalg.norm(residuals / np.sqrt(len(residuals))) or np.finfo(float).tiny
        chances = _share_probabilities(self.gaps[:, column], values, scatter)
        counts, w = np.bincount(owners), _SHARES[:, None]
        own = np.bincount(owners, values / counts[owners]).astype(float)
        if chances[0] > _EXACT:
            return own, 0 * own, False
        if chances[_MUCH].sum() > _NOISY:
            return smooth, errors, True
        pulls = w / counts / (w / counts + 1 - w)
        pull = chances @ pulls
        within = np.hypot(
            errors * np.sqrt(chances @ pulls**2), scatter * np.sqrt(chances @ (pulls * (1 - w)))
        )
        between = np.abs(smooth - own) * np.sqrt(chances @ (pulls - pull) ** 2)
        return own + pull * (smooth - own), within + between, False


def _share_probabilities(gaps: Array, values: Array, scatter: float) -> Array:
    """Give the posterior probability of each of `_SHARES`, from the gaps within repeats."""
    steps = np.diff(np.sort(values))
    # Values that tie elsewhere too are coarse, so that repeats may agree by chance.
    coarse = np.count_nonzero(steps == 0) > np.count_nonzero(gaps == 0)
    width = max(coarse * steps[steps > 0].min(initial=scatter) / scatter / 2, _NEGLIGIBLE)
    deviations = np.sqrt(2 * _SHARES + _NEGLIGIBLE**2)[:, None]
    with np.errstate(over="ignore"):
        upper, lower = (ndtr((end - gaps / scatter) / deviations) for end in (width, -width))
    chances = np.maximum(upper - lower, np.finfo(float).tiny)
    return softmax(np.log(_PRIOR) + np.log(chances).sum(axis=1))


def near_repeat(search: BayesSearch, history: RunHistory, problem: Problem) -> Query | None:
    """Give a setting next to the best, if the model sees noise that no repeat has shown."""
    n = len(history.results)
    if n < _FIRST_TEST or n % _TEST_INTERVAL or history.noise_seen or problem.space.size < np.inf:
        return None
    if not any(each.n_successes for each in history.scored):
        return None
    repeats, n = Repeats(history, problem), problem.outputs.objectives
    if repeats.agree[:n].all() or len(repeats.gaps) >= _MOST_TESTS:
        return None
    front = search.front(history) or []
    least = np.min([member.values for member in front], axis=0, initial=np.inf)
    if not front or (least - repeats.least <= _DOUBT * repeats.spreads[:n]).all():
        return None
    point = front[len(front) // 2].candidate.point
    near = history.candidate(problem.space.snap(point + np.where(point < 0.5, _NUDGE, -_NUDGE)))
    return None if near.n_asked else Query(near, 0)
