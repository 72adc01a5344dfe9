"""Whether a time limit calls for fewer rows and splits, as fits on a part of the rows show."""

import math
from dataclasses import replace
from typing import Any

from dfo_tune.methods.base.deadline import Deadline
from dfo_tune_sklearn.boosting.curves import Allowance
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import Stages, find_stages
from dfo_tune_sklearn.fits import FitRequest, Fitter
from dfo_tune_sklearn.pipelines import last_step
from dfo_tune_sklearn.resources import Subsets
from dfo_tune_sklearn.splits import positions

MANY_ROWS = 40_000  # In a training split. A sixteenth of fewer would rank the candidates poorly.
# As shares of the time limit. The first two are what the start takes on all splits and the refit.
_FEWER_ROWS, _FEWER_SPLITS = 0.15, 0.5
_LONGEST_PROBE = 0.04
_TEST_ROWS = 20_000  # The splits that remain hold this many, for a score as steady as usual.
_ALIKE = 0.9  # A split stands for others only if it trains on this share of their rows.


def splits_for_screening(
    fitter: Fitter, subsets: Subsets, start: dict[str, Any], deadline: Deadline
) -> int | None:
    """Give the number of splits to use, or None if fits on fewer rows would not pay."""
    seconds = _seconds(fitter, subsets, start, deadline)
    share = deadline.evaluations(0) * seconds / deadline.total
    # A booster that is cut to what little time a screen would leave is worse than the untuned one.
    hurried = find_stages(start) and (1 + deadline.refit) * seconds > deadline.total
    if share < _FEWER_ROWS or hurried:
        return None
    sizes = [[len(positions(side)) for side in subsets(k, 0)] for k in range(fitter.n_splits)]
    train, test = sizes[0]
    if share < _FEWER_SPLITS or train < _ALIKE * max(sizes)[0]:
        return fitter.n_splits
    return min(max(math.ceil(_TEST_ROWS / max(test, 1)), deadline.n_workers), fitter.n_splits)


def _seconds(fitter: Fitter, subsets: Subsets, start: dict[str, Any], deadline: Deadline) -> float:
    """Estimate a full fit's time from ever larger ones, while it may be long. A failure gives 0."""
    if (found := find_stages(start)) and (booster := find_booster(last_step(fitter.estimator)[1])):
        name, (first, *later) = found[0], found[1].rounds
        start = start | {name: Stages((first, *(n for n in later if n <= booster.own_rounds)))}
    longest, costs = _LONGEST_PROBE * deadline.total, subsets.resource.fidelities.costs
    for level in range(len(costs) - 1, 0, -1):
        request = FitRequest.on(subsets, start, 0, level)._replace(allowance=Allowance(longest))
        outcome = replace(fitter, raising=False, verbose=0)(request)
        seconds = outcome.seconds / costs[level] if outcome.loss < math.inf else 0.0
        quick = deadline.evaluations(0) * seconds < _FEWER_ROWS * deadline.total
        if quick or seconds * costs[level - 1] > longest:
            break
    return seconds
