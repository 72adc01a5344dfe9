"""The test of a run's answer: of divergence, of its real variables, and of its discrete ones."""

import math

import numpy as np

from dfo_tune.engine.convergence.newton_step import try_newton_step
from dfo_tune.engine.convergence.stationarity import MOST_PAIRED, is_tied, stationarity_test
from dfo_tune.engine.convergence.verdict import Verdict
from dfo_tune.methods.base import Problem, RunHistory, Steps, evaluate
from dfo_tune.methods.base.endings import DIVERGED, FLAT, NOT_SMOOTH, STALLED, UNTESTED
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.constrained.sqp_descent import SQPDescent
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.parts.scaling import LARGEST
from dfo_tune.methods.parts.sections import section, sizes
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array

_ROUNDS = 4  # Each ends with a Newton step, so a few finish a descent that was nearly done.
_FAR = 1e6  # In units of a variable's scale. Rounding begins to swallow a method's last steps.
_FURTHER = 4.0  # The factor by which a move beyond such an answer grows.
_BLOCK = 100  # Variables that are tested together, where only bounds tie them.
_MOST_TIED = 100  # Variables under constraints, past which the linear algebra takes too long.
_FEW = 10  # Real variables, which are searched again at each discrete neighbour.
_FREE_TEST = 300  # Evaluations. A test that needs more may at most double the cost of the run.
_FREE_PAIRS = 30  # Likewise for twice the pairs of variables, which give a whole Hessian.


def examine(
    problem: Problem, history: RunHistory, claim: str, tolerance: float, units: Array
) -> Steps[str]:
    """Give back a method's claim if it holds at the best point, or else the reason why not.

    The `units` are those in which the method ran.
    """
    if (yield from _diverges(problem, history)):
        return DIVERGED
    n, spent = int(problem.space.real.sum()), history.n_results // (problem.n_samples or 1)
    if 3 * n > max(spent, _FREE_TEST) or (n > _MOST_TIED and is_tied(problem)):
        return UNTESTED.format(f"that would cost too much in {n:,} variables")
    for _ in range(_ROUNDS):
        verdict = yield from _test_reals(
            problem, history, tolerance, units, pairs=n * (n - 1) <= max(spent, _FREE_PAIRS)
        )
        if verdict is Verdict.STATIONARY or (
            verdict is Verdict.FLAT and _may_be_flat(problem, history)
        ):
            return STALLED if (yield from _has_better_neighbour(problem, history)) else claim
        if verdict is not Verdict.IMPROVED:
            break
    return {Verdict.FLAT: FLAT, Verdict.NOT_SMOOTH: NOT_SMOOTH}.get(verdict, STALLED)


def _best(history: RunHistory) -> Array:
    assert history.best is not None
    return history.best.point


def _may_be_flat(problem: Problem, history: RunHistory) -> bool:
    """Say whether the task lies elsewhere: in discrete variables, or in meeting the constraints."""
    constant = all(each.mean == history.best_loss for each in history.scored if each.n_successes)
    return not problem.space.continuous or (constant and is_tied(problem))


def _diverges(problem: Problem, history: RunHistory) -> Steps[bool]:
    """Say whether the loss never rises beyond a far answer, or is past any meaningful size."""
    x = _best(history)
    move = (x - problem.x0) * (np.abs(x - problem.x0) > _FAR)
    while move.any():
        beyond = problem.project(x + move)
        (loss,) = yield from evaluate([beyond])
        blocked = (beyond - x).dot(move) < move.dot(move) / 2 or history.candidate(beyond).violation
        if blocked or loss > history.best_loss:
            break
        if diverged(beyond):
            return True
        move *= _FURTHER
    values = [outcome.value for _, outcome in history.results]
    first = next(filter(math.isfinite, values), 0.0)
    return -math.inf in values or history.best_loss < -LARGEST * max(abs(first), 1)


def _test_reals(
    problem: Problem, history: RunHistory, tolerance: float, scales: Array, *, pairs: bool
) -> Steps[Verdict]:
    """Give the worst verdict on any block of the real variables, and then on many together."""
    reals, verdicts = np.flatnonzero(problem.space.real), [Verdict.STATIONARY]
    size = len(reals) if is_tied(problem) else _BLOCK
    few, parabolas, floor = len(reals) <= MOST_PAIRED, np.zeros((3, problem.n)), 0.0
    evaluator = ResponseEvaluator(problem)  # All see the loss in one unit.
    for first in range(0, len(reals), size or 1):
        x, free = _best(history), reals[first : first + size]
        units = sizes(problem, x, scales)
        part, lift = section(problem, x, free, units)
        test = stationarity_test(part, evaluator, few=few)
        steps = test.run(tolerance / units[free].min(), pairs=pairs, whole=len(free) == len(reals))
        verdicts.append((yield from map_points(lift, steps)))
        if test.floor and not (few or is_tied(problem)):
            parabolas[:, free], floor = test.parabolas(), floor + test.floor
            parabolas[0, free] *= units[free]
    if floor and max(verdicts) <= Verdict.FLAT:
        verdicts.append(
            (yield from try_newton_step(problem.space, evaluator.read, x, parabolas, floor))
        )
    return max(verdicts)


def _has_better_neighbour(problem: Problem, history: RunHistory) -> Steps[bool]:
    """A neighbour may need other real variables, so those are searched too, if tied or few."""
    lattice, answer, x = Lattice(problem.space), history.best, _best(history)
    few = 0 < problem.space.real.sum() <= _FEW
    if (few or is_tied(problem)) and not problem.space.continuous:
        descent = SQPDescent(problem)
        yield from descent.extended_poll((x, (yield from descent.evaluator.read([x]))[0]))
    elif nodes := lattice.neighbours(lattice.node(x)):
        yield from evaluate(map(lattice.point, nodes))
    return history.best is not answer
