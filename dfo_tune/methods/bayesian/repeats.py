"""When `bayes` may evaluate a point again, where samples are endless."""

import math

import numpy as np

from dfo_tune.methods.base import Problem, Query, RunHistory

# Some repeats tell noise from roughness. Discrete losses can agree by chance, so there are several.
NOISE_CHECKS, _CHECK_INTERVAL = 2, 20
_NUDGE = 1e-5  # As a share of a range: far below the steps of the search.
_JUMP = 0.02  # Of a loss's distance from the median. Over a nudge, only noise changes it so much.


def may_repeat(problem: Problem, history: RunHistory) -> bool:
    """Say whether a repeat might tell more than a new point.

    Among real variables there is always a new point nearby. It averages the noise out as well as a
    repeat would, and shows the slope too. Only repeats show how shared seeds differ, though.
    """
    if history.noise_seen and (problem.space.size < math.inf or problem.noise == "seeded"):
        return True
    checks = NOISE_CHECKS + len(history.results) // _CHECK_INTERVAL
    return (problem.noise_declared or history.noise_seen) and history.n_repeats < checks


def probe_for(repeat: Query, problem: Problem, history: RunHistory) -> Query | None:
    """Give a repeat that would test the noise, unless there may be no noise at all.

    Then a close neighbour goes first, and the repeat follows only if their losses differ.
    """
    if problem.noise_declared or history.noise_seen:
        return repeat
    original, space = repeat.candidate, problem.space
    inwards = np.where(2 * original.point < space.lower + space.upper, _NUDGE, -_NUDGE)
    neighbour = history.candidate(original.point + inwards * (space.upper - space.lower))
    if neighbour is original or history.n_repeats:
        return None
    if not neighbour.losses:
        return None if neighbour.n_asked else Query(neighbour, 0)
    median = np.median([outcome.loss for _, outcome in history.results])
    return (
        repeat
        if abs(neighbour.mean - original.mean) > _JUMP * abs(original.mean - median)
        else None
    )
