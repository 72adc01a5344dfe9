"""Driving a run whose evaluations are fits, for `DFOSearchCV` and the two estimators alike."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from copy import copy
from typing import Any

import numpy as np

from dfo_tune.engine.driver import drive
from dfo_tune.engine.progress import progress_bar
from dfo_tune.engine.run import Run
from dfo_tune.engine.workers.pool import Placement
from dfo_tune.methods.base import Candidate, Outcome, Query
from dfo_tune.types import Array
from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.curves import Allowance, Curve
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.fits import FitRequest, Fitter
from dfo_tune_sklearn.pipelines import last_step
from dfo_tune_sklearn.predictions import score_list
from dfo_tune_sklearn.resources import Subsets
from dfo_tune_sklearn.splits import Split, positions
from dfo_tune_sklearn.unscored import StandIns, has_score

_SAFETY = 0.9  # Of the time at which the start could only just be finished.
_COST_OF_ROWS = 1.2  # A fit's time grows as about this power of them.


def check_max_fits(max_fits: int | None, n_splits: int) -> None:
    if max_fits is not None and max_fits < n_splits:
        raise ValueError(
            f"max_fits={max_fits} cannot score one candidate on the {n_splits} splits. "
            f"Give at least {n_splits}, or use fewer splits."
        )


def seeded_splitter(splitter: Any, seed: int) -> Any:
    """Give a splitter that repeats its splits, as a resumed search needs."""
    if getattr(splitter, "random_state", 0) is None:
        splitter = copy(splitter)
        splitter.random_state = seed
    return splitter


def forget_fit(estimator: Any) -> None:
    """Delete the fitted attributes, since one may have no successor in the next fit."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[0] != "_"]:
        delattr(estimator, name)


def refit_cost(X: Any, splits: list[Split]) -> float:
    """Give the time of a fit on all the rows, over that of a fit on a split."""
    sizes = [len(positions(train)) for train, _ in splits]
    return float(private.count_rows(X) / np.mean(sizes)) ** _COST_OF_ROWS


def cross_validate(
    run: Run,
    fitter: Fitter,
    subsets: Subsets,
    placement: Placement,
    progress: bool,
    after_fit: Callable[[], None] = lambda: None,
    stand_ins: StandIns | None = None,
) -> None:
    """Make a run's fits, until it is over."""

    def observer() -> bool:
        if fitter.raising and (lost := run.records[-1].outcome.error):
            raise RuntimeError(f"A fit failed, and error_score is 'raise'. {lost}")
        after_fit()
        redraw()
        return False

    requests = _Requests(run, fitter, subsets, stand_ins)
    title = "models" if run.problem.alternatives else None
    # Fits on threads may leave a library's temporary warning filters behind.
    own_filters = nullcontext() if placement.here else warnings.catch_warnings()
    with own_filters, progress_bar(run, progress, unit="fits", sign=-1, title=title) as redraw:
        fit = fitter if placement.here else fitter.in_worker
        drive(run, fit, requests, observer, placement, to_repeat=requests.repeat, read=_scores_of)


def _scores_of(outcome: Outcome) -> Array | None:
    """Give what a repeated fit must match: its test scores, and not its times.

    Where a booster stops depends on the clock and on other splits, so only its first stage counts.
    Few rounds may all predict one class, but they differ in the proper loss.
    """
    if not has_score(outcome) or outcome.outputs is None:
        return None
    scores, loss = outcome.outputs["test"], 0.0
    if curve := outcome.outputs.get("curve"):
        scores, loss = curve["test"][0], curve["losses"][0][0]
    return np.array([*score_list(scores), loss], float)


class _Requests:
    """Turns queries into requests. It reads only the history, so that a seed repeats them."""

    def __init__(
        self, run: Run, fitter: Fitter, subsets: Subsets, stand_ins: StandIns | None
    ) -> None:
        self._stand_ins = stand_ins
        self._run, self._fitter, self._subsets = run, fitter, subsets
        self._curves: dict[Candidate, list[Curve]] = defaultdict(list)
        self._seen: dict[int, int] = defaultdict(int)  # Results, at each level.

    def __call__(self, params: dict[str, Any], query: Query) -> tuple[FitRequest]:
        (candidate, number), level = query, query.candidate.level
        known: dict[str, Any] = {}
        if find_stages(params):
            known["curves"] = self._earlier_curves(candidate)
            known["allowance"] = self._allowance(candidate)
        request, stand_ins = (
            FitRequest.on(self._subsets, params, number, level)._replace(**known),
            self._stand_ins,
        )
        if stand_ins and (other := stand_ins(number, self._run.session.history)) is not None:
            stand_in = FitRequest.on(self._subsets, params, other, level)._replace(**known)
            request = request._replace(stand_in=stand_in)
            if stand_ins.keeps_failing(number) and not self._fitter.raising:
                request = request._replace(larger=())  # More rows have not helped, and are dear.
        return (request,)

    def repeat(self, params: dict[str, Any], query: Query) -> tuple[FitRequest]:
        """Ask for a recorded fit again. With no time allowed, a booster ends at its first stage."""
        request = FitRequest.on(self._subsets, params, query.sample, query.candidate.level)
        return (request._replace(allowance=Allowance(0.0)),)

    def _earlier_curves(self, candidate: Candidate) -> list[Curve]:
        history = self._run.session.history.at(candidate.level)
        for query, outcome in history.since(self._seen[candidate.level]):
            if "curve" in (outputs := outcome.outputs or {}) and has_score(outcome):
                self._curves[query.candidate].append(outputs["curve"])
        self._seen[candidate.level] = history.n_results
        return list(self._curves[candidate])

    def _allowance(self, candidate: Candidate) -> Allowance:
        history = self._run.session.history
        deadline = history.at(candidate.level).deadline or self._run.session.deadline
        if deadline is None:
            return Allowance()
        seconds = deadline.allowance(candidate)
        booster = find_booster(last_step(self._fitter.estimator)[1])
        if (
            booster is None
            or self._run.problem.alternatives
            or candidate is not history.candidate(self._run.problem.x0)
        ):
            return Allowance(seconds)
        refittable = _SAFETY * deadline.left / (1 + deadline.refit)
        return Allowance(seconds, booster.own_rounds, refittable)
