"""The errors of an answer's means, given all that the run has seen of the noise."""

import math
from collections.abc import Sequence
from statistics import median
from weakref import WeakKeyDictionary

import numpy as np

from dfo_tune.methods.base import Candidate, RunHistory
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.numerics.statistics.tails import MISS, Estimate, Tails, student
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_LATEST, _MOST_ENTRIES = 5000, 2**21  # The results that are read, and their points' coordinates.
_LAG = 64  # While a run goes on, its tails are read again each time it has grown by 1 / 64.
_FEW = 100  # With more samples of its own, a point's standard error needs no second opinion.
_FEW_TRAININGS = 10  # With fewer fresh ones, the repeats of a race tell more than the outliers do.

_Reading = tuple[Tails, list[Candidate]] | None
_READINGS = WeakKeyDictionary[RunHistory, dict[int, tuple[object, _Reading]]]()  # By objective.


def fresh_estimate(
    candidate: Candidate, losses: Sequence[float], history: RunHistory, problem: Problem
) -> Estimate:
    """Estimate a mean from finite losses that had no part in choosing the candidate."""
    if _is_short(problem, len(losses)) and (estimate := _by_repeats(candidate, losses, history)):
        return estimate
    if len(losses) > 1 and (tails := tails_around(candidate, history, problem)):
        return tails.estimate(np.array(losses))
    return student(*mean_and_stderr(losses), len(losses) - 1)


def _is_short(problem: Problem, n_samples: int) -> bool:
    return problem.curves and n_samples < _FEW_TRAININGS


def _by_repeats(own: Candidate, losses: Sequence[float], history: RunHistory) -> Estimate | None:
    """Give Student's interval, with the deviation of all its seeds or that of a typical rival's.

    Only lucky trainings finish, so a regression on them says little of the noise. A repeat does.
    """
    repeated = {each: each.n_successes for each in history.scored if each.n_successes > 1}
    deviations = {
        each: mean_and_stderr(each.losses.values())[1] * n**0.5 for each, n in repeated.items()
    }
    if own not in repeated or not (most := max(deviations[own], median(deviations.values()))):
        return None
    freedom = sum(repeated.values()) - len(repeated)
    return student(mean_and_stderr(losses)[0], most / math.sqrt(len(losses)), freedom)


def methods_estimates(members: list[ParetoPoint], history: RunHistory, problem: Problem) -> Array:
    """Complete a method's own estimates. Give an `Estimate` for each member and objective.

    The same results chose the members, so an interval holds for all that could have been chosen.
    """
    table = np.empty((len(members), problem.outputs.objectives, len(Estimate._fields)))
    miss, endless = MISS / max(len(history.scored), 1), problem.n_samples is None
    for i, j in np.ndindex(table.shape[:2]):
        candidate, values, stderrs = members[i]
        estimate = student(values.item(j), stderrs.item(j), history.n_results - 1, miss)
        exact = not (estimate.stderr or (endless and history.noise_seen))
        if estimate.high < math.inf and not exact:
            middle = members[len(members) // 2].candidate
            tails = tails_around(middle, history, problem, j) if endless else None
            estimate = tails.widen(estimate) if tails else estimate
            if 1 < candidate.n_successes <= _FEW:
                own = np.array([_loss(candidate, each, j) for each in candidate.losses])
                own = own[own < math.inf]
                plain = student(*mean_and_stderr(own), len(own) - 1)
                estimate = estimate.covering(plain)
        table[i, j] = estimate
    return table


def suspects(
    finalist: Candidate, history: RunHistory, problem: Problem, n_samples: int
) -> list[Candidate]:
    """Give the points whose outliers matter to the finalist's mean, if they are noise."""
    if _is_short(problem, n_samples):
        return []
    if (reading := _read(finalist, history, problem, 0, history.n_results)) is None:
        return []
    return [reading[1][row] for row in reading[0].suspects(n_samples)]


def tails_around(
    centre: Candidate, history: RunHistory, problem: Problem, objective: int = 0
) -> Tails | None:
    """Give the tails near a point. A callback may ask at each step, so they are kept a while."""
    count = history.n_results
    if history.remaining >= 1 or history.pending:
        count -= count % 2 ** max((count // _LAG).bit_length() - 1, 0)
    kept, key = (
        _READINGS.setdefault(history, {}),
        (centre, count, len(history.results) - history.n_results),
    )
    if objective not in kept or kept[objective][0] != key:
        kept[objective] = key, _read(centre, history, problem, objective, count)
    return reading[0] if (reading := kept[objective][1]) else None


def _read(
    centre: Candidate, history: RunHistory, problem: Problem, objective: int, count: int
) -> _Reading:
    """Regress on the latest of the first `count` results. Give each row's candidate too."""
    end = max(count - history.n_results + len(history.results), 0)
    first = max(end - min(_LATEST, _MOST_ENTRIES // max(problem.n, 1)), 0)
    queries = [query for query, outcome in history.results[first:end] if outcome.loss < math.inf]
    if len(queries) < 2:
        return None
    losses = np.array([_loss(*query, objective) for query in reversed(queries)])
    candidates, samples = zip(*reversed(queries), strict=True)
    numbers: dict[Candidate, int] = {}
    places = np.array([numbers.setdefault(each, len(numbers)) for each in candidates])
    least, most = np.full((2, len(numbers)), math.nan)
    np.fmin.at(least, places, repeated := np.where(np.bincount(places)[places] > 1, losses, np.nan))
    np.fmax.at(most, places, repeated)
    offsets = np.array([each.point for each in candidates]) - centre.point
    offsets /= np.abs(offsets).mean(axis=0) + np.finfo(float).tiny  # Variables have any units.
    rows = np.square(offsets).sum(axis=1).argsort(kind="stable")
    if problem.noise == "seeded":  # A seed's luck counts once, where it is nearest.
        rows = rows[np.sort(np.unique(np.array(samples)[rows], return_index=True)[1])]
    tails = Tails(offsets[rows], losses[rows], least[places[rows]], most[places[rows]])
    return tails, [candidates[row] for row in rows]


def _loss(candidate: Candidate, sample: int, objective: int) -> float:
    loss = candidate.losses[sample]
    return (
        float(candidate.vectors[sample][objective])
        if objective and candidate.vectors and loss < math.inf
        else loss
    )
