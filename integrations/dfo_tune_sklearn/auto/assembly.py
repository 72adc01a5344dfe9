"""From the candidates' out-of-fold predictions to a fitted ensemble and its leaderboard."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.calibration import Calibration
from dfo_tune_sklearn.auto.candidates import ScoredModel, contenders
from dfo_tune_sklearn.auto.ensemble import Constant, Ensemble, Link, Member
from dfo_tune_sklearn.auto.objectives import TargetScale
from dfo_tune_sklearn.auto.out_of_fold import OutOfFoldFitter
from dfo_tune_sklearn.auto.selection import select_weights

CONSTANT = "constant"
_UNSEEN_SURPRISES = 0.3  # The rows expected to belong to a class that the ensemble rules out.
_BASELINE_SHARES = (0.25, 0.5, 0.75, 1.0)  # Tried in turn, while a baseline has the better score.


class RefitBudget(NamedTuple):
    """When all refits must end, the cost of one in fits on a split, and the workers."""

    end: float  # By `time.perf_counter`.
    cost: float
    n_workers: int
    further: float = 0.0  # Each member costs this too, whether or not it is fitted already.


class Mix(NamedTuple):
    """Some weights, with their calibrated out-of-fold predictions and what those score."""

    ensemble: Ensemble  # It has no members yet.
    values: Array
    factors: Array | None
    score: float


class Assembly:
    """Chooses among the candidates that have the most splits, and a constant, which comes last.

    Parameters
    ----------
    calibrates : bool
        Whether there are enough rows to calibrate probabilities on.
    """

    def __init__(
        self, candidates: list[ScoredModel], fitter: OutOfFoldFitter, calibrates: bool
    ) -> None:
        self._candidates, self._fitter = candidates, fitter
        self._calibrates = calibrates or fitter.data.metric.classes is None
        self._best, data = contenders(candidates), fitter.data
        self.rows = self._rows(self._best[0])
        self._judge = data.judge(self.rows)
        self._plain: Link = TargetScale() if data.metric.classes is None else Calibration()
        links, values = zip(*map(self._linked, self._best), strict=True)
        used = [fitter.splits[sample] for sample in self._best[0].samples]
        constants = [Constant(data.constant(train)).predict(test) for train, test in used]
        self._links, self._values = links, np.array([*values, np.concatenate(constants)])
        untuned = next(iter(fitter.recipes))
        self._baselines = {
            i: self._mix(np.eye(len(self._values))[i])
            for i, name in enumerate([*(each.family for each in self._best), CONSTANT])
            if name in (untuned, CONSTANT)
        }

    @property
    def untuned(self) -> Mix | None:
        return next((mix for i, mix in self._baselines.items() if i < len(self._best)), None)

    def choose(self, fitted: Mapping[bytes, Any], budget: RefitBudget) -> Mix:
        """Give the best mix that there is time to fit. It scores no less than a baseline does."""
        costs = (budget.further + budget.cost * (each.key not in fitted) for each in self._best)
        refits = [cost * each.seconds for cost, each in zip(costs, self._best, strict=True)]
        values, loss = self._judge.for_selection(self._values)
        seconds = budget.end - time.perf_counter()
        weights = select_weights(values, loss, np.array([*refits, 0]), seconds, budget.n_workers)
        mix, baseline = self._mix(weights), max(self._baselines.values(), key=lambda m: m.score)
        for share in _BASELINE_SHARES:
            if mix.score < baseline.score:
                mix = self._mix((1 - share) * weights + share * baseline.ensemble.weights)
        return mix

    def fit(
        self, mix: Mix, fitted: Mapping[bytes, Any], n_workers: int, fitter: Any = None
    ) -> Ensemble:
        """Give the ensemble. Members that are not `fitted` already are fitted on all the rows."""
        fitter, weights = fitter or self._fitter, mix.ensemble.weights
        chosen = {i: self._best[i] for i in np.flatnonzero(weights[:-1]).tolist()}
        missing = [each for each in chosen.values() if each.key not in fitted]
        missing.sort(key=lambda each: -each.seconds)
        refit = delayed(fitter.refit if n_workers == 1 else fitter.refit_in_worker)
        refitted = Parallel(n_workers)(refit(each.params) for each in missing)
        models = {each.key: model for each, model in zip(missing, refitted, strict=True)}
        whole = fitter.views() if missing else None
        part = fitter.views(0) if len(missing) < len(chosen) else None
        members = []
        for i, each in chosen.items():
            model = models[each.key] if each.key in models else fitted[each.key]
            views = whole if each.key in models else part
            members.append(Member(model, self._links[i], fitter.recipes[each.family].view, views))
        if weights[-1]:
            constant = fitter.data.constant(np.arange(len(fitter.y)))
            members.append(Member(Constant(constant), self._plain))
        return Ensemble(members, weights[weights > 0], mix.ensemble.link, mix.ensemble.doubt)

    def stand_in(self, mix: Mix, fitted: Mapping[bytes, Any]) -> Ensemble:
        """Give an ensemble like a mix that has not seen the first split's held-out rows.

        Each family's whole weight goes to one model, if possible one that is `fitted` there.
        """
        fitter, shares = self._fitter, defaultdict[str, float](float)
        for each, weight in zip(self._best, mix.ensemble.weights, strict=False):
            shares[each.family] += weight
        members, weights, views = [], [], fitter.views(0)
        for family in filter(shares.get, shares):
            own = [each for each in self._candidates if each.family == family]
            each = next((each for each in own if each.key in fitted), own[0])
            model = fitted[each.key] if each.key in fitted else fitter.refit(each.params, 0)
            members.append(Member(model, self._linked(each)[0], fitter.recipes[family].view, views))
            weights.append(shares[family])
        members.append(Member(Constant(fitter.data.constant(fitter.splits[0][0])), self._plain))
        return Ensemble(members, np.array([*weights, mix.ensemble.weights[-1]]), mix.ensemble.link)

    def leaderboard(self, mix: Mix) -> list[dict[str, Any]]:
        """Give a row for each candidate, by the number of its splits and then by its score."""
        *weights, constant_weight = mix.ensemble.weights.tolist()
        places = {each.key: i for i, each in enumerate(self._best)}

        def row(candidate: ScoredModel) -> dict[str, Any]:
            if (i := places.get(candidate.key)) is None:
                return candidate.row(self._score(candidate, mix.factors), 0.0)
            if i in self._baselines:
                return candidate.row(self._baselines[i].score, weights[i])
            return candidate.row(self._judge.score(self._values[i], mix.factors), weights[i])

        constant = self._best[0].row(self._baselines[len(weights)].score, constant_weight)
        constant |= {"model": CONSTANT, "fit_time": 0.0, "params": {}, "number": math.nan}
        rows = [*map(row, self._candidates), constant]
        rows.sort(key=lambda r: (math.isnan(r["score"]), -r["n_splits_scored"], -r["score"]))
        return rows

    def _score(self, candidate: ScoredModel, factors: Array | None) -> float:
        if math.isnan(candidate.score):
            return math.nan
        judge = self._fitter.data.judge(self._rows(candidate))
        return judge.score(self._linked(candidate)[1], factors)

    def _rows(self, candidate: ScoredModel) -> Indices:
        return np.concatenate([self._fitter.splits[sample][1] for sample in candidate.samples])

    def _linked(self, candidate: ScoredModel) -> tuple[Link, Array]:
        """Give a candidate's calibrated link, and its out-of-fold predictions under that."""
        outputs = np.concatenate([self._fitter.unpack(each.outcome) for each in candidate.records])
        link = self._fitter.recipes[candidate.family].link
        if self._calibrates:
            link = self._fitter.data.judge(self._rows(candidate)).calibrate(outputs, link)
        return link, link(outputs)

    def _mix(self, weights: Array) -> Mix:
        average, link, doubt = np.tensordot(weights, self._values, 1), self._plain, 0.0
        if self._calibrates and weights[-1] < 1:
            link = self._judge.calibrate(average, link)
            doubt = _UNSEEN_SURPRISES / len(average) if average.ndim == 2 else 0.0
        values = (ensemble := Ensemble([], weights, link, doubt)).adjust(average)
        factors = self._judge.factors(values)
        return Mix(ensemble, values, factors, self._judge.score(values, factors))
