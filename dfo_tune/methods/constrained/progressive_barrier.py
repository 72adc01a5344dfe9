"""Mesh adaptive direct search with a progressive barrier (survey section 7.2)."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Method, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.incumbents import Incumbents, Trial
from dfo_tune.methods.constrained.model_step import model_step
from dfo_tune.methods.direct.mads import MADS, along_bounds, mesh_cells
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, first_step, negligible
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.parts.stages import check_inner, solve_stage, staged
from dfo_tune.numerics.geometry.directions import householder_basis
from dfo_tune.numerics.surrogates.scattered_model import ScatteredModel
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array

_CRAWL = 0.95  # Of the threshold. Steps that leave more could take thousands of polls to close it.
# The next three were chosen on Hock and Schittkowski's problems.
_FINER = 2**10  # Than the mesh of MADS, on which rounding would often break an equality.
_CORRECTIONS = 3  # Steps back to the constraints, after a search has ended outside them.
_CORRECTION_RADIUS = 4.0  # In distances to the constraints, which leaves room to lower the loss.
_ALLOWANCE = 5  # Times n + 1 evaluations, for a search by the user's method.


@dataclass(kw_only=True)
class ProgressiveBarrier(StepOptions, Algorithm):
    """Poll about a feasible and an infeasible incumbent, under a falling limit on the violation.

    It may start infeasible, and needs no smoothness. Without measured or `Relaxable` constraints
    it is `MADS`. It takes each value as exact: under noise, use `SNOWPAC` or `ExtremeBarrier`.

    Parameters
    ----------
    method : method object, optional
        A sequential method, such as `NelderMead()`, that makes a short search before each poll.
        By default the search is a step on quadratic models of the loss and the constraints.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    The incumbents, the three kinds of iteration and the threshold are the paper's. The directions
    are those of `MADS`, and the poll includes the neighbours in each discrete variable. Each
    constraint's violation is divided by its first slope, and the incumbent with the lower loss
    gets the full poll. If that is the infeasible one at the end, the threshold drops to zero, and
    the polls go on about the feasible one. Once there is a feasible point, an iteration that barely
    lowers the threshold counts as unsuccessful.

    References
    ----------
    Audet and Dennis (2009), "A progressive barrier for derivative-free nonlinear programming".
    Survey section 7.2. Also known as MADS-PB.
    """

    info = MethodInfo(
        "progressive-barrier",
        "constrained",
        measured_constraints=True,
        relaxes=True,
        max_variables=200,
    )

    method: Method | None = None

    def check(self) -> None:
        super().check()
        check_inner(self.method, self.info.name)

    def objection(self, problem: Problem) -> str | None:
        if self.method and (theirs := self.method.objection(problem.bare(problem.space.lower))):
            return f"searches with {self.method.info.name}, which {theirs}"
        return super().objection(problem)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        if not problem.outputs.constraints:
            plain = staged(self.method or MADS(), self.step, self.tolerance)
            return (yield from plain.run(problem, rng))
        frame = _Frame(problem, first_step(self.step, problem.space), self.method, rng)
        yield from frame.open()
        while not diverged(x := frame.incumbents.centres()[0].x):
            if not negligible(frame.step, x, self.tolerance):
                yield from frame.iterate()
            elif not frame.close_barrier():
                return CONVERGED
        return DIVERGED


class _Frame:
    """The incumbents, the step that they share, and a model around the primary one."""

    def __init__(
        self, problem: Problem, step: float, method: Method | None, rng: Generator
    ) -> None:
        self._problem, self._method, self._rng = problem, method, rng
        self._evaluator, self._lattice = ResponseEvaluator(problem), Lattice(problem.space)
        self.step = self._first_step = step
        self._radius = 2 * step  # Of the search.
        self.incumbents = Incumbents()
        self._trials: list[Trial] = []  # Of this iteration.
        self._learnt: set[bytes] = set()

    def open(self) -> Steps[None]:
        """Evaluate the start, and a step each way along each axis to measure the slopes."""
        problem = self._problem
        x, response = yield from self._evaluator.working_start(self.step, self._rng)
        points = self._placed(x + self.step * along_bounds(np.eye(problem.n), x, 0, problem.space))
        responses = yield from self._evaluator.read(points)
        rises = np.abs(responses[responses[:, 0] < math.inf] - response).max(axis=0, initial=0)
        self._slopes = np.where(rises > 0, rises, 1.0)[1:]
        self._model = ScatteredModel(x, response, curved=True)
        self.incumbents.update([self._trial(x, response)])
        self._trials = list(map(self._trial, points, responses))
        self._update()

    def iterate(self) -> Steps[None]:
        """Search, and poll if that gains nothing.

        A dominating iteration doubles the step if it moved that far, an improving one keeps it,
        and an unsuccessful one halves it. Once a point is feasible, so does one that barely lowers
        the threshold.
        """
        incumbents, (primary, *_) = self.incumbents, self.incumbents.centres()
        length = yield from (self._search_by_method if self._method else self._search)(primary)
        if not any(map(incumbents.gains, self._trials)):
            yield from self._try(self._poll())
            length = self.step
        dominating, before = any(map(incumbents.dominates, self._trials)), incumbents.threshold
        improving = any(map(incumbents.improves, self._trials))
        self._update()
        if dominating:
            self.step *= 2 if length >= self.step else 1
        elif not improving or (incumbents.feasible and incumbents.threshold > _CRAWL * before):
            self.step /= 2

    def close_barrier(self) -> bool:
        """Leave an infeasible primary centre for the feasible one, if there are both."""
        primary, *others = self.incumbents.centres()
        if not (primary.violation and others):
            return False
        self.incumbents.lower_threshold(0.0)
        self.step = min(math.dist(primary.x, others[0].x), self._first_step)
        self._update()
        return True

    @property
    def _cells(self) -> int:
        return _FINER * mesh_cells(self.step, self._first_step)

    def _poll(self) -> Array:
        """Give 2 n points about the primary centre, and an opposite pair about the secondary."""
        (primary, *others), lattice = self.incumbents.centres(), self._lattice
        basis = np.round(householder_basis(self._problem.n, self._rng) * self._cells) / self._cells
        moves = self.step * along_bounds(basis, primary.x, self.step, self._problem.space)
        pairs = [each.x + sign * moves[0] for each in others for sign in (1, -1)]
        neighbours = map(lattice.point, lattice.neighbours(lattice.node(primary.x)))
        return np.array([*primary.x + moves, *pairs, *neighbours])

    def _search(self, centre: Trial) -> Steps[float]:
        """Try the model's step, and correct one that ends lower but outside. Give its length."""
        model, radius = copy(self._model), max(self._radius, self.step)
        (trial,) = yield from self._try(self._model_step(model, radius, centre))
        length, before = math.dist(trial.x, centre.x), math.inf
        with suppress(np.linalg.LinAlgError):
            for _ in range(_CORRECTIONS):
                closing = 0 < trial.violation <= before / 2 and trial.loss < centre.loss
                if not closing or self.incumbents.dominates(trial):
                    break
                model.learn(trial.x, trial.response, radius, centre=True)
                slopes = np.linalg.norm(model.taylor.slopes[1:], axis=1)
                gaps = self._evaluator.excess(trial.response) / np.where(slopes, slopes, math.inf)
                reach, before = min(_CORRECTION_RADIUS * math.hypot(*gaps), radius), trial.violation
                (trial,) = yield from self._try(self._model_step(model, reach, centre))
        gained = any(
            self.incumbents.dominates(each) or each.violation < centre.violation
            for each in self._trials
        )
        self._radius = max(2 * length * gained, radius / 2)
        return length

    def _model_step(self, model: ScatteredModel, radius: float, centre: Trial) -> Array:
        """Give a row for the mesh point nearest to the model's minimum in the real variables."""
        equal, spacing = self._evaluator.equal, self.step / self._cells
        local = model.taylor.along(axes := np.diag(np.where(self._lattice.real, radius, 0.0)))
        rounding = np.abs(model.taylor.slopes).sum(axis=1) * spacing / 2  # The most that it adds.
        local = local._replace(values=local.values + rounding * np.append(False, ~equal))
        x = model_step(self._problem, model.x, axes, local, equal)
        return centre.x + spacing * np.round((x[None] - centre.x) / spacing)

    def _search_by_method(self, centre: Trial) -> Steps[float]:
        """Lower the violation, or from a feasible centre the loss, with the user's method."""

        def merits(points: Array) -> Steps[Array]:
            trials = yield from self._try(points)
            if centre.violation:
                return np.array([each.violation for each in trials])
            return np.array([math.inf if each.violation else each.loss for each in trials])

        assert self._method is not None
        start = centre.x, self.step, self.step / self._cells
        best = yield from solve_stage(
            self._method, self._problem, merits, *start, self._rng, _ALLOWANCE
        )
        return math.dist(best.x, centre.x)

    def _placed(self, points: Array) -> Array:
        return self._problem.space.snap(self._problem.project(points))

    def _try(self, points: Array) -> Steps[list[Trial]]:
        points = self._placed(points)
        trials = list(map(self._trial, points, (yield from self._evaluator.read(points))))
        self._trials += trials
        return trials

    def _trial(self, x: Array, response: Array) -> Trial:
        return Trial(x, response, math.hypot(*self._evaluator.excess(response) / self._slopes))

    def _update(self) -> None:
        """End an iteration: move the incumbents, and the model with the primary one."""
        trials, self._trials = self._trials, []
        self.incumbents.update(trials)
        centre, radius = self.incumbents.centres()[0], max(self._radius, self.step)
        try:
            if (centre.x != self._model.x).any():
                self._model.learn(centre.x, centre.response, radius, centre=True)
            self._learnt.add(centre.x.tobytes())
            for each in trials:
                if each.loss < math.inf and each.x.tobytes() not in self._learnt:
                    self._learnt.add(each.x.tobytes())
                    self._model.learn(each.x, each.response, radius, centre=False)
        except np.linalg.LinAlgError:
            self._model = ScatteredModel(centre.x, centre.response, curved=True)
